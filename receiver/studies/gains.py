"""The paper's own measures: dB saved and users gained at a fixed error rate."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from receiver.studies.plan import Plan

Row = dict[str, Any]

# Axis: what a gain along it is called, and which way along it the error rate falls.
_GAINS = {"ebn0_db": ("dB saved", 1), "users": ("users gained", -1)}


def crossing(places: Sequence[float], rates: Sequence[float], target: float) -> float | None:
    """Where a curve first falls to `target`, on a logarithmic scale. It is never extrapolated."""
    if rates[0] <= target:
        return places[0] if rates[0] == target else None
    for (before, above), (after, below) in itertools.pairwise(zip(places, rates, strict=True)):
        if below <= target:
            return before + (after - before) * math.log(above / target) / math.log(above / below)
    return None


def gain_rows(plan: Plan, points: list[Row]) -> Iterator[Row]:
    """What each reference gains over each other detector. None where a curve does not cross the target."""
    for axis in [axis for axis in plan.study.axes if axis in _GAINS]:
        others = [key for key in plan.points[0].axes if key != axis] + ["first_symbol", "stop_symbol"]
        curves: dict[tuple, list[Row]] = defaultdict(list)
        for row in sorted(points, key=lambda row: _GAINS[axis][1] * row[axis]):
            curves[tuple(row[key] for key in others)].append(row)
        for (place, rows), target, pair in itertools.product(
            curves.items(), plan.study.settings.target_ber, plan.pairs
        ):
            reference, other = (plan.contenders[number] for number in pair)
            own, rival = (
                [row for row in rows if row["detector"] == c.label and c.axes.items() <= row.items()]
                for c in (reference, other)
            )
            yield {
                "reference": reference.label,
                "detector": other.label,
                **dict.fromkeys(key for key in plan.study.axes if key not in _GAINS),
                **dict(zip(others, place, strict=True)),
                **(other.axes | reference.axes),
                "target_ber": target,
                **_gain(axis, own, rival, target),
            }


def _gain(axis: str, own: list[Row], rival: list[Row], target: float) -> Row:
    name, direction = _GAINS[axis]

    def at(curve: list[Row], key: str) -> float | None:
        rates = [row[key] or row["high"] for row in curve]
        return crossing([row[axis] for row in curve], rates, target)

    def gain(own_key: str, rival_key: str) -> float | None:
        ours, theirs = at(own, own_key), at(rival, rival_key)
        return None if ours is None or theirs is None else direction * (theirs - ours)

    # Setting one curve's best case against the other's worst ignores their pairing, so it errs wide.
    return {
        "reference_at": at(own, "value"),
        "detector_at": at(rival, "value"),
        "kind": name,
        "gain": gain("value", "value"),
        "low": gain("high", "low"),
        "high": gain("low", "high"),
    }
