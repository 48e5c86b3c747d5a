"""Statistics over runs, in constant memory.

Errors come in bursts, so a run is the independent sample, never a bit. Run totals are also very skewed,
so intervals are Student intervals of the mean's logarithm, which are wider above than below.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
_WIDEST_LOG = 50.0


class Interval(NamedTuple):
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Tally:
    """Sums over runs, by detector and window. `pairs` name the detectors whose ratios are wanted.

    `collapses` counts the runs in which a pair's left total is over twice its right one plus `margin`.
    """

    _SUMS = ("total", "squares", "failed_runs", "ranks", "products", "collapses")

    def __init__(self, detectors: int, windows: int, pairs: list[tuple[int, int]], margin: Any = 0.0) -> None:
        self.runs, self._margin = 0, margin
        self.total, self.squares, self.failed_runs, self.ranks = np.zeros((4, detectors, windows))
        self.products, self.collapses = np.zeros((2, len(pairs), windows))
        self._left, self._right = np.array(pairs, int).reshape(-1, 2).T

    def add(self, outcome: np.ndarray) -> None:
        """Take what `run_batch` returned."""
        for run in outcome:
            values = run[..., 0]
            self.runs += 1
            self.total += values
            self.squares += values**2
            self.failed_runs += values > 0
            self.ranks += run[..., 1]
            self.products += values[self._left] * values[self._right]
            self.collapses += values[self._left] > 2 * values[self._right] + self._margin

    def half_width(self) -> np.ndarray:
        """(detectors, windows): the interval's half width as a share of the mean; infinite at zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self.total > 0, self._spread(self.squares / self.total**2 - 1 / self.runs), np.inf
            )

    def mean(self) -> Interval:
        """(detectors, windows) per run. All three are 0 where every run gave 0."""
        return _log_interval(self.total / self.runs, self.half_width())

    def ratio(self) -> Interval:
        """(pairs, windows): left over right, paired run by run. NaN where either is 0."""
        left, right = self.total[self._left], self.total[self._right]
        with np.errstate(divide="ignore", invalid="ignore"):
            scatter = self.squares[self._left] / left**2 + self.squares[self._right] / right**2
            width = self._spread(scatter - 2 * self.products / (left * right))
            return _log_interval(np.where(left * right > 0, left / right, np.nan), width)

    def lead(self) -> np.ndarray:
        """(pairs, windows): -1 where left is surely lower, 1 where it is surely higher, else 0."""
        _, low, high = self.ratio()
        # Where one side is 0 there is no ratio, and the other must stand clear of 0.
        clear, zero = self.half_width() < 1, self.total == 0
        lower = (high < 1) | (zero[self._left] & clear[self._right])
        higher = (low > 1) | (zero[self._right] & clear[self._left])
        return higher.astype(int) - lower

    def saved(self) -> dict[str, Any]:
        return {"runs": self.runs} | {name: getattr(self, name).tolist() for name in self._SUMS}

    def restore(self, saved: dict[str, Any]) -> None:
        self.runs = int(saved["runs"])
        for name in self._SUMS:
            setattr(self, name, np.array(saved[name], float).reshape(getattr(self, name).shape))

    def _spread(self, scatter: np.ndarray) -> np.ndarray:
        """Half width from the sum of squared deviations, each taken as a share of the total."""
        quantile = stdtrit(self.runs - 1, (1 + CONFIDENCE) / 2)
        return quantile * np.sqrt(np.maximum(scatter, 0) * self.runs / (self.runs - 1))


def zero_error_bound(bits: int) -> float:
    """The highest error rate at which `bits` independent bits might well show no error."""
    return float(-np.expm1(np.log(1 - CONFIDENCE) / bits))


def _log_interval(value: np.ndarray, half_width: np.ndarray) -> Interval:
    factor = np.exp(np.minimum(half_width, _WIDEST_LOG))
    return Interval(value, value / factor, value * factor)
