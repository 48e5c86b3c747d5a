"""Percentiles of delay, in fixed memory."""

import numpy as np

_EDGES = np.geomspace(1e-5, 100.0, 701)


class LatencyHistogram:
    """Bins are 2.3 % wide, from 10 microseconds to 100 s."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_EDGES), np.int64)

    def add(self, seconds: np.ndarray) -> None:
        self._counts += np.bincount(_EDGES[:-1].searchsorted(seconds), minlength=len(_EDGES))

    def summary(self) -> dict[str, float] | None:
        """The median and 99th percentile in milliseconds, rounded up to a bin's edge."""
        totals = self._counts.cumsum()
        if not totals[-1]:
            return None
        median, p99 = _EDGES[totals.searchsorted([0.5 * totals[-1], 0.99 * totals[-1]])]
        return {"median": round(1e3 * float(median), 2), "p99": round(1e3 * float(p99), 2)}
