"""GPS through all the processes, beside GNSS-SDR."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apps.bench.children import child, last_words
from apps.bench.figures import Figure, Target
from apps.bench.running import START_SECONDS, started
from apps.bench.timing import Effort
from apps.bench.workloads import SEED
from receiver.chain.options import Options, configure
from receiver.errors import RunError
from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.scenario import GpsScenario

_SKY = GpsScenario(antennas=1, satellites=10)
_KRAKEN = GpsScenario(antennas=5, jammer_db=40, jammer2_db=40)
# Seconds of signal for each second of a window. GNSS-SDR needs 38 s for a position.
_SKY_SECONDS, _KRAKEN_SECONDS = 38, 2
# Counts of a 16-bit sample for the noise's amplitude, which leaves room for the jammers.
_NOISE_COUNTS = 30
_PEER_TRIES = 4
_GNSS_SDR = """[GNSS-SDR]
GNSS-SDR.internal_fs_sps={rate}
SignalSource.implementation=File_Signal_Source
SignalSource.filename={path}
SignalSource.item_type=ishort
SignalSource.sampling_frequency={rate}
SignalConditioner.implementation=Signal_Conditioner
DataTypeAdapter.implementation=Ishort_To_Complex
InputFilter.implementation=Pass_Through
Resampler.implementation=Pass_Through
Channels_1C.count={channels}
Channels.in_acquisition={channels}
Acquisition_1C.implementation=GPS_L1_CA_PCPS_Acquisition
Acquisition_1C.max_dwells=4
Acquisition_1C.pfa=0.0001
Acquisition_1C.doppler_max=5000
Acquisition_1C.doppler_step=250
Tracking_1C.implementation=GPS_L1_CA_DLL_PLL_Tracking
TelemetryDecoder_1C.implementation=GPS_L1_CA_Telemetry_Decoder
Observables.implementation=Hybrid_Observables
PVT.implementation=RTKLIB_PVT
PVT.positioning_mode=Single
PVT.output_enabled=false
"""


class _Cost(NamedTuple):
    """Seconds of a whole command. `cpu` includes all its processes."""

    wall: float
    cpu: float


def gps(effort: Effort) -> Iterator[Figure]:
    """Emulated 16-bit files at 2.4 MS/s, unpaced, with `clean`. Times are of whole commands."""
    with tempfile.TemporaryDirectory() as folder:
        yield _five_antennas(Path(folder), effort)
        yield from _one_antenna(Path(folder), effort)


def _five_antennas(folder: Path, effort: Effort) -> Figure:
    path = record(folder / "five.ci16", _KRAKEN, _KRAKEN_SECONDS * effort.window_seconds)
    options = Options([str(path)], link="gps-l1ca", sample_rate=_KRAKEN.sample_rate, channels=5, loop=True)
    with started(configure(options)._replace(paced=False)) as running:
        running.run_for(effort.window_seconds)
        rates = [running.rate(effort.window_seconds) for _ in range(effort.windows)]
    factors = [rate / GpsEmulation.symbol_rate for rate in rates]
    note = "noise and a tone, 40 dB each; a looped file, after the first search"
    return Figure("kraken", "five antennas, two jammers", "x real time", factors, Target(1.5, 3), note)


def _one_antenna(folder: Path, effort: Effort) -> Iterator[Figure]:
    seconds = _SKY_SECONDS * effort.window_seconds
    path = record(folder / "one.ci16", _SKY, seconds)
    commands = {"ours": partial(_run_live, path, seconds)}
    if shutil.which("gnss-sdr"):
        commands["gnss-sdr"] = partial(_run_gnss_sdr, path)
    rounds = [{name: run() for name, run in commands.items()} for _ in range(effort.launches)]
    for kind, words in (("wall", "wall time"), ("cpu", "processor time")):
        ours, theirs = (
            [getattr(each[name], kind) for each in rounds if name in each] for name in ("ours", "gnss-sdr")
        )
        note = f"{seconds:g} s of one antenna" if theirs else "install gnss-sdr"
        peer = Figure(f"gnss-sdr-{kind}", f"GNSS-SDR, ten satellites, {words}", "s", theirs, note=note)
        yield peer
        yield Figure(kind, f"live, ten satellites, {words}", "s", ours, Target(1, 0.4, at_most=True)).against(
            peer
        )


def record(path: Path, scenario: GpsScenario, seconds: float, seed: int = SEED) -> Path:
    source = GpsEmulation(scenario, seed)
    with path.open("wb") as file:
        for _ in range(round(seconds * source.symbol_rate / 20)):
            file.write(np.rint(_NOISE_COUNTS * source.emit(20)[0].view(np.float32)).astype("<i2").data)
    return path


def _run_live(path: Path, seconds: float) -> _Cost:
    flags = f"--sample-rate {_SKY.sample_rate} --link gps-l1ca --headless --unpaced --report report.json"
    cost = _run([sys.executable, "-m", "apps.live", "--source", str(path), *flags.split()], path.parent)
    report = json.loads((path.parent / "report.json").read_text())
    followed = [
        each for each in report["tracks"] if each["symbols"] > 0.99 * seconds * GpsEmulation.symbol_rate
    ]
    if len(followed) < _SKY.satellites or (seconds >= _SKY_SECONDS and not report["position"]):
        raise RunError("live did not follow every satellite through the whole file to a position")
    return cost


def run_gnss_sdr(path: Path, channels: int, more_settings: str = "") -> tuple[_Cost, str]:
    """Also returns what it printed."""
    lines = _GNSS_SDR.format(rate=round(_SKY.sample_rate), path=path, channels=channels) + more_settings
    settings = "\n".join({line.partition("=")[0]: line for line in lines.splitlines()}.values()) + "\n"
    (path.parent / "peer.conf").write_text(settings)
    cost = _run(
        ["gnss-sdr", "--config_file=peer.conf", "--log_dir=.", "--minloglevel=2", "--keyboard=false"],
        path.parent,
    )
    return cost, (path.parent / "said.txt").read_text(errors="replace")


def _run_gnss_sdr(path: Path) -> _Cost:
    # Its threads decide what it finds, and sometimes print into each other's lines.
    for _ in range(_PEER_TRIES):
        cost, said = run_gnss_sdr(path, _SKY.satellites)
        if len(set(re.findall(r"Tracking of .*? PRN (\d\d)", said))) >= _SKY.satellites:
            return cost
    raise RunError(f"GNSS-SDR did not track all {_SKY.satellites} satellites")


def _run(command: list[str], folder: Path) -> _Cost:
    def now() -> np.ndarray:
        times = os.times()
        return np.array([time.monotonic(), times.children_user + times.children_system])

    log, began = folder / "said.txt", now()
    with log.open("w") as out, child(command, {}, cwd=folder, stdout=out, stderr=out) as process:
        try:
            failed = process.wait(START_SECONDS)
        except subprocess.TimeoutExpired:
            failed = True
    if failed:
        raise RunError(f"{Path(command[0]).name} failed: {last_words(log)}")
    return _Cost(*(now() - began).tolist())
