"""The centre frequencies of a stream that is retuned."""

from bisect import bisect_right
from collections.abc import Iterable


class Retunes:
    """`tunings` are stream indices in order, each with the frequency in Hz from there on, or None."""

    def __init__(self, tunings: Iterable[tuple[int, float | None]] = ()) -> None:
        self._changes: list[tuple[int, float]] = []
        for first, centre_hz in tunings:
            self.note(first, centre_hz)

    def note(self, first: int, centre_hz: float | None) -> None:
        if centre_hz and not (self._changes and self._changes[-1][1] == centre_hz):
            self._changes.append((first, centre_hz))

    def at(self, index: int) -> float | None:
        """None before the first frequency that is stated."""
        count = self._count_to(index)
        return self._changes[count - 1][1] if count else None

    def forget_before(self, index: int) -> None:
        del self._changes[: max(0, self._count_to(index) - 1)]

    def skipping(self, samples: int) -> "Retunes":
        return Retunes((first - samples, centre_hz) for first, centre_hz in self._changes)

    def _count_to(self, index: int) -> int:
        return bisect_right(self._changes, index, key=lambda change: change[0])
