"""What ten times the usual size costs."""

from collections.abc import Iterator

from apps.bench.figures import Figure
from apps.bench.pipeline import UNPACED
from apps.bench.running import SETTLE_SECONDS, Pipeline, megabytes, rate_since, started
from apps.bench.timing import Effort, race
from apps.bench.workloads import CELL, detecting, emitting, with_length

_COST = "us/symbol"
_LARGER = {"JM = 720": with_length(720), "K = 80": CELL.changed({"users": 80})}
# More than the training, so that the piece that is not timed covers it.
_LARGE_PIECE = 210


def scaling(effort: Effort) -> Iterator[Figure]:
    """Time for a symbol, and the largest block's memory, at ten times JM = 72, K = 8 and the length."""
    for name in ("emulator", "jio-rls"):
        yield from _alone(name, effort)
    yield from _whole(effort)


def _alone(name: str, effort: Effort) -> Iterator[Figure]:
    jobs = {
        case: emitting(scenario, _LARGE_PIECE)
        if name == "emulator"
        else detecting(name, scenario, _LARGE_PIECE)
        for case, scenario in {"usual": CELL, **_LARGER}.items()
    }
    usual, *larger = (
        _figure(name, case, _COST, [1e6 / rate for rate in rates])
        for case, rates in race(jobs, effort).items()
    )
    yield usual
    yield from (figure.against(usual) for figure in larger)


def _whole(effort: Effort) -> Iterator[Figure]:
    """One run of each size. The long stream is the usual one, carried on."""
    readings = {}
    with started(UNPACED) as running:
        running.run_for(SETTLE_SECONDS)
        began, first = running.marks[-1]
        running.run_for(effort.window_seconds / 2)
        length = running.marks[-1][1] - first
        readings["usual"] = _read(running, began)
        running.run_until(lambda: running.marks[-1][1] - first >= 10 * length, limit=120)
        readings["ten times as long"] = _read(running, began)
    for case, scenario in _LARGER.items():
        with started(UNPACED._replace(scenario=scenario)) as running:
            running.run_for(SETTLE_SECONDS)
            began = running.marks[-1][0]
            running.run_for(effort.window_seconds)
            readings[case] = _read(running, began)
    for column, (name, unit) in enumerate((("pipeline", _COST), ("largest block", "MB"))):
        usual, *larger = (_figure(name, case, unit, [values[column]]) for case, values in readings.items())
        yield usual._replace(note=f"{length:,} symbols")
        yield from (figure.against(usual) for figure in larger)


def _read(running: Pipeline, began: float) -> tuple[float, float]:
    return 1e6 / rate_since(running.marks, began), max(megabytes(running.pids()).values())


def _figure(name: str, case: str, unit: str, samples: list[float]) -> Figure:
    key = f"{name} {case}".replace(" = ", "").replace(" ", "-").lower()
    return Figure(key, f"{name}, {case}", unit, samples)
