"""What the strip charts and the CSV file show: the monitor's points and events, bounded."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

POINTS_KEPT = 6000
_EVENTS_KEPT = 400
_BURST_POINTS = 20
_COUNTS = ("bits", "bit_errors", "known_bits", "known_errors")
_VALUES = (*_COUNTS, "snr_db", "rank", "locked")
# A row covers the symbols from `start` up to `end`.
ROW = np.dtype([(name, np.float64) for name in ("start", "end", *_VALUES, "rank_is_chosen", "lock_lost")])


class Trace(NamedTuple):
    """A detector may be active and compared at once, with other settings, so the role is part of its key."""

    detector: str
    active: bool


class _Rows:
    """The latest `POINTS_KEPT` rows, in one piece."""

    def __init__(self) -> None:
        self._store = np.zeros(2 * POINTS_KEPT, ROW)
        self._end = 0
        self._has_locked = False
        self._slips: int | None = None

    def append(self, start: int, end: int, lane: Mapping[str, Any]) -> None:
        """Lock counts as lost after a slip, however soon it was mended, but not before the first lock."""
        slipped = self._slips is not None and lane["slips"] > self._slips
        self._has_locked, self._slips = self._has_locked or lane["locked"], lane["slips"]
        values = (np.nan if lane[name] is None else lane[name] for name in _VALUES)
        lost = slipped or (self._has_locked and not lane["locked"])
        if self._end == len(self._store):
            self._store[:POINTS_KEPT] = self._store[POINTS_KEPT:]
            self._end = POINTS_KEPT
        self._store[self._end] = (start, end, *values, lane["rank_rule"] is not None, lost)
        self._end += 1

    @property
    def kept(self) -> np.ndarray:
        return self._store[max(0, self._end - POINTS_KEPT) : self._end]


class History:
    def __init__(self) -> None:
        self.events: deque[dict[str, Any]] = deque(maxlen=_EVENTS_KEPT)
        # The symbols between points: each point runs from one edge to the next.
        self._edges: deque[int] = deque(maxlen=POINTS_KEPT + 1)
        self._traces: dict[Trace, _Rows] = {}
        self._last_event: dict[str, Any] | None = None

    @property
    def newest(self) -> int:
        return self._edges[-1] if self._edges else 0

    @property
    def oldest(self) -> int:
        return self._edges[0] if self._edges else 0

    def add_points(self, points: Iterable[Mapping[str, Any]], from_the_start: bool = True) -> None:
        """Unless the points are `from_the_start` of the stream, the very first one only gives an edge."""
        for point in points:
            if not self._edges:
                self._edges.append(0 if from_the_start else point["symbol"])
            if point["symbol"] <= self.newest:
                continue
            for index, lane in enumerate(point["lanes"]):
                trace = Trace(lane["detector"], index == 0)
                if trace not in self._traces:
                    self._traces[trace] = _Rows()
                self._traces[trace].append(self.newest, point["symbol"], lane)
            self._edges.append(point["symbol"])
        for trace in [trace for trace, rows in self._traces.items() if rows.kept["end"][-1] <= self.oldest]:
            del self._traces[trace]

    def add_events(self, latest: list[dict[str, Any]]) -> None:
        """`latest` overlaps what has been seen. A burst of changes to one setting, as in a drag, is one."""
        seen = next((i for i in range(len(latest), 0, -1) if latest[i - 1] == self._last_event), 0)
        for event in latest[seen:]:
            if self.events and self._continues(self.events[-1], event):
                self.events.pop()
            self.events.append(event)
            self._last_event = event

    def since(self, symbol: float) -> dict[Trace, np.ndarray]:
        """Each trace's rows that end after `symbol`. The active ones come last, to be drawn on top."""
        found = {}
        for trace in sorted(self._traces, key=lambda trace: trace.active):
            rows = self._traces[trace].kept
            rows = rows[np.searchsorted(rows["end"], symbol, side="right") :]
            if len(rows):
                found[trace] = rows
        return found

    def _continues(self, earlier: dict[str, Any], event: dict[str, Any]) -> bool:
        if not earlier["event"] == event["event"] == "set":
            return False
        burst = self.newest - self._edges[max(0, len(self._edges) - _BURST_POINTS)] if self._edges else 0
        return (
            earlier["changes"].keys() == event["changes"].keys()
            and event["symbol"] - earlier["symbol"] <= burst
        )


class Windows(NamedTuple):
    """Rows pooled into windows. `centre` is in symbols; `follows` is False where the trace had a break."""

    centre: np.ndarray
    follows: np.ndarray
    ber: np.ndarray
    error_free: np.ndarray
    snr_db: np.ndarray
    lock_lost: np.ndarray


def pool(rows: np.ndarray, length: float, first_training: int = 0) -> Windows:
    """Windows of `length` symbols, on a fixed grid so that they hold still as the chart scrolls.

    An error-free window's `ber` is the upper bound 1 / bits. A window that is mostly training counts the
    known symbols too, which are estimated before the detector is told them. A last window that is under half
    full joins the one before it. The stream's `first_training` symbols are kept apart from what follows, or a
    long window would hide the convergence.
    """
    cell = np.floor((rows["end"] - 1) / length) - 0.5 * (rows["end"] <= first_training)
    breaks = np.append(True, rows["start"][1:] != rows["end"][:-1])
    firsts = np.flatnonzero(breaks | np.append(True, cell[1:] != cell[:-1]))
    if not breaks[firsts[-1]] and rows["end"][-1] - rows["start"][firsts[-1]] < length / 2:
        firsts = firsts[:-1]
    lasts = np.append(firsts[1:], len(rows)) - 1
    bits, errors, known_bits, known_errors = (np.add.reduceat(rows[name], firsts) for name in _COUNTS)
    bits, errors = np.array([bits, errors]) + (known_bits > bits) * np.array([known_bits, known_errors])
    measured = np.isfinite(rows["snr_db"])
    # Averaging the noise, not the SNR, keeps a short outage visible.
    noise = np.add.reduceat(np.where(measured, 10 ** (-rows["snr_db"] / 10), 0), firsts)
    with np.errstate(divide="ignore", invalid="ignore"):
        ber = np.where(bits > 0, np.maximum(errors, 1) / bits, np.nan)
        snr_db = -10 * np.log10(noise / np.add.reduceat(measured, firsts, dtype=float))
    centre = (rows["start"][firsts] + rows["end"][lasts]) / 2
    lock_lost = np.maximum.reduceat(rows["lock_lost"], firsts) > 0
    return Windows(centre, ~breaks[firsts], ber, (errors == 0) & (bits > 0), snr_db, lock_lost)
