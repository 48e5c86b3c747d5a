"""Small Hermitian positive definite matrices, such as covariances across the antennas, inside kernels.

With R = L L^H, W = L^-1 whitens: R^-1 = W^H W. Large systems are quicker in `receiver.kernels.linalg`.
"""

import math

import numpy as np

from receiver.kernels.simd import lean


@lean
def invert_factor(matrix: np.ndarray, out: np.ndarray) -> None:
    """`out` = L^-1, where `matrix` = L L^H. The lower triangle of `matrix` is used up."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k].conjugate()
            matrix[i, j] = value * matrix[j, j].real if j < i else 1 / math.sqrt(max(value.real, 1e-200))
        for j in range(i + 1):
            value = 1.0 + 0j if j == i else 0j
            for k in range(j, i):
                value -= matrix[i, k] * out[k, j]
            out[i, j] = value * matrix[i, i].real


@lean
def inverse_from(whitener: np.ndarray, out: np.ndarray) -> None:
    """`out` = W^H W, for the W of `invert_factor`."""
    for i in range(len(out)):
        for j in range(i + 1):
            value = 0j
            for k in range(i, len(out)):
                value += whitener[k, i].conjugate() * whitener[k, j]
            out[j, i], out[i, j] = value.conjugate(), value
