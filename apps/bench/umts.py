"""UMTS: the speed of the whole receiver, and what each detector reads."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from apps.bench.figures import Figure, Target
from apps.bench.running import megabytes, started
from apps.bench.timing import Effort
from apps.bench.workloads import SEED
from receiver import receive
from receiver.chain.options import Options, configure
from receiver.signals.umts.emulator.emulation import UmtsEmulation
from receiver.signals.umts.emulator.scenario import UmtsScenario

_RATE = 7.68e6
_REAL_TIME = "x real time"
# Like a city's network at a quiet hour: many cells of nearly equal power, each lightly loaded.
_CITY = {"cells": 30, "step_db": 0.9, "snr_db": 2, "load": 0.05, "doppler_hz": 1}
_DETECTORS = ("jio-rls", "rls", "mswf", "rake")
_SCENES: dict[str, dict[str, Any]] = {
    "one antenna": {"cells": 12, "step_db": 2.5, "snr_db": 10},
    "four antennas": {"cells": 12, "step_db": 2.5, "snr_db": 4, "antennas": 4},
    "one antenna, 60 Hz": {"cells": 12, "step_db": 2.5, "snr_db": 10, "doppler_hz": 60, "rice_db": -60},
}
_STUDY_SEEDS = range(1, 11)


def speed(effort: Effort) -> Iterator[Figure]:
    """UMTS at 7.68 MS/s on one antenna, with cancellation: `receive` on one core, then all the processes."""
    city = _emulated(_CITY, SEED, 0.1)
    survey = partial(_timed, city)
    survey()
    seconds, reports = zip(*(survey() for _ in range(effort.launches)), strict=True)
    target = Target(must=4, aim=1, at_most=True)
    yield Figure("survey", "100 ms of 30 cells", "s", seconds, target, reports[0]["remarks"][0])

    length = 2.0 if effort.first_run else 0.2
    for key, label, scene, most in (
        ("strongest", "the three strongest of them", _CITY, 3),
        ("loaded", "three cells at half load", {"cells": 3}, 48),
    ):
        samples = _emulated(scene, SEED, length)
        factors = [length / _timed(samples, max_cells=most)[0] for _ in range(effort.launches)]
        yield Figure(key, label, _REAL_TIME, factors, Target(must=0.5, aim=1) if most == 3 else Target())
        if most == 3 and effort.first_run:
            yield from _through_processes(samples, effort)


def detectors(effort: Effort) -> Iterator[Figure]:
    """Broadcast blocks read in 100 ms of twelve emulated cells, by each detector from the same vectors."""
    for scene, changes in list(_SCENES.items())[: None if effort.first_run else 1]:
        streams = (_emulated(changes, seed, 0.1) for seed in _STUDY_SEEDS[: None if effort.first_run else 1])
        counts: dict[tuple[str, str], list[float]] = {}
        for samples in streams:
            for way, cancel in (("alone", False), ("cancelled", True)):
                report = _timed(
                    samples, cancel=cancel, detector=_DETECTORS[0], compare=",".join(_DETECTORS[1:])
                )[1]
                for name, figures in {_DETECTORS[0]: report, **report["compared"]}.items():
                    counts.setdefault((way, name), []).append(figures["packets"])
        for (way, name), blocks in counts.items():
            label = f"{scene}, {way}: {name}"
            yield Figure(f"{scene}-{way}-{name}", label, "blocks", blocks, note=f"{sum(blocks)} in all")


def _through_processes(samples: np.ndarray, effort: Effort) -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        samples.tofile(path := f"{folder}/cells.cf32")
        options = Options([path], "umts", sample_rate=_RATE, loop=True)
        config = configure(replace(options, set={"max_cells": 3}))._replace(paced=False)
        factors, readings = [], []
        with started(config) as running:
            for _ in range(effort.windows):
                factors.append(running.rate(3 * effort.window_seconds) / UmtsEmulation.symbol_rate)
                readings.append(megabytes(running.pids())["frontend"])
    yield Figure(
        "processes", "the same through all the processes", _REAL_TIME, factors, Target(must=0.5, aim=1)
    )
    yield Figure("memory", "its front end's memory", "MB", readings)


def _emulated(changes: dict[str, Any], seed: int, seconds: float) -> np.ndarray:
    emulation = UmtsEmulation(UmtsScenario.parse(changes), seed)
    return emulation.emit(round(seconds * emulation.symbol_rate))[0]


def _timed(samples: np.ndarray, **settings: Any) -> tuple[float, dict[str, Any]]:
    began = time.perf_counter()
    report = receive(samples, link="umts", sample_rate=_RATE, **settings).report
    return time.perf_counter() - began, report
