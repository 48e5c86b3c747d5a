"""The centre frequencies of a stream that is retuned."""

from bisect import bisect_right
from collections.abc import Iterable


class Retunes:
    """`tunings` are stream indices in order, each with the frequency in Hz from there on, or None.

    If the first frequency is known to be `first_hz` in truth, all are corrected by as much.
    """

    def __init__(
        self, tunings: Iterable[tuple[int, float | None]] = (), first_hz: float | None = None
    ) -> None:
        self._first_hz, self._error_hz = first_hz, 0.0
        self._changes: list[tuple[int, float]] = []
        for first, centre_hz in tunings:
            self.note(first, centre_hz)

    def note(self, first: int, centre_hz: float | None) -> None:
        if centre_hz and self._first_hz and not self._changes:
            self._error_hz = centre_hz - self._first_hz
        if centre_hz and not (self._changes and self._changes[-1][1] == centre_hz - self._error_hz):
            self._changes.append((first, centre_hz - self._error_hz))

    def at(self, index: int) -> float | None:
        """None before the first frequency that is stated."""
        count = self._count_to(index)
        return self._changes[count - 1][1] if count else None

    def forget_before(self, index: int) -> None:
        del self._changes[: max(0, self._count_to(index) - 1)]

    def moved(self, samples: int) -> list[tuple[int, float]]:
        """The tunings, each so many samples later."""
        return [(first + samples, centre_hz) for first, centre_hz in self._changes]

    def _count_to(self, index: int) -> int:
        return bisect_right(self._changes, index, key=lambda change: change[0])
