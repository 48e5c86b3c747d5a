"""Sum, load and solve the covariances of the synchroniser's estimators."""

import numpy as np
from scipy.linalg import lapack

from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import ZERO, back_substitute, cell, factorise, set_cell
from receiver.kernels.simd import LANES
from receiver.kernels.split_complex import BLOCK

# Covariances are summed in single precision; this much loading hides their rounding.
_LOADING = 5e-6


def outer_sum(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over rows of left right^H."""
    if left is not right:
        return left.T @ right.conj()
    # NumPy multiplies a real matrix by its own transpose in half the time.
    parts = np.ascontiguousarray(left).view(left.real.dtype)
    gram, whole = parts.T @ parts, np.empty((left.shape[1],) * 2, left.dtype)
    _join_parts(gram, whole)
    return whole


@kernel
def _join_parts(gram: np.ndarray, whole: np.ndarray) -> None:
    for row in range(len(whole)):
        real, imag = gram[2 * row], gram[2 * row + 1]
        for k in range(len(whole)):
            whole[row, k] = complex(real[2 * k] + imag[2 * k + 1], imag[2 * k] - real[2 * k + 1])


def solve_loaded(
    covariance: np.ndarray, right: np.ndarray, loading: float = _LOADING, ridge: float = 0.0
) -> np.ndarray:
    """`loaded(covariance)^-1 right`, by Cholesky's method unless rounding rules that out."""
    _, solution, failed = lapack.zposv(
        loaded(covariance, loading, ridge), right, lower=True, overwrite_a=True
    )
    return np.linalg.solve(loaded(covariance, loading, ridge), right) if failed else solution


def solve_one(covariance: np.ndarray, right: np.ndarray, ridge: float) -> np.ndarray:
    """`solve_loaded` for one (n,) vector. On matrices this small LAPACK takes several times as long."""
    solution = right.astype(np.complex128)
    solved = _solve_one(covariance, _added(covariance, _LOADING, ridge), solution)
    return solution if solved else solve_loaded(covariance, right, ridge=ridge)


@kernel
def _solve_one(covariance: np.ndarray, added: np.ndarray, vector: np.ndarray) -> bool:
    length, size = len(vector), (len(vector) + LANES - 1) & -LANES
    system, column = np.zeros((size, 2 * size + BLOCK)), np.zeros((size, BLOCK))
    for row in range(length):
        for k in range(row + 1, length):
            set_cell(system, row, k, complex(covariance[row, k]))
        set_cell(system, row, row, complex(covariance[row, row].real + added[row]))
        set_cell(system, row, size, vector[row])
    for row in range(length, size):
        set_cell(system, row, row, 1 + 0j)
    if not factorise(system):
        return False
    for row in range(length):
        set_cell(column, row, ZERO, cell(system, row, size))
    back_substitute(system, column)
    for row in range(length):
        vector[row] = cell(column, row, ZERO)
    return True


def invert_loaded(covariance: np.ndarray, loading: float) -> np.ndarray:
    """`loaded(covariance)^-1`, likewise."""
    factor, failed = lapack.zpotrf(loaded(covariance, loading), lower=True, overwrite_a=True)
    if failed:
        return np.linalg.inv(loaded(covariance, loading))
    half = lapack.zpotri(factor, lower=True, overwrite_c=True)[0]
    return half + half.conj().T - np.diag(half.diagonal().real)


def loaded(covariance: np.ndarray, loading: float = _LOADING, ridge: float = 0.0) -> np.ndarray:
    """A complex128 copy that can be inverted, even with dead or duplicated antennas.

    The diagonal grows by the share `loading` of itself, and by `ridge`.
    """
    result = covariance.astype(np.complex128, order="F")
    result.flat[:: len(result) + 1] += _added(covariance, loading, ridge)
    return result


def _added(covariance: np.ndarray, loading: float, ridge: float) -> np.ndarray:
    power = covariance.diagonal().real.astype(float)
    return loading * power + (1e-12 * power.sum() / len(power) + 1e-30 + ridge)
