"""How good the GPS positions are, and how surely a spoofer is told from an honest sky."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from apps.bench.figures import Figure, Target
from apps.bench.gps import record, run_gnss_sdr
from apps.bench.timing import FULL, Effort
from receiver import receive
from receiver.chain.receiving import Reception
from receiver.errors import NoSignal
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.scenes import SCENES
from receiver.signals.gps.emulator.truth import error_m, write_orbits

_SEEDS, _HONEST_SKIES = 10, 100
# In milliseconds. A cold start has the orbits after 29 s.
_COLD, _AIDED, _SPOOFED, _HONEST = 34_000, 3100, 2100, 250
_ARRAYS = {
    "noise and a tone, 40 dB each": {"jammer_db": 40, "jammer2_db": 40},
    "30 dB of noise that moves at 5 deg/s": {"jammer_db": 30, "jammer_sweep": 5},
    "no jammer": {},
}
# A fix within this many metres is the true one. The repeater's is 300 m away.
_TRUE_METRES = 15
# Its narrow, slow code loop and its carrier smoothing, as in docs/examples/gnss-sdr.conf.
_GNSS_SDR_AT_ITS_BEST = """Acquisition_1C.max_dwells=10
Acquisition_1C.doppler_step=125
Acquisition_1C.blocking=true
Tracking_1C.pll_bw_hz=30
Tracking_1C.dll_bw_hz=1
Tracking_1C.pull_in_time_s=2
Tracking_1C.enable_fll_pull_in=true
Tracking_1C.fll_bw_hz=10
Tracking_1C.early_late_space_chips=0.25
Observables.enable_carrier_smoothing=true
PVT.iono_model=OFF
PVT.trop_model=OFF
PVT.output_rate_ms=100
PVT.display_rate_ms=100
"""


def cold_starts(effort: Effort) -> Iterator[Figure]:
    """Each seed's median error in three dimensions, from 34 s of one antenna in a 16-bit file."""
    scenario, ours, theirs = GpsScenario(antennas=1), [], []
    for seed in _seeds(effort):
        with tempfile.TemporaryDirectory() as folder:
            path = record(Path(folder) / "sky.ci16", scenario, _COLD / 1000, seed)
            result = receive(path, link="gps-l1ca", sample_rate=scenario.sample_rate, atmosphere=False)
            ours.append(_median_error(_fixes(result), scenario))
            if shutil.which("gnss-sdr"):
                said = run_gnss_sdr(path, scenario.satellites + 1, _GNSS_SDR_AT_ITS_BEST)[1]
                rows = re.findall(r"Lat = (\S+) \[deg\], Long = (\S+) \[deg\], Height = (\S+)", said)
                keys = ("latitude_deg", "longitude_deg", "height_m")
                fixes = [dict(zip(keys, map(float, row), strict=True)) for row in rows]
                theirs.append(_median_error(fixes, scenario))
    yield Figure("cold", "this receiver", "m", ours, Target(3, at_most=True))
    yield Figure("cold-gnss-sdr", "GNSS-SDR", "m", theirs, note="" if theirs else "install gnss-sdr")


def jammed(effort: Effort) -> Iterator[Figure]:
    """Four antennas, with the orbits given: each seed's median error over its fixes at 2 and 3 s."""
    for number, (label, changes) in enumerate(_ARRAYS.items()):
        scenario = GpsScenario.parse(changes)
        runs = [_fixes(_aided(scenario, seed, _AIDED), 1.5) for seed in _seeds(effort)]
        errors = [_median_error(fixes, scenario) for fixes in runs]
        used = [min((fix["satellites"] for fix in fixes), default=0) for fixes in runs]
        yield Figure(f"error-{number}", label, "m", errors, Target(5, at_most=True))
        yield Figure(f"used-{number}", f"{label}: satellites used, of 7", "", used, Target(6))


def spoofing(effort: Effort) -> Iterator[Figure]:
    """Four antennas and a repeater, whose power rises with the seed from 0 to 20 dB over the sky."""
    for chips, metres in ((2, 300), (0.5, 0)):
        flagged, errors = 0, []
        for seed in _seeds(effort):
            changes = {"spoofer_db": 20 * (seed - 1) / (_SEEDS - 1), "spoofer_angle": 137 * seed % 360}
            scenario = GpsScenario.parse(changes | {"spoofer_delay": chips, "spoofer_distance": metres})
            result = _aided(scenario, seed, _SPOOFED)
            flagged += result.report["spoofing"]["suspected"]
            errors.append(_median_error(_fixes(result)[-1:], scenario))
        true = sum(error < _TRUE_METRES for error in errors)
        label = f"{chips} chips late"
        yield Figure(f"flagged-{chips}", f"{label}: flagged", "%", [100 * flagged / len(errors)], Target(100))
        yield Figure(f"true-{chips}", f"{label}: true position", "%", [100 * true / len(errors)], Target(90))
        yield Figure(f"error-{chips}", f"{label}: error after 2 s", "m", errors)


def false_alarms(effort: Effort) -> Iterator[Figure]:
    """Honest skies of 5 to 12 satellites: the named scenes, and arrays whose jammers leave little room."""
    tight: list[dict[str, Any]] = [
        {"antennas": 3, "jammer2_kind": "noise", "jammer2_db": 30},
        {"echo_db": -3},
        {"jammer_sweep": 5},
    ]
    tight += [{"jammer2_kind": "noise", "jammer2_db": 30, "jammer3_kind": "noise", "jammer3_db": 30}]
    tight += [{"jammer_db": 3}, {"antennas": 2, "jammer_db": None}]
    scenes = [*SCENES.values(), *(GpsScenario.parse({"jammer_db": 30} | each) for each in tight)]
    alarms, skies = [], range(_HONEST_SKIES if effort == FULL else 1)
    for seed in skies:
        scene = scenes[seed % len(scenes)].changed(
            {"satellites": 5 + seed // 3 % 8, "jammer_angle": 47 * seed % 360}
        )
        try:
            warnings = receive(link="gps-l1ca", seed=seed, symbols=_HONEST, set=scene.model_dump()).report[
                "warnings"
            ]
        except NoSignal as error:
            warnings = [str(error)]
        alarms += [seed] * any("spoofing" in text for text in warnings)
    note = f"seeds {alarms}" if alarms else ""
    yield Figure("alarms", f"alarms in {len(skies)} skies", "", [len(alarms)], Target(0, at_most=True), note)


def _seeds(effort: Effort) -> range:
    return range(1, 1 + (_SEEDS if effort == FULL else 1))


def _aided(scenario: GpsScenario, seed: int, symbols: int) -> Reception:
    with tempfile.TemporaryDirectory() as folder:
        orbits = write_orbits(Path(folder) / "sky.rnx", scenario, seed)
        settings = {**scenario.model_dump(), "ephemeris": str(orbits), "atmosphere": False}
        return receive(link="gps-l1ca", seed=seed, symbols=symbols, set=settings)


def _fixes(result: Reception, since: float = 0.0) -> list[dict[str, Any]]:
    return [each for each in result.records if each["kind"] == "position" and each["seconds"] >= since]


def _median_error(fixes: list[dict[str, Any]], scenario: GpsScenario) -> float:
    """A run with no fix counts as 1 km."""
    return float(np.median([error_m(fix, scenario) for fix in fixes] or [1000]))
