"""How many cells can be followed on a radio, which does not wait."""

# In seconds of samples that are queued for the front end. A stretch is a tenth of a second.
_SPARE, _BEHIND = 0.085, 0.06
_STRETCHES_BEFORE_GROWING = 10


class Budget:
    """`cells` is None for a source that can wait. On a radio it starts at one, and grows while there is time.

    It goes by the backlog that came with the samples, and by no clock, so a restart decides as before.
    """

    def __init__(self) -> None:
        self.cells: int | None = None
        self._backlogs: list[float] = []
        self._hold = 0

    def limit(self, wanted: int) -> int:
        return min(wanted, self.cells or wanted)

    def note(self, backlog_s: float | None) -> None:
        if backlog_s is not None:
            self.cells = self.cells or 1
            self._backlogs = [min([backlog_s, *self._backlogs]), max([backlog_s, *self._backlogs])]

    def review(self, followed: int) -> None:
        """After each stretch."""
        if self.cells is None or not self._backlogs:
            return
        (least, most), self._backlogs, self._hold = self._backlogs, [], self._hold - 1
        if least > _BEHIND:
            self.cells, self._hold = max(min(self.cells, followed) * 3 // 4, 1), _STRETCHES_BEFORE_GROWING
        elif most < _SPARE and followed >= self.cells and self._hold <= 0:
            self.cells += 1
