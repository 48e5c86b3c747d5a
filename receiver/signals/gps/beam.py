"""The tracker's own beam, which keeps jammers out of its loops."""

import numpy as np

from receiver.dsp.hermitian import invert_factor
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import inner, squared

_COVARIANCE_PERIODS = 8
# One sample in this many is enough to measure the covariance.
_STRIDE = 4


@kernel
def form_beam(period: np.ndarray, signature: np.ndarray, covariance: np.ndarray, weights: np.ndarray) -> None:
    """Fill the (J,) factors that pass the signature s with unit gain and as little else as can be.

    They are the conjugate of R^-1 s / (s^H R^-1 s). The (2J, n) planes of one `period` update the upper
    triangle of the running covariance R.
    """
    antennas, count = len(signature), (period.shape[1] + _STRIDE - 1) // _STRIDE
    power = inner(signature, signature, antennas).real
    if antennas == 1:
        weights[0] = signature[0].conjugate() * (1 / power)
        return
    planes = np.empty((2 * antennas, count))
    for k in range(2 * antennas):
        for n in range(count):
            planes[k, n] = period[k, _STRIDE * n]
    # Loading covers dead antennas, and keeps a signal far above the noise from nulling itself.
    loading, system = 0.1 * power, np.empty((antennas, antennas), np.complex128)
    for i in range(antennas):
        for k in range(i, antennas):
            a, b, c, d = planes[2 * i], planes[2 * i + 1], planes[2 * k], planes[2 * k + 1]
            real = imag = 0.0
            for n in range(count):
                real += a[n] * c[n] + b[n] * d[n]
                imag += b[n] * c[n] - a[n] * d[n]
            change = complex(real, imag) * (1 / max(count, 1)) - covariance[i, k]
            covariance[i, k] += change * (1 / _COVARIANCE_PERIODS)
            system[k, i] = covariance[i, k].conjugate()
        loading += 1e-11 * covariance[i, i].real
    for i in range(antennas):
        system[i, i], weights[i] = system[i, i] + loading, 0
    whitener, gain = np.empty_like(system), 0.0
    invert_factor(system, whitener)
    for i in range(antennas):
        white = 0j
        for k in range(i + 1):
            white += whitener[i, k] * signature[k]
        gain += squared(white)
        for k in range(i + 1):
            weights[k] += whitener[i, k] * white.conjugate()
    for i in range(antennas):
        weights[i] *= 1 / gain
