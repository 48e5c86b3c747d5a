"""The `jio-rls` detector and its settings."""

from typing import Any, Literal

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.ranked import RankedDetector
from receiver.detectors.core.settings import AUTO, FIXED_DEFAULTS, LeastSquaresSettings
from receiver.detectors.core.wanted import check_size
from receiver.detectors.jio_rls.kernel import (
    SPARE_VECTORS,
    Filters,
    Recursion,
    adopt_products,
    run_jio_rls,
    write_products,
)
from receiver.detectors.jio_rls.one_column import (
    Column,
    adopt_column_products,
    run_one_column,
    write_column_products,
)
from receiver.detectors.solvers.factor import new_factor
from receiver.detectors.solvers.substitution import weights_of
from receiver.detectors.tuning.detector import FactorDetector
from receiver.kernels.compiling import aligned_zeros
from receiver.kernels.simd import padded
from receiver.kernels.split_complex import block_zeros, from_blocks, to_blocks
from receiver.limits import check_range
from receiver.rank.port import RankPort
from receiver.rank.selector import RankSelector
from receiver.rank.settings import SufficientRankSettings
from receiver.settings import setting

_MOST_COEFFICIENTS = 1 << 21
# A lightly loaded w would undo the automatic loading of T.
_TUNED_WEIGHT_LOADING = 30.0


class JioRlsSettings(SufficientRankSettings, LeastSquaresSettings):
    form: Literal["normalised", "printed"] = setting(
        "normalised", "The projection's target: w / |w|^2, or the paper's recursion on averaged w w^H"
    )
    reproject: bool | None = setting(
        None, "Project again with the new projection before adapting w; none does so unless printed"
    )
    start: Literal["identity", "code", "correlation"] | None = setting(
        None, "The first projection: [I; 0], the delayed codes, or from p; none is from p unless printed"
    )
    average_loading: float = setting(
        1.0, "Printed form: starting diagonal of the average of w w^H", ge=1e-6, le=1e6
    )
    weight_loading: float = setting(
        5.0,
        "Starting diagonal of the reduced-rank covariance; unset, it is 30 if loading is auto",
        ge=1e-6,
        le=1e6,
    )
    weight_floor: float = setting(
        1.0, "Least pivot of the reduced-rank covariance; it steadies w at short memories", ge=1e-6, le=1e6
    )

    @property
    def named_rule(self) -> str | None:
        return self.rank_rule or ("extended" if self.form == "printed" else None)

    @property
    def first_projection(self) -> str:
        return self.start or ("identity" if self.form == "printed" else "correlation")

    @property
    def has_spare_columns(self) -> bool:
        """Whether T has more than the one column that `one_column` needs at any rank."""
        by_rule = self.rank == "auto" and self.named_rule in (None, "sufficient")
        return self.form == "printed" or not (
            self.adapts or (by_rule and self.first_projection == "correlation")
        )

    def _fixed_defaults(self) -> set[str]:
        unset = FIXED_DEFAULTS.keys() - self.model_fields_set
        return unset if self.form == "printed" else super()._fixed_defaults()


class JioRls(RankedDetector, FactorDetector):
    """Joint iterative optimisation of a JM x D projection T and a reduced-rank filter w, by RLS.

        rb = T^H r        x = w^H rb
        T <- T + k (conj(d) t^H - rb^H)        w <- w + kb conj(d - w^H rb)

    k and kb are the RLS gains of r and of rb, and d is the known symbol or the decision. t is w / |w|^2, or
    in the printed form the RLS gain of w. `recursion` has every line. A symbol costs 4 (JM)^2 real
    multiply-adds, and 8 JM D more for each wanted user. When it tunes itself, T keeps to one column.

    Source: the paper's section V-A, and V-B for the rank.
    """

    Settings = JioRlsSettings
    default_rule = "sufficient"
    shares_work = True

    def reset(self) -> None:
        super().reset()
        self._symbols, self._shares = 0, np.ones(len(self.wanted))
        columns = np.array([self._first_projection(user) for user in self.wanted])
        self._build(columns, self._weight_loading(), self.settings.average_loading)

    def retune(self, previous: Any) -> None:
        spare = self.settings.has_spare_columns
        if spare == previous.has_spare_columns and (self._ranks == self._filter_ranks() or not spare):
            return
        # Fold the whole filter into the first column, so that the output carries on as it was.
        columns = np.array([self._first_projection(user) for user in self.wanted])
        columns *= self.forgetting**self._symbols / (1 + self._symbols)
        columns[:, :, 0] = from_blocks(self._stack(), self.link.vector_length)
        memory = 1 + min(self._symbols, 1 / max(1 - self.forgetting, 1e-6))
        self._build(columns, memory, memory)

    @property
    def useful_rank(self) -> int:
        return self.lowest_rank if self.rule and not self.settings.has_spare_columns else self.rank

    def filter(self) -> np.ndarray:
        if isinstance(self._filters, Column):
            projection = from_blocks(self._filters.projections[0], self.link.vector_length)
            return weights_of(self._factor, projection * self._filters.weights[0])
        index = max(0, self.rank - self._ranks[0])
        projection, weights = self._filters.projections[index], self._filters.weights[index]
        return weights_of(self._factor, from_blocks(projection, self.rank) @ from_blocks(weights, self.rank))

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        settings = self.settings
        printed = settings.form == "printed"
        reproject = not printed if settings.reproject is None else settings.reproject
        stream = batch.vectors, batch.known, batch.estimates.reshape(len(batch.vectors), -1)
        state = self.guards, self._tuning.users, self._shares, self._factor
        if isinstance(self._filters, Column):
            options = self.forgetting, reproject, 1 / settings.weight_floor
            done = run_one_column(*stream, *state, self._filters, *options, port)
        else:
            recursion = Recursion(self.forgetting, printed, reproject, self._symbols)
            done = run_jio_rls(*stream, *state, self._filters, recursion, port)
        self._symbols += done
        return done

    def _stack(self) -> np.ndarray:
        products = np.zeros(self._tuning.pulls.shape)
        if isinstance(self._filters, Column):
            write_column_products(self._filters, products, self._tuning.pulls)
        else:
            write_products(self._filters, products, self._tuning.pulls)
        return products

    def _adopt(self, coefficients: np.ndarray) -> None:
        if isinstance(self._filters, Column):
            adopt_column_products(self._filters, coefficients)
        else:
            adopt_products(self._filters, coefficients)

    def _forget_user(self, column: int) -> None:
        super()._forget_user(column)
        filters, self._shares[column] = self._filters, 0.0
        if isinstance(filters, Column):
            filters.projections[column], filters.weights[column], filters.anchors[column] = 0, 1, 1
            filters.inverses[column] = 1 / self._weight_loading()
            return
        own = slice(column * len(self._ranks), (column + 1) * len(self._ranks))
        filters.projections[own], filters.weights[own] = 0, to_blocks(np.eye(1, self.top_rank))
        filters.reduced[own] = new_factor(self.top_rank, self._weight_loading(), self.settings.weight_floor)
        filters.averaged[own] = new_factor(self.top_rank, self.settings.average_loading)

    def _check_settings(self, settings: Any) -> None:
        super()._check_settings(settings)
        lowest, top = settings.rank_range(self.rank_ceiling())
        is_bank = settings.rank_rule == "multiple" or self._runs_every_rank(settings)
        filters = top - lowest + 1 if is_bank else 1
        size = filters * top * self.link.vector_length
        check_range("the number of filters times max_rank times the vector length", size, _MOST_COEFFICIENTS)
        check_size(16 * len(self.wanted) * filters * padded(top) * self.link.vector_length, len(self.wanted))

    def _weight_loading(self) -> float:
        settings = self.settings
        tuned = settings.loading == AUTO and "weight_loading" not in settings.model_fields_set
        return _TUNED_WEIGHT_LOADING if tuned else settings.weight_loading

    def _filter_ranks(self) -> list[int]:
        lowest = self.lowest_rank if self._runs_every_rank(self.settings) else self.top_rank
        return list(range(lowest, self.top_rank + 1))

    def _runs_every_rank(self, settings: Any) -> bool:
        """A filter cut short is not what a lower rank would have learnt."""
        return settings.has_spare_columns and self._rule_of(settings) in ("multiple", "sufficient")

    def _rule_of(self, settings: Any) -> str | None:
        return (settings.named_rule or self.default_rule) if settings.rank == "auto" else None

    def _needs_more(self, selector: RankSelector) -> bool:
        """One column can hold any filter."""
        return False

    def _first_projection(self, user: int) -> np.ndarray:
        """conj(T), (JM, top rank). At the start the innovations are the samples themselves."""
        link, start = self.link, self.settings.first_projection
        columns = np.eye(link.vector_length, self.top_rank, dtype=np.complex128)
        if start == "code":
            for column in range(min(self.top_rank, link.antennas * link.delay_span)):
                delay, antenna = divmod(column, link.antennas)
                first = antenna * link.window + delay
                columns[:, column] = 0
                columns[first : first + link.gain, column] = link.codes[user].conj()
        elif start == "correlation":
            columns[:, 0] = 0
        return columns

    def _build(self, columns: np.ndarray, loading: float, average_loading: float) -> None:
        """For each user, start a filter of each rank from the leading `columns`, with w = [1, 0, ...]."""
        self._ranks = self._filter_ranks()
        users, length, top = columns.shape
        if not self.settings.has_spare_columns:
            weights, anchors = np.ones((2, users), np.complex128)
            inverses, sums = np.full(users, 1 / loading), block_zeros(1, length)
            self._filters: Filters | Column = Column(
                to_blocks(columns[:, :, 0]), weights, anchors, inverses, sums
            )
            return
        kept, count = np.arange(top) < np.array(self._ranks)[:, None, None], users * len(self._ranks)
        self._filters = Filters(
            projections=to_blocks((columns[:, None] * kept).reshape(count, length, top)),
            weights=to_blocks(np.eye(1, top).repeat(count, axis=0)),
            anchors=to_blocks(np.eye(1, top).repeat(count, axis=0)),
            reduced=_copies(new_factor(top, loading, self.settings.weight_floor), count),
            averaged=_copies(new_factor(top, average_loading), count),
            sums=block_zeros(len(kept), length, top),
            spare=block_zeros(SPARE_VECTORS, top),
            columns=block_zeros(top, length),
        )


def _copies(factor: np.ndarray, count: int) -> np.ndarray:
    copies = aligned_zeros((count, len(factor)))
    copies[:] = factor
    return copies
