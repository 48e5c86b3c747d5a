"""The Krylov space of R and p, in which both MSWF and AVF find their filters.

Lanczos's process gives it an orthonormal basis Q in which R is real and tridiagonal and p is
|p| times the first unit vector. So a filter of any rank is Q times a few real coefficients, and a
detector need only say how those follow from the tridiagonal matrix.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from receiver.detectors.core.guard import alarmed, guard_step, likeliest_symbol
from receiver.detectors.solvers.correlations import (
    CROSS,
    INPUT,
    REFERENCE_ENERGY,
    WEIGHT,
    Correlations,
    correlate,
)
from receiver.detectors.solvers.lanczos import lanczos
from receiver.detectors.solvers.vectors import dot, put_vector
from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.linalg import squared
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE, STOPPING, SUFFICIENT

# Room in `Krylov.numbers`: R's least eigenvalue for each unit of the newest vector's weight, or 0 to fill
# the whole basis; the share of the references that the highest rank explains; and the design's own setting.
# While the stream is young, the last is the weight of each rank's fit to the past as evidence.
FLOOR, EXPLAINED, OPTION, FIT_WEIGHT = range(4)
# A stage whose power is below this share of the strongest one's is rounding noise.
_SINGULAR = 1e-14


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


@kernel
def build_basis(running: Correlations, space: Krylov) -> int:
    """Start a new basis from the running R and p, and return its size."""
    size = lanczos(
        running.matrix, running.stack, CROSS, space.basis, space.diagonal, space.beside,
        running.sums[REFERENCE_ENERGY], space.numbers[FLOOR] * running.sums[WEIGHT],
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
    if port.rule == SUFFICIENT and space.numbers[FIT_WEIGHT]:
        top = space.scales[-1] * space.coefficients[-1, 0] + 1e-300
        weight = space.numbers[FIT_WEIGHT] * (top > 1e-300)
        for d in range(port.lowest - 1, port.top):
            unexplained = (1.0 - space.scales[d] * space.coefficients[d, 0] / top) * space.numbers[EXPLAINED]
            port.evidence[symbol, d] = port.evidence[symbol, port.top - 1] + weight * unexplained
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
