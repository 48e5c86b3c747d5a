"""The path that a real signal takes: a file, the synchroniser and the rest of the five processes."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import psutil

from apps.bench.figures import RATE, Figure, Target
from apps.bench.pipeline import UNPACED
from apps.bench.running import megabytes, started
from apps.bench.timing import Effort, interleave
from apps.bench.workloads import CELL, SEED
from receiver.chain.config import RunConfig
from receiver.errors import RunError
from receiver.recordings.options import SourceOptions
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.signals.cdma.emulator.emulation import CdmaEmulation
from receiver.stream import Chunk

RADIO = CELL.changed(
    {"samples_per_chip": 2, "pulse": "rrc", "carrier_offset": 0.01, "clock_ppm": 20, "start_delay": 100.3}
)
# Symbols in the file for each second of a window. It is looped, and each turn starts with a new search.
_SYMBOLS_A_SECOND, _FEWEST_SYMBOLS = 600_000, 20_000
_WRITTEN_AT_ONCE = 2000
# The first symbols of a run are left out of its cost, since they pay for the search and for loading.
_WARM_SYMBOLS = 10_000
_GROWTH = 10


def recording(effort: Effort) -> Iterator[Figure]:
    """Five processes, unpaced, on a looped cf32 file: 3 antennas, 3.84 Mchip/s, 2 rrc samples a chip,
    the carrier 1 % and the clock 20 ppm off. Beside them, the same cell from the aligned emulator.
    """
    symbols = max(_FEWEST_SYMBOLS, round(_SYMBOLS_A_SECOND * effort.window_seconds))
    with tempfile.TemporaryDirectory() as folder:
        path = _record(Path(folder) / "radio", symbols)
        played = UNPACED._replace(sources=(str(path),), source_options=SourceOptions(loop=True))
        with ExitStack() as stack:
            measures = {}
            for name, config in (("aligned", UNPACED), ("recording", played)):
                running = stack.enter_context(started(config))
                running.hold()
                measures[name] = partial(running.take_turn, effort.window_seconds)
            rates = interleave(measures, effort.windows)
        (short_time, short_memory), (long_time, long_memory) = _costs(played, symbols // _GROWTH)
    aligned = Figure("aligned", "pipeline on the aligned emulator", RATE, rates["aligned"])
    yield aligned
    yield Figure("recording", "pipeline on the recording", RATE, rates["recording"], Target(0.7)).against(
        aligned
    )
    factors = [rate / CELL.symbol_rate for rate in rates["recording"]]
    yield Figure("realtime", "the recording at 3.84 Mchip/s", "x real time", factors, Target(aim=1))
    for key, unit, short, long, limit in (
        ("time", "CPU us/symbol", short_time, long_time, 1.25),
        ("memory", "MB", short_memory, long_memory, 1.1),
    ):
        first = Figure(f"{key}-short", f"{key}, {symbols // _GROWTH:,} symbols", unit, [short])
        yield first
        target = Target(must=limit, at_most=True)
        yield Figure(f"{key}-long", f"{key}, {_GROWTH} times as many", unit, [long], target).against(first)


def _record(path: Path, symbols: int) -> Path:
    emulation, position = CdmaEmulation(RADIO, SEED), 0
    writer = SigmfWriter(path, emulation.info)
    try:
        for _ in range(symbols // _WRITTEN_AT_ONCE):
            samples = emulation.emit(_WRITTEN_AT_ONCE)[0]
            writer.write(Chunk(position, samples))
            position += len(samples)
    finally:
        writer.close()
    return writer.meta_path


def _costs(config: RunConfig, symbols: int) -> list[tuple[float, float]]:
    """All blocks' CPU microseconds a symbol, and their megabytes, after `symbols` and ten times as many."""
    with started(config) as running:

        def spent_by(count: int) -> tuple[int, float]:
            running.run_until(lambda: running.marks[-1][1] >= count)
            times = (psutil.Process(pid).cpu_times() for pid in running.pids().values())
            return running.marks[-1][1], sum(each.user + each.system for each in times)

        start, spent = spent_by(_WARM_SYMBOLS)
        costs = []
        for count in (symbols, _GROWTH * symbols):
            reached, total = spent_by(start + count)
            costs.append((1e6 * (total - spent) / (reached - start), sum(megabytes(running.pids()).values())))
        report = running.supervisor.report()
    if not report["output_snr_db"] or report["output_snr_db"] < 0:
        raise RunError("the receiver did not follow the recording")
    return costs
