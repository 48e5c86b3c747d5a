"""A `RankSelector`'s rule for many symbols at a time, in NumPy, so that its controller needs no compiler."""

import math
from functools import lru_cache

import numpy as np

from receiver.rank.selector import LARGEST_ERROR, RankSelector, noise_ratios, tolerated_cost
from receiver.rank.settings import A_PRIORI_RULES

_LONGEST_SPAN = 4096
# The most that weights may grow within a span, as a natural logarithm: far from overflow.
_MOST_GROWTH = 200.0


class BatchSelector:
    """Carries on from `selector`, which it leaves as it is.

    With forgetting factor f, the cost c_k = e_k + f c_(k-1) is f^k (c_0 + sum of e_i / f^i up to i = k).
    The sum starts afresh every span of symbols, so the bits do not depend on how the evidence is cut.
    """

    def __init__(self, selector: RankSelector) -> None:
        self.rule, self.lowest, self.highest = selector.rule, selector.lowest, selector.highest
        self.rank = selector.rank
        self._forgetting, self._threshold, charge = selector.tuning
        self._charges = 1 + charge * np.arange(self.lowest, self.highest + 1)
        self._tolerance = selector.tolerance
        self.sums, self.weight = selector.sums, selector.weight
        self._sums = np.append(self.sums, self.weight)
        self._span = int(max(1, min(_LONGEST_SPAN, _MOST_GROWTH / max(-math.log(self._forgetting), 1e-9))))
        self._done = 0

    @property
    def costs(self) -> np.ndarray:
        return (
            noise_ratios(self.sums, self.weight) if self.rule == "sufficient" else self.sums * self._charges
        )

    @property
    def charted_costs(self) -> np.ndarray:
        """1 / SNR of each rank's output, where the evidence tells it; otherwise the rule's own costs."""
        return noise_ratios(self.sums, self.weight) if self.rule in A_PRIORI_RULES else self.costs

    def push(self, evidence: np.ndarray) -> np.ndarray:
        """Take (n, highest) evidence and return the (n,) int16 choice after each row."""
        by_rank = np.array(evidence.T, np.float64, order="C")
        with np.errstate(invalid="ignore", over="ignore"):
            totals = by_rank.sum(axis=0)
        counts = (totals > 0) & (totals < math.inf)
        rows = by_rank[self.lowest - 1 :] if counts.all() else by_rank[self.lowest - 1 :, counts]
        choices = [np.array([self.rank], np.int16)]
        while rows.size:
            part, rows = np.split(rows, [self._span - self._done], axis=1)
            best = self._by_share(part) if self.rule == "stopping" else self._by_cost(part)
            choices.append(self._highest_of(best))
        ranks = np.concatenate(choices)
        self.rank = int(ranks[-1])
        return ranks[np.cumsum(counts)]

    def _by_share(self, shares: np.ndarray) -> np.ndarray:
        self.sums = shares[:, -1].copy()
        return shares > self._threshold

    def _by_cost(self, errors: np.ndarray) -> np.ndarray:
        """The factor f^k is the same for every rank, so the sums can be compared as they are."""
        weights = _growth(self._forgetting, self._span)[self._done :][: errors.shape[1]]
        # A last row, of errors of 1, counts the weight.
        sums = np.ones((len(errors) + 1, len(weights)))
        np.minimum(errors, LARGEST_ERROR, out=sums[:-1])
        sums *= weights
        sums[:, 0] += self._sums
        np.cumsum(sums, axis=1, out=sums)
        self._done = (self._done + len(weights)) % self._span
        self._sums = sums[:, -1] / (1.0 if self._done else weights[-1])
        self.sums, self.weight = sums[:-1, -1] / weights[-1], float(sums[-1, -1] / weights[-1])
        costs = sums[:-1] * self._charges[:, None]
        if self.rule != "sufficient":
            return costs == costs.min(axis=0)
        first = np.argmax(costs <= tolerated_cost(costs.min(axis=0), sums[-1], self._tolerance), axis=0)
        return np.arange(len(costs))[:, None] == first

    def _highest_of(self, chosen: np.ndarray) -> np.ndarray:
        """For each column of a mask with a row for each rank; the lowest rank if none is set."""
        return (chosen * np.arange(len(chosen), dtype=np.int16)[:, None]).max(axis=0) + np.int16(self.lowest)


@lru_cache(maxsize=32)
def _growth(forgetting: float, span: int) -> np.ndarray:
    return np.cumprod(np.full(span, 1 / forgetting))
