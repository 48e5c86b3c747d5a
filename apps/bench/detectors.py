"""The detectors and the emulator, each alone on one core."""

from collections.abc import Iterator
from itertools import repeat
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from apps.bench.figures import RATE, Absent, Figure, Target
from apps.bench.liquid import Liquid
from apps.bench.numpy_rls import TextbookRls, TunedRls, looping
from apps.bench.timing import Effort, Job, race
from apps.bench.workloads import CELL, detecting, emitting, with_length
from receiver.detectors.core.registry import BUILT_IN
from receiver.signals.cdma.emulator.scenario import Scenario


class _Row(NamedTuple):
    label: str
    target: Target
    settings: dict[str, Any]
    scenario: Scenario = CELL


_SOLVING = {"rank": 4, "solve_every": 1}
_TWELVE_USERS = CELL.changed({"users": 12})
_ROWS = {
    "rls": _Row("rls", Target(18, 30), {}),
    "jio-rls": _Row("jio-rls, D = 4", Target(15, 25), {"rank": 4}),
    "mswf": _Row("mswf, D = 4, solving at every symbol", Target(4, 8), _SOLVING),
    "avf": _Row("avf, D = 4, solving at every symbol", Target(4, 8), _SOLVING),
    "jio-paths": _Row("jio-paths, K = 12", Target(2.5, 6), {}, _TWELVE_USERS),
    "multiuser": _Row("multiuser, K = 12", Target(0.5, 2), {}, _TWELVE_USERS),
}
_ALL_USERS = {
    "rls": Target(2, 1.5, at_most=True),
    "jio-rls": Target(4.5, 3, at_most=True),
    "multiuser": Target(1.3, 1.1, at_most=True),
}
_LENGTHS = (24, 192, 720)
_LARGE_PIECE = 200


def detectors(effort: Effort) -> Iterator[Figure]:
    """One core at JM = 72 and K = 8, in double precision, through `process` on the emulator's vectors."""
    jobs = {"numpy": looping(TextbookRls, CELL), "numpy-tuned": looping(TunedRls, CELL)}
    jobs |= {name: detecting(name, row.scenario, **row.settings) for name, row in _ROWS.items()}
    try:
        liquid = Liquid()
        jobs["liquid"], liquid_note = liquid.equalising(72), f"{liquid.version}, single precision"
    except Absent as absent:
        liquid_note = str(absent)
    rates = race({**jobs, "zgemm": _multiplying()}, effort)
    loop = Figure("numpy", "NumPy RLS loop, textbook", RATE, rates["numpy"])
    yield loop
    tuned = Figure("numpy-tuned", "NumPy RLS loop, tuned in place", RATE, rates["numpy-tuned"])
    ours = [Figure(name, row.label, RATE, rates[name], row.target) for name, row in _ROWS.items()]
    over_tuned = (f"{figure.key} {median(figure.against(tuned).ratios):.1f} x" for figure in ours)
    yield tuned._replace(note=f"against this loop, {', '.join(over_tuned)}").against(loop)
    yield Figure("liquid", "liquid-dsp eqrls_cccf", RATE, rates.get("liquid", ()), note=liquid_note).against(
        loop
    )
    yield from (figure.against(loop) for figure in ours)
    yield Figure("zgemm", "zgemm, the arithmetic limit", "GFLOP/s", [rate / 1e9 for rate in rates["zgemm"]])


def defaults(effort: Effort) -> Iterator[Figure]:
    """Every built-in detector at its defaults, on one core, in the default scenario (JM = 96, K = 8)."""
    scenario = Scenario()
    effort = effort._replace(slices=min(effort.slices, 5))
    rates = race({name: detecting(name, scenario) for name in BUILT_IN}, effort)
    pace = Figure("pace", "the scenario's pace", RATE, [scenario.symbol_rate] * effort.slices)
    yield pace
    for name in BUILT_IN:
        yield Figure(name, name, RATE, rates[name], Target(must=1)).against(pace)


def users(effort: Effort) -> Iterator[Figure]:
    """Time for all 12 users over the time for one, on one core at JM = 72, at the default settings."""
    for name, target in _ALL_USERS.items():
        jobs = {"one": detecting(name, _TWELVE_USERS), "all": detecting(name, _TWELVE_USERS, wanted="all")}
        times = {key: [1e6 / rate for rate in rates] for key, rates in race(jobs, effort).items()}
        one = Figure(f"{name}-one", f"{name}, one user", "us/symbol", times["one"])
        yield one
        yield Figure(f"{name}-all", f"{name}, 12 users", "us/symbol", times["all"], target).against(one)


def sizes(effort: Effort) -> Iterator[Figure]:
    """Full-rank RLS on one core with 1, 8 and 30 antennas."""
    for length in _LENGTHS:
        scenario = with_length(length)
        jobs = {
            "numpy": looping(TextbookRls, scenario),
            "numpy-tuned": looping(TunedRls, scenario),
            "rls": detecting("rls", scenario, _LARGE_PIECE if length > 200 else None),
        }
        labels = "NumPy RLS loop, textbook", "NumPy RLS loop, tuned in place", "rls"
        loop, tuned, ours = (
            Figure(f"{name}-{length}", f"{label}, JM = {length}", RATE, rates)
            for (name, rates), label in zip(race(jobs, effort).items(), labels, strict=True)
        )
        yield from (loop, tuned.against(loop), ours._replace(target=Target(10, 20)).against(loop))


def emulator(effort: Effort) -> Iterator[Figure]:
    """The emulator alone on one core, at N = 16, J = 3 and K = 8."""
    rates = race({"jio-rls": detecting("jio-rls", CELL), "emulator": emitting(CELL)}, effort)
    detector = Figure("jio-rls", "jio-rls, automatic rank", RATE, rates["jio-rls"])
    yield detector
    yield Figure("emulator", "emulator", RATE, rates["emulator"], Target(1, 2)).against(detector)


def _multiplying(size: int = 512) -> Job:
    """Counts floating-point operations."""
    left, right, product = np.random.default_rng(0).standard_normal((3, size, 2 * size)).view(np.complex128)
    return repeat(lambda: 8 * size * np.matmul(left, right, out=product).size)
