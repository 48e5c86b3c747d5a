"""Small matrix work that costs less compiled than one call of NumPy does."""

import math

import numpy as np

from receiver.kernels.compiling import inlined, kernel


@kernel
def invert(matrix: np.ndarray) -> None:
    """Invert a Hermitian positive definite matrix in place, by Gauss-Jordan elimination.

    From about 24 rows on, this measures faster than `receiver.dsp.hermitian`.
    """
    size = len(matrix)
    row = np.empty(size, np.complex128)
    for pivot in range(size):
        scale = 1.0 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1.0
        for b in range(size):
            row[b] = complex(scale * matrix[pivot, b].real, scale * matrix[pivot, b].imag)
        for a in range(size):
            factor = matrix[a, pivot]
            matrix[a, pivot] = 0.0
            for b in range(size):
                matrix[a, b] -= factor * row[b]
        for b in range(size):
            matrix[pivot, b] = row[b]


@kernel
def chip_covariance(windows: np.ndarray, antennas: int) -> np.ndarray:
    """(J, J): the mean of y y^H over every chip of `windows`, (n, JM)."""
    window = np.uint64(windows.shape[1] // antennas)
    covariance = np.empty((antennas, antennas), np.complex128)
    for a in range(antennas):
        for b in range(a + 1):
            first, second = np.uint64(a) * window, np.uint64(b) * window
            real = imag = 0.0
            for i in range(len(windows)):
                for m in range(window):
                    x, y = windows[i, first + m], windows[i, second + m]
                    real += x.real * y.real + x.imag * y.imag
                    imag += x.imag * y.real - x.real * y.imag
            covariance[a, b] = complex(real, imag if a > b else 0.0) / (len(windows) * window)
            covariance[b, a] = covariance[a, b].conjugate()
    return covariance


@inlined
def whitened_power(inverse: np.ndarray, vector: np.ndarray) -> float:
    """v^H C^-1 v per antenna: a tap's power in units of the noise."""
    total = 0.0
    for a in range(len(vector)):
        row = 0j
        for b in range(a):
            row += inverse[a, b] * vector[b]
        row = 2.0 * row + inverse[a, a].real * vector[a]
        total += row.real * vector[a].real + row.imag * vector[a].imag
    return max(total, 0.0) / len(vector)


@inlined
def outlier_ratio(antennas: int) -> float:
    """A `whitened_power` that noise alone exceeds about once in 3000 times."""
    return 1.0 + 3.5 / math.sqrt(antennas) + 3.5 / antennas
