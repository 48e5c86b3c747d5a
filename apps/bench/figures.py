"""A measured figure, and how it stands against its target."""

import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

RATE = "symbols/s"


class Absent(Exception):
    """Something to compare with is not installed. The message says how to get it."""


class Target(NamedTuple):
    """Limits on a figure's ratio, or on its value where it has none. They are floors unless `at_most`."""

    must: float | None = None
    aim: float | None = None
    at_most: bool = False

    def reached(self, limit: float | None, value: float | None) -> bool | None:
        if limit is None or value is None:
            return None
        return value <= limit if self.at_most else value >= limit


class Figure(NamedTuple):
    """`samples` has a value for each repeat, and `ratios` each one over that repeat's `yardstick`.

    Without samples, `note` says why nothing was measured.
    """

    key: str
    label: str
    unit: str
    samples: Sequence[float] = ()
    target: Target = Target()
    note: str = ""
    yardstick: str | None = None
    ratios: Sequence[float] = ()

    def against(self, other: "Figure") -> Self:
        """Ratios are taken repeat by repeat, so that a slow spell of the machine cancels."""
        pairs = zip(self.samples, other.samples, strict=True) if self.samples and other.samples else ()
        return self._replace(yardstick=other.key, ratios=[ours / theirs for ours, theirs in pairs])

    @property
    def verdicts(self) -> tuple[bool | None, bool | None]:
        """Whether the median meets the must and the aim; None with no such limit, or no measurement."""
        judged = self.samples if self.yardstick is None else self.ratios
        median = statistics.median(judged) if judged else None
        return self.target.reached(self.target.must, median), self.target.reached(self.target.aim, median)

    def as_json(self) -> dict[str, Any]:
        must_met, aim_met = self.verdicts
        return {
            "key": self.key,
            "label": self.label,
            "unit": self.unit,
            "value": _summary(self.samples),
            "yardstick": self.yardstick,
            "ratio": _summary(self.ratios),
            "target": {**self.target._asdict(), "must_met": must_met, "aim_met": aim_met},
            "note": self.note,
        }


class Section(NamedTuple):
    """The figures of one group. `error` says why it ended early."""

    name: str
    method: str
    figures: list[Figure]
    seconds: float
    error: str | None = None

    def as_json(self) -> dict[str, Any]:
        return {**self._asdict(), "figures": [figure.as_json() for figure in self.figures]}


def _summary(samples: Sequence[float]) -> dict[str, Any] | None:
    if not samples:
        return None
    return {
        "median": statistics.median(samples),
        "min": min(samples),
        "max": max(samples),
        "samples": samples,
    }
