"""What the stage `clean` loses in jammed GPS scenes, and what it costs."""

import dataclasses
from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apps.bench.figures import Figure, Target
from apps.bench.timing import FULL, Effort, Job, race
from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.loss import SYMBOLS, LossMeter
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.scenes import SCENES
from receiver.stages.clean.stage import Clean
from receiver.stages.runner import StageRunner, start_stage
from receiver.state import freeze
from receiver.stream import Chunk, StreamInfo

# The most that each scene may lose, and the loss of the best method picked by hand for it, in dB.
LOSS_LIMITS = {
    "4-quiet": (0.5, 0.2),
    "4-noise": (1.5, 0.2),
    "4-noise-chirp-tone": (6.0, 4.4),
    "4-noise-blinking": (7.0, 6.1),
    "2-noise": (3.0, 1.3),
    "2-noise-tone": (4.0, 2.0),
    "1-quiet": (0.3, 0.0),
    "1-tones": (1.0, 0.2),
    "1-chirp": (4.0, 3.9),
    "1-sweep": (2.0, 0.9),
}
# Where a null falls among the satellites is a matter of luck, so an array needs more seeds.
_ARRAY_SEEDS, _ONE_ANTENNA_SEEDS, _SOLVER_SEEDS = 10, 3, 3
_TAPS, _TAPS_SECONDS = 7, 2e-3
_CHUNK = 1 << 15
# Told of this rate, the stage takes blocks of 1024 samples, an eighth of its own choice.
_SHORT_BLOCK_RATE = 250e3


def placed(scene: GpsScenario, seed: int) -> GpsScenario:
    """The scene with its jammers at azimuths drawn from `seed`, 60 degrees or more apart."""
    first, second, third = np.random.default_rng(seed).uniform([0, 60, -140], [360, 160, -60]).tolist()
    angles = first, (first + second) % 360, (first + third) % 360
    return scene.changed(dict(zip(("jammer_angle", "jammer2_angle", "jammer3_angle"), angles, strict=True)))


def cleaned(samples: np.ndarray, info: StreamInfo, **settings: Any) -> np.ndarray:
    """(n, 1) from (n, J) samples."""
    runner = StageRunner("clean", Clean, info, {"output": "one", **settings})
    return np.concatenate([chunk.samples for chunk in runner.push(Chunk(0, samples)) + runner.drain()])


def losses(effort: Effort) -> Iterator[Figure]:
    """C/N0 lost with default settings and one output: the median satellite's, averaged over seeds."""
    for name, scene in SCENES.items():
        seeds = 1 if effort != FULL else _ARRAY_SEEDS if scene.antennas > 1 else _ONE_ANTENNA_SEEDS
        lost = [meter.loss_db(cleaned(samples, info)) for samples, info, meter in _draws(scene, seeds)]
        yield _mean_loss(f"loss-{name}", name, lost, Target(*LOSS_LIMITS[name], at_most=True))


def solvers(effort: Effort) -> Iterator[Figure]:
    """C/N0 lost by each solver under noise, a chirp and a tone. Short blocks are 1024 samples, not 8192."""
    cases: dict[str, tuple[dict[str, float], float | None]] = {
        "4 antennas": ({}, None),
        "4 antennas, short blocks": ({}, _SHORT_BLOCK_RATE),
        "8 antennas, moving 60 deg/s": ({"antennas": 8, "jammer_sweep": 60, "jammer3_sweep": -60}, None),
        "24 antennas": ({"antennas": 24}, None),
        "24 antennas, short blocks": ({"antennas": 24}, _SHORT_BLOCK_RATE),
    }
    for number, (label, (changes, rate)) in enumerate(list(cases.items())[: None if effort == FULL else 1]):
        lost: dict[str, list[float]] = {"ls": [], "mswf": [], "jio": []}
        scene = SCENES["4-noise-chirp-tone"].changed(changes)
        for samples, info, meter in _draws(scene, _SOLVER_SEEDS if effort == FULL else 1):
            told = dataclasses.replace(info, sample_rate=rate or info.sample_rate)
            for solver, results in lost.items():
                results.append(meter.loss_db(cleaned(samples, told, solver=solver)))
        for solver, results in lost.items():
            yield _mean_loss(f"solver-{number}-{solver}", f"{label}: {solver}", results, Target())


def speed(effort: Effort) -> Iterator[Figure]:
    """The stage alone on one core, once it has settled. The yardstick solves 7 taps an antenna every 2 ms."""
    array = GpsScenario.parse({"antennas": 5, "jammer_db": 40, "jammer2_db": 40})
    fast = {"sample_rate": 20e6, "satellites": 1}
    cases = {
        "five": ("5 antennas, 2.4 MS/s, noise and a tone", array, "one", Target(2, 5)),
        "five-kept": ("the same, keeping every antenna", array, "antennas", Target(2)),
        "tones": ("1 antenna, 20 MS/s, three tones", SCENES["1-tones"].changed(fast), "one", Target(aim=1)),
        "sweep": ("1 antenna, 20 MS/s, a sweep", SCENES["1-sweep"].changed(fast), "one", Target(aim=1)),
        "chirp": ("1 antenna, 20 MS/s, a chirp", SCENES["1-chirp"].changed(fast), "one", Target(aim=1)),
    }
    jobs, stages = {}, {}
    for key, (_, scene, output, _) in cases.items():
        emulation = GpsEmulation(scene, 0)
        stages[key] = start_stage("clean", Clean, emulation.info, {"output": output})
        samples = emulation.emit(SYMBOLS // 2)[0]
        stages[key].process(samples)
        jobs[key] = _replaying(stages[key].process, samples)
    jobs["taps"] = _seven_taps(array)
    rates = race(jobs, effort)
    plain = Figure("taps", "NumPy, 7 taps, 5 antennas", "x real time", _over(rates["taps"], array))
    yield plain
    for key, (label, scene, _, target) in cases.items():
        yield Figure(f"clean-{key}", label, "x real time", _over(rates[key], scene), target)
    against = Figure("clean-taps", "5 antennas, against NumPy", "x real time", _over(rates["five"], array))
    yield against._replace(target=Target(3.5)).against(plain)
    delay = 1e3 * stages["five"].delay / array.sample_rate
    yield Figure("clean-delay", "Delay at 2.4 MS/s", "ms", [delay], Target(30, 10, at_most=True))
    size = sum(part.nbytes for part in freeze({**vars(stages["five"]), "info": None})[1]) / 1e6
    yield Figure("clean-state", "State, 5 antennas", "MB", [size])


def _draws(scene: GpsScenario, seeds: int) -> Iterator[tuple[np.ndarray, StreamInfo, LossMeter]]:
    for seed in range(seeds):
        emulation = GpsEmulation(placed(scene, seed), seed)
        yield emulation.emit(SYMBOLS)[0], emulation.info, LossMeter(emulation.scenario, seed)


def _mean_loss(key: str, label: str, lost: list[float], target: Target) -> Figure:
    note = f"{len(lost)} seeds, from {min(lost):.1f} to {max(lost):.1f}" if len(lost) > 1 else "one seed"
    return Figure(key, label, "dB", [float(np.mean(lost))], target, note)


def _over(rates: list[float], scene: GpsScenario) -> list[float]:
    return [rate / scene.sample_rate for rate in rates]


def _replaying(process: Callable[[np.ndarray], object], samples: np.ndarray) -> Job:
    """Each piece is the whole recording, so that it holds its share of the occasional surveys."""

    def piece() -> int:
        for first in range(0, len(samples), _CHUNK):
            process(samples[first : first + _CHUNK])
        return len(samples)

    return cycle([piece])


def _seven_taps(scene: GpsScenario) -> Job:
    """Power inversion as one would first write it: the centre tap of antenna 0 from the others' taps."""
    samples = GpsEmulation(scene, 0).emit(round(1e3 * _TAPS_SECONDS))[0]

    def piece() -> int:
        taps = sliding_window_view(samples, _TAPS, axis=0)
        wanted, others = taps[:, 0, _TAPS // 2], taps[:, 1:].reshape(len(taps), -1).astype(np.complex128)
        adjoint = others.conj().T
        return len(wanted - others @ np.linalg.solve(adjoint @ others, adjoint @ wanted))

    return cycle([piece])
