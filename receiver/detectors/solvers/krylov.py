"""The Krylov space of R and p, in which both MSWF and AVF find their filters.

Lanczos's process gives it an orthonormal basis Q in which R is real and tridiagonal and p is
|p| times the first unit vector. So a filter of any rank is Q times a few real coefficients, and a
detector need only say how those follow from the tridiagonal matrix.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.guard import alarmed, guard_step, likeliest_symbol
from receiver.detectors.core.ranked import RankedDetector
from receiver.detectors.core.settings import AUTO, LeastSquaresSettings
from receiver.detectors.solvers.correlations import (
    CROSS,
    INPUT,
    REFERENCE_ENERGY,
    WEIGHT,
    Correlations,
    correlate,
    explained_share,
    least_pivot,
    rescale,
)
from receiver.detectors.solvers.factor import new_factor
from receiver.detectors.solvers.lanczos import lanczos
from receiver.detectors.solvers.vectors import dot, put_vector
from receiver.detectors.tuning.detector import CorrelationDetector
from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.linalg import squared
from receiver.kernels.split_complex import block_zeros, from_blocks
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE, STOPPING, SUFFICIENT, RankSelector
from receiver.rank.settings import GrowingRankSettings
from receiver.settings import setting

# Room in `Krylov.numbers`: R's least eigenvalue for each unit of the newest vector's weight, or 0 to fill
# the whole basis; the share of the references that the highest rank explains; and the design's own setting.
# While the stream is young, the last is the weight of each rank's fit to the past as evidence.
_FLOOR, EXPLAINED, OPTION, _FIT_SAY = range(4)
# A stage whose power is below this share of the strongest one's is rounding noise.
_SINGULAR = 1e-14
# An automatic rank is compared with the full one when the stream has grown by half, or after these symbols.
_FEWEST_UNCHECKED, _MOST_UNCHECKED = 4, 128
# A cap binds if the full rank fits the past with this much more SNR, in this share of the checks.
_BINDING_LOSS, _BINDING_SHARE = 1.26, 0.25
_OVERFITTING = 1.02


class KrylovSettings(GrowingRankSettings, LeastSquaresSettings):
    solve_every: int = setting(
        1, "Symbols between solutions of the filter; 1 is exact", unit="symbols", live=True, ge=1, le=100_000
    )


class Krylov(NamedTuple):
    """`basis` is the stack of Q's columns, and Q^H R Q has `diagonal` and, from entry 1, `beside`.

    `beside[0]` is |p|. Row d - 1 of `coefficients` is the filter of rank d in the basis, and entry d - 1 of
    `novelty` is the stopping rule's evidence. `counts` is the size of the basis, and its age in symbols.
    `scales` takes each rank's output to the one with the least squared error. `scratch` is two rows for
    the design's own use.
    """

    basis: np.ndarray
    diagonal: np.ndarray
    beside: np.ndarray
    coefficients: np.ndarray
    novelty: np.ndarray
    scales: np.ndarray
    counts: np.ndarray
    numbers: np.ndarray
    scratch: np.ndarray


# Fills `coefficients` and `novelty` from the tridiagonal matrix of the given size.
Design = Callable[[Correlations, Krylov, int], None]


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
        if len(self._space.novelty) != self.top_rank or (space.numbers != self._space.numbers)[::2].any():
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
            [self._floor * (self.rule == "sufficient"), 0.0, self._design_option(), self._fit_say]
        )
        return Krylov(
            block_zeros(size, length), np.zeros(size), np.zeros(size), np.zeros((top, size)),
            np.zeros(top), np.ones(top), np.zeros(2, np.int64), numbers, np.zeros((2, size)),
        )  # fmt: skip

    @property
    def _fit_say(self) -> float:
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
        self._space.numbers[_FLOOR] = self._floor * (self.rule == "sufficient")

    def _check(self) -> None:
        """Factorise R, for its floor and for what the full rank would give."""
        length = self.link.vector_length
        factor = new_factor(length, 1.0)
        full = explained_share(self._running, factor, rescale(self._running, factor, length, 1.0, 0.0))
        self._set_floor(factor)
        self._space.numbers[_FIT_SAY] = self._fit_say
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
        overfits = self.rule != "stopping" and sums[-1] > _OVERFITTING * sums.min() < 0.5 * selector.weight
        return failing and not overfits


@kernel
def build_basis(running: Correlations, space: Krylov) -> int:
    """Start a new basis from the running R and p, and return its size."""
    size = lanczos(
        running.matrix, running.stack, CROSS, space.basis, space.diagonal, space.beside,
        running.sums[REFERENCE_ENERGY], space.numbers[_FLOOR] * running.sums[WEIGHT],
    )  # fmt: skip
    space.counts[0], space.counts[1] = size, 0
    return size


@kernel
def conjugate_gradients(running: Correlations, space: Krylov, size: int, skipped: int) -> None:
    """Fill the design with the least-squares filter of each number of stages, less the first `skipped`.

    In the Lanczos basis, each step is one row of Gaussian elimination.
    """
    alpha, beta, w, work = space.diagonal, space.beside, space.coefficients, space.scratch
    pivot = rest = strongest = inside = 0.0
    rows = 0
    for d in range(size):
        ratio = beta[d] / pivot if d else 0.0
        pivot, rest = alpha[d] - ratio * beta[d], -ratio * rest if d else beta[0]
        strongest = max(strongest, alpha[d])
        if not pivot > _SINGULAR * strongest:
            break
        step, row, before = rest / pivot, max(d - skipped, 0), max(d - skipped - 1, 0)
        for k in range(d):
            work[0, k] *= -ratio
            w[row, k] = w[before, k] + step * work[0, k]
        work[0, d], w[row, d] = 1.0, step
        for k in range(d + 1, size):
            w[row, k] = 0.0
        # Before it is orthogonalised, column d is R times column d - 1, whose coordinates are known.
        space.novelty[row] = beta[d] / math.sqrt(inside + beta[d] ** 2)
        inside = alpha[d] ** 2 + (beta[d] ** 2 if d else 0.0)
        rows = row + 1
    repeat_last(space, rows, len(w))
    space.numbers[EXPLAINED] = w[-1, 0] * beta[0] / running.sums[REFERENCE_ENERGY] if rows else 0.0


@kernel
def repeat_last(space: Krylov, designed: int, end: int) -> None:
    """Ranks beyond those `designed`, up to `end`, have nothing to add: they share the last filter."""
    for d in range(designed, end):
        space.novelty[d], space.scales[d] = 0.0, space.scales[max(d - 1, 0)]
        for k in range(space.counts[0]):
            space.coefficients[d, k] = space.coefficients[d - 1, k] if d else 0.0


@kernel
def _project(running: Correlations, space: Krylov, reduced: np.ndarray) -> None:
    for k in range(space.counts[0]):
        reduced[k] = dot(space.basis, k, running.stack, INPUT)


@kernel
def _output(space: Krylov, reduced: np.ndarray, rank: int) -> complex:
    real = imag = 0.0
    for k in range(space.counts[0]):
        real += space.coefficients[rank - 1, k] * reduced[k].real
        imag += space.coefficients[rank - 1, k] * reduced[k].imag
    return complex(real, imag)


@kernel
def _weigh_ranks(space: Krylov, reduced: np.ndarray, reference: complex, port: RankPort, symbol: int) -> None:
    for rank in range(port.lowest, port.top + 1):
        if port.rule == STOPPING:
            port.evidence[symbol, rank - 1] = space.novelty[rank - 1]
        else:
            scale = space.scales[rank - 1] if port.rule == SUFFICIENT else 1.0
            port.evidence[symbol, rank - 1] = squared(reference - scale * _output(space, reduced, rank))
    if port.rule == SUFFICIENT and space.numbers[_FIT_SAY]:
        top = space.scales[-1] * space.coefficients[-1, 0] + 1e-300
        say = space.numbers[_FIT_SAY] * (top > 1e-300)
        for d in range(port.lowest - 1, port.top):
            unexplained = (1.0 - space.scales[d] * space.coefficients[d, 0] / top) * space.numbers[EXPLAINED]
            port.evidence[symbol, d] = port.evidence[symbol, port.top - 1] + say * unexplained
    submit_evidence(port, symbol)


@inlined
def detect(
    design: Design, vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray,
    port: RankPort, running: Correlations, space: Krylov, forgetting: float, solve_every: int,
) -> int:  # fmt: skip
    """The stream loop. The errors before the update are the leave-one-out ones: no filter has seen r yet."""
    reduced = np.zeros(len(space.basis), np.complex128)
    after_update = port.rule == EXTENDED or port.rule == MULTIPLE or port.rule == STOPPING
    for i in range(len(vectors)):
        put_vector(running.stack, INPUT, vectors, i)
        _project(running, space, reduced)
        estimates[i], reference = guard_step(
            guard, _output(space, reduced, rank_in_use(port, i)), known[i, 0]
        )
        if alarmed(guard):
            return i + 1
        if port.rule == SUFFICIENT:
            # The decisions of the rank in use would speak for that rank, however poor it had become.
            symbol = likeliest_symbol(guard, _output(space, reduced, port.top), known[i, 0])
            _weigh_ranks(space, reduced, symbol, port, i)
        elif port.rule != FIXED and not after_update:
            _weigh_ranks(space, reduced, reference, port, i)
        correlate(running, reference, forgetting)
        space.counts[1] += 1
        if space.counts[1] >= solve_every or space.counts[0] == 0:
            design(running, space, build_basis(running, space))
            if after_update:
                if port.rule != STOPPING:
                    _project(running, space, reduced)
                _weigh_ranks(space, reduced, reference, port, i)
    return len(vectors)
