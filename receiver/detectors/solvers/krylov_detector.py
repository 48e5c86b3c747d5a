"""The base of MSWF and AVF: it keeps the Krylov space, and checks an automatic rank against the full one."""

from typing import Any, ClassVar

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.ranked import RankedDetector
from receiver.detectors.core.settings import AUTO, LeastSquaresSettings
from receiver.detectors.solvers.correlations import explained_share, least_pivot, rescale
from receiver.detectors.solvers.factor import new_factor
from receiver.detectors.solvers.krylov import EXPLAINED, FIT_WEIGHT, FLOOR, OPTION, Krylov, build_basis
from receiver.detectors.tuning.detector import CorrelationDetector
from receiver.kernels.split_complex import block_zeros, from_blocks
from receiver.rank.port import RankPort
from receiver.rank.selector import RankSelector
from receiver.rank.settings import GrowingRankSettings
from receiver.settings import setting

# An automatic rank is compared with the full one when the stream has grown by half, or after these symbols.
_FEWEST_UNCHECKED, _MOST_UNCHECKED = 4, 128
# A cap binds if the full rank fits the past with this much more SNR, in this share of the checks.
_BINDING_LOSS, _BINDING_SHARE = 1.26, 0.25
# It does not if the highest rank's a priori error is already this far above the least.
_OVERFITTING = 1.02


class KrylovSettings(GrowingRankSettings, LeastSquaresSettings):
    solve_every: int = setting(
        1, "Symbols between solutions of the filter; 1 is exact", unit="symbols", live=True, ge=1, le=100_000
    )


class KrylovDetector(RankedDetector, CorrelationDetector):
    """A subclass supplies two kernels: its `design`, and `stream`, which is `detect` with that design."""

    Settings: ClassVar[type[KrylovSettings]] = KrylovSettings
    default_rule: ClassVar[str | None] = "sufficient"
    design: ClassVar[Any]
    stream: ClassVar[Any]
    # The filter of rank d lies in the span of the first d + extra_columns basis vectors.
    extra_columns: ClassVar[int] = 0

    def reset(self) -> None:
        super().reset()
        self._floor, self._age, self._check_due = self.loading, 0, _FEWEST_UNCHECKED
        self._checks = self._failed_checks = self._failed_in_a_row = 0
        self._space = self._new_space()

    def retune(self, previous: Any) -> None:
        self._check_due = max(self._check_due, self._age + 1)
        space = self._new_space()
        is_changed = (space.numbers != self._space.numbers)[[FLOOR, OPTION]].any()
        if is_changed or len(self._space.novelty) != self.top_rank:
            self._checks = self._failed_checks = self._failed_in_a_row = 0
            self._space = space
            self.design(self._running, self._space, build_basis(self._running, self._space))

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        return self.stream(
            batch.vectors, batch.known, batch.estimates, self.guard, port,
            self._running, self._space, self.forgetting, self.settings.solve_every,
        )  # fmt: skip

    def filter(self) -> np.ndarray:
        size = self._space.counts[0]
        basis = from_blocks(self._space.basis, self.link.vector_length)
        return self._space.coefficients[self.rank - 1, :size] @ basis[:size]

    @property
    def useful_rank(self) -> int:
        return max(int(self._space.counts[0]), 1) if self.rule else self.rank

    def _new_space(self) -> Krylov:
        length, top = self.link.vector_length, self.top_rank
        size = min(top + self.extra_columns, length)
        numbers = np.array(
            [self._floor * (self.rule == "sufficient"), 0.0, self._design_option(), self._fit_weight]
        )
        return Krylov(
            block_zeros(size, length), np.zeros(size), np.zeros(size), np.zeros((top, size)),
            np.zeros(top), np.ones(top), np.zeros(2, np.int64), numbers, np.zeros((2, size)),
        )  # fmt: skip

    @property
    def _fit_weight(self) -> float:
        """The first errors speak for the ranks that have learnt least, and would long outweigh the rest.

        An automatic loading keeps a high rank from fitting noise, so its fit to the past can stand in.
        """
        is_young = self._age < _MOST_UNCHECKED and self.settings.loading == AUTO
        return is_young * (self._age + 1) / _MOST_UNCHECKED

    def _design_option(self) -> float:
        return 0.0

    def _room(self) -> int:
        return min(super()._room(), self._check_due - self._age) if self.rule else super()._room()

    def _follow(self, batch: Batch, done: int) -> None:
        self._age += done
        if self.rule and self._age >= self._check_due:
            self._check()
        super()._follow(batch, done)

    def _steer(self, factor: np.ndarray, crosses: np.ndarray, latest: np.ndarray) -> np.ndarray:
        self._set_floor(factor)
        return super()._steer(factor, crosses, latest)

    def _set_floor(self, factor: np.ndarray) -> None:
        self._floor = least_pivot(factor, self.link.vector_length)
        self._space.numbers[FLOOR] = self._floor * (self.rule == "sufficient")

    def _check(self) -> None:
        """Factorise R, for its floor and for what the full rank would give."""
        length = self.link.vector_length
        factor = new_factor(length, 1.0)
        full = explained_share(self._running, factor, rescale(self._running, factor, length, 1.0, 0.0))
        self._set_floor(factor)
        self._space.numbers[FIT_WEIGHT] = self._fit_weight
        highest = float(self._space.numbers[EXPLAINED])
        is_filled = self._space.counts[0] == len(self._space.basis)
        failed = bool(is_filled and full * (1 - highest) > _BINDING_LOSS * highest * (1 - full))
        if self._age >= _MOST_UNCHECKED:
            self._checks += 1
            self._failed_checks += failed
            self._failed_in_a_row = (self._failed_in_a_row + 1) * failed
        unchecked = min(max(self._age // 2, _FEWEST_UNCHECKED), max(_MOST_UNCHECKED, length))
        self._check_due = self._age + unchecked

    def _needs_more(self, selector: RankSelector) -> bool:
        """Under a jammer the error stays level for many ranks, so it cannot show this by itself."""
        failing = self._failed_in_a_row > 1 or self._failed_checks > _BINDING_SHARE * self._checks
        sums = selector.sums
        is_heard = sums.min() < 0.5 * selector.weight
        overfits = self.rule != "stopping" and is_heard and sums[-1] > _OVERFITTING * sums.min()
        return failing and not overfits
