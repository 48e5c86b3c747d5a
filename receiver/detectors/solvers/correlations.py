"""The running covariance R and cross-correlation p, from which a filter can be solved at any time.

    R = forgetting R + r r^H, from `loading` times I        p = forgetting p + conj(d) r

The past is never multiplied down. The weight of each new vector grows instead, which is the same
up to a common scale that no filter depends on, and saves a third of the update.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.detectors.solvers.factor import pivots_of, set_factor
from receiver.detectors.solvers.hermitian import add_outer, load_and_unpack, lower_triangle, new_hermitian
from receiver.detectors.solvers.substitution import forward_substitute
from receiver.detectors.solvers.vectors import add_scaled, copy_scaled, energy
from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.linalg import ZERO, cell, factorise, set_cell, squared
from receiver.kernels.split_complex import block_zeros, from_blocks

INPUT, CROSS, _WEIGHTED = range(3)
WEIGHT, REFERENCE_ENERGY, _PULL_ENERGY = range(3)

_HEAVIEST = 1e12
# Keeps the factor of a review definite when the loading is next to nothing.
_RIDGE = 1e-11
# What a dead antenna leaves behind becomes zero before it can become subnormal, which is slow.
_NEGLIGIBLE = 1e-60


class Correlations(NamedTuple):
    """`matrix` is R in half storage. `stack` holds the newest vector at INPUT, and p at CROSS.

    `sums[REFERENCE_ENERGY]` is the weighted sum of |d|^2, on the scale of R and p. A loading that pulls
    towards w0 counts as vectors too, whose references have the energy delta |w0|^2.
    """

    matrix: np.ndarray
    stack: np.ndarray
    sums: np.ndarray


def new_correlations(length: int, loading: float) -> Correlations:
    return Correlations(new_hermitian(length, loading), block_zeros(3, length), np.array([1.0, 0.0, 0.0]))


def dense_correlations(running: Correlations, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower triangle of R, (length, length), and p, (length,), with the newest vector's weight 1."""
    scale = 1.0 / running.sums[WEIGHT]
    return lower_triangle(running.matrix, length) * scale, from_blocks(running.stack, length)[CROSS] * scale


@kernel
def correlate(running: Correlations, reference: complex, forgetting: float) -> None:
    """Take in the vector at INPUT and its reference symbol."""
    matrix, stack, sums = running
    if sums[WEIGHT] > _HEAVIEST:
        _multiply(matrix, 1.0 / sums[WEIGHT])
        _multiply(stack[CROSS], 1.0 / sums[WEIGHT])
        _multiply(sums, 1.0 / sums[WEIGHT])
    weight = sums[WEIGHT] = sums[WEIGHT] / forgetting
    sums[REFERENCE_ENERGY] += weight * squared(reference)
    add_scaled(stack, CROSS, weight * reference.conjugate(), stack, INPUT)
    copy_scaled(stack, _WEIGHTED, math.sqrt(weight), stack, INPUT)
    add_outer(matrix, stack, _WEIGHTED)


@kernel
def rescale(
    running: Correlations, factor: np.ndarray, length: int, discount: float, extra: float
) -> np.ndarray:
    """R <- discount R + extra I, and p <- discount p. Fills `factor`, and returns conj(p) as a stack."""
    matrix, stack, sums = running
    weight = sums[WEIGHT] = sums[WEIGHT] / discount
    size = stack.shape[1] // 2
    upper, cross = np.zeros((size, 2 * size)), np.zeros((1, 2 * size))
    load_and_unpack(matrix, length, extra * weight, 1.0 / weight, upper)
    for k in range(size):
        set_cell(upper, k, k, cell(upper, k, k) * (1.0 + _RIDGE) + _RIDGE)
        set_cell(cross, ZERO, k, cell(stack, ZERO + CROSS, k).conjugate() * (1.0 / weight))
    if factorise(upper):
        set_factor(factor, upper)
    return cross


@kernel
def least_pivot(factor: np.ndarray, length: int) -> float:
    """The least of a factor's D, which is a little above the least eigenvalue."""
    largest = 0.0
    for k in range(length):
        largest = max(largest, factor[pivots_of(factor) + k])
    return 1.0 / largest


@kernel
def explained_share(running: Correlations, factor: np.ndarray, cross: np.ndarray) -> float:
    """The share of the references' energy that R^-1 p explains, from what `rescale` gave."""
    solved = cross.copy()
    forward_substitute(factor, solved[0])
    explained = 0.0
    for k in range(cross.shape[1] // 2):
        explained += squared(cell(solved, ZERO, k)) / factor[pivots_of(factor) + k]
    return explained * running.sums[WEIGHT] / (running.sums[REFERENCE_ENERGY] + _NEGLIGIBLE)


@kernel
def set_cross(running: Correlations, cross: np.ndarray, pull: np.ndarray, loading: float) -> None:
    """Take conj(p) back from `rescale`, now that it holds `pull`, which is `loading` times conj(w0)."""
    _, stack, sums = running
    for k in range(stack.shape[1] // 2):
        set_cell(stack, ZERO + CROSS, k, cell(cross, ZERO, k).conjugate() * sums[WEIGHT])
    pulled = sums[WEIGHT] * energy(pull, ZERO) / (loading + _NEGLIGIBLE)
    sums[REFERENCE_ENERGY] += pulled - sums[_PULL_ENERGY]
    sums[_PULL_ENERGY] = pulled


@inlined
def _multiply(values: np.ndarray, factor: float) -> None:
    for i in range(len(values)):
        values[i] = values[i] * factor if abs(values[i]) > _NEGLIGIBLE else 0.0
