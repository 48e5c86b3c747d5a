"""Choose a rank from one row of evidence per symbol.

Entry d - 1 of a row speaks for rank d:

    extended          squared a posteriori error of the top-rank filter cut to rank d
    multiple          squared a posteriori error of a separate filter of rank d
    stopping          share of column d's norm that lies outside the span of the earlier columns
    cross-validation  squared leave-one-out error at rank d
    prediction        squared a priori error at rank d
    sufficient        squared a priori error of the filter that a fixed rank d would be

A row of zeros, or one that is not finite, is no evidence and changes nothing.
"""

import math
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.kernels.compiling import inlined, kernel
from receiver.rank.settings import RANK_RULES, RankSettings

FIXED = -1
EXTENDED, MULTIPLE, STOPPING, CROSS_VALIDATION, PREDICTION, SUFFICIENT = range(len(RANK_RULES))

# A selector's state is one float64 array: these fields, then the cost of each rank from 1 up.
CHOICE, _RULE, _LOWEST, _HIGHEST, _FORGETTING, _THRESHOLD, _CHARGE, _TOLERANCE, _WEIGHT, _COSTS = range(10)

# The error of the opposite symbol. Without a cap, one burst would fix the rank for thousands of symbols.
LARGEST_ERROR = 4.0
# An output that holds nothing of the symbols is given this SNR.
_LEAST_SNR = 0.01


def tolerated_cost(least: Any, weight: Any, tolerance: float) -> Any:
    """The cost at which the SNR, weight / cost - 1, is 1 + `tolerance` times less than at the `least`."""
    return least * np.maximum(1.0, (1.0 + tolerance) / (1.0 + tolerance * least / weight))


def noise_ratios(sums: np.ndarray, weight: float) -> np.ndarray:
    """1 / SNR of each rank's output, from sums of squared errors whose weights add up to `weight`."""
    return sums / np.maximum(weight - sums, _LEAST_SNR * sums + 1e-300)


_tolerated_cost = inlined(tolerated_cost)


@inlined
def select_rank(state: np.ndarray, evidence: np.ndarray, row: int) -> None:
    """Fold `evidence[row]` into the costs, and leave the best rank in `state[CHOICE]`."""
    lowest, highest = int(state[_LOWEST]), int(state[_HIGHEST])
    total = 0.0
    for d in range(highest):
        total += evidence[row, d]
    if 0.0 < total < math.inf:
        choice = lowest
        least = math.inf
        for d in range(lowest, highest + 1):
            cost = evidence[row, d - 1]
            if state[_RULE] == STOPPING:
                if cost > state[_THRESHOLD]:
                    choice = d
            else:
                cost = min(cost, LARGEST_ERROR) + state[_FORGETTING] * state[_COSTS + d - 1]
                charged = cost * (1.0 + state[_CHARGE] * d)
                if charged <= least:
                    choice, least = d, charged
            state[_COSTS + d - 1] = cost
        state[_WEIGHT] = 1.0 + state[_FORGETTING] * state[_WEIGHT]
        if state[_RULE] == SUFFICIENT:
            limit, choice = _tolerated_cost(least, state[_WEIGHT], state[_TOLERANCE]), lowest
            while choice < highest and state[_COSTS + choice - 1] > limit:
                choice += 1
        state[CHOICE] = choice


@kernel
def _select_all(state: np.ndarray, evidence: np.ndarray, ranks: np.ndarray) -> None:
    for row in range(len(evidence)):
        select_rank(state, evidence, row)
        ranks[row] = int(state[CHOICE])


class RankSelector:
    """One rank rule over the ranks `lowest` to `highest`. It starts at the highest.

    `states` has a row for each of several users. The other attributes speak of the first.
    """

    def __init__(self, rule: str, settings: RankSettings, ceiling: int, users: int = 1) -> None:
        self.rule = rule
        self.lowest, self.highest = settings.rank_range(ceiling)
        self.states = np.zeros((users, _COSTS + self.highest))
        self.states[:, [CHOICE, _RULE]] = self.highest, RANK_RULES.index(rule)
        self.states[:, [_LOWEST, _HIGHEST]] = self.lowest, self.highest
        self.tune(settings)

    def tune(self, settings: RankSettings) -> None:
        """Take new forgetting, threshold, charge and tolerance, and keep the costs."""
        self.states[:, _FORGETTING] = settings.rank_forgetting
        self.states[:, _THRESHOLD] = settings.rank_threshold
        self.states[:, _CHARGE] = settings.rank_charge if self.rule == "prediction" else 0.0
        self.states[:, _TOLERANCE] = 10 ** (settings.rank_tolerance / 10) - 1

    @property
    def state(self) -> np.ndarray:
        return self.states[0]

    @property
    def tuning(self) -> tuple[float, float, float]:
        """The forgetting factor, threshold and charge in use."""
        return float(self.state[_FORGETTING]), float(self.state[_THRESHOLD]), float(self.state[_CHARGE])

    @property
    def rank(self) -> int:
        return int(self.state[CHOICE])

    @property
    def tolerance(self) -> float:
        """The share of the SNR that `sufficient` may give up."""
        return float(self.state[_TOLERANCE])

    @property
    def weight(self) -> float:
        """The faded count of the rows of evidence."""
        return float(self.state[_WEIGHT])

    @property
    def sums(self) -> np.ndarray:
        """(highest - lowest + 1,) weighted errors; for `stopping`, the latest shares."""
        return self.state[_COSTS + self.lowest - 1 :].copy()

    @property
    def costs(self) -> np.ndarray:
        """`sums` with any charge; for `sufficient`, 1 / SNR of each rank's output."""
        if self.rule == "sufficient":
            return noise_ratios(self.sums, self.weight)
        return self.sums * (1 + self.state[_CHARGE] * np.arange(self.lowest, self.highest + 1))

    def push(self, evidence: np.ndarray) -> np.ndarray:
        """Take (n, highest) evidence and return the (n,) int16 choice after each row."""
        rows = np.require(evidence, np.float64, ["C", "W", "A"])
        if rows.ndim != 2 or rows.shape[1] != self.highest:
            raise InputError(f"evidence must have shape (n, {self.highest}), not {rows.shape}")
        ranks = np.empty(len(rows), np.int16)
        _select_all(self.state, rows, ranks)
        return ranks
