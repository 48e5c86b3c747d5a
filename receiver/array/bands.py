"""The spectrum of a stretch of samples, and the antennas' covariance in each of its bands."""

from functools import lru_cache

import numpy as np
from scipy import fft

# This share of the stretch is tapered at either end, so that a strong tone stays in few bins.
RAMP = 1 / 16


def spectrum(samples: np.ndarray) -> np.ndarray:
    """(J, bins) complex64 from (J, n) samples, less their means. The mean of |bin|^2 is the power.

    Complex samples give n bins from -rate/2 up, half a bin off the usual grid, so that reversing them mirrors
    the spectrum about 0 Hz. Real samples give n/2 bins from 0 Hz up.
    """
    real, count = not np.iscomplexobj(samples), samples.shape[1]
    weights = _taper(count, True) ** 2
    mean = samples @ (weights / weights.sum()).astype(samples.dtype)
    tapered = (samples - mean[:, None]) * _taper(count, real)
    return fft.rfft(tapered)[:, :-1].copy() if real else fft.fft(tapered, overwrite_x=True)


def frequency(bins: float, count: int, real: bool) -> float:
    """In cycles a sample, of a place in a `spectrum` of `count` samples."""
    return bins / count if real else (bins + 0.5) / count - 0.5


def in_bands(spectra: np.ndarray, bands: int) -> np.ndarray:
    """(bands, J, width) complex128. A deep null needs double precision."""
    return spectra.reshape(len(spectra), bands, -1).transpose(1, 0, 2).astype(np.complex128, order="C")


def covariances(banded: np.ndarray) -> np.ndarray:
    """(bands, J, J) from (bands, J, width)."""
    return np.asarray(banded @ adjoint(banded) / banded.shape[2])


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """(..., J) real."""
    return matrices.diagonal(axis1=-2, axis2=-1).real


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Of covariances, loaded just enough to survive a stream that has no noise."""
    loading = 1e-9 * diagonals(matrices) + 1e-14 * diagonals(matrices).max() + 1e-200
    return np.linalg.inv(matrices + loading[..., None] * np.eye(matrices.shape[-1]))


def similarity(one: np.ndarray, other: np.ndarray) -> float:
    """The squared cosine of the angle between two spatial signatures."""
    return float(
        abs(np.vdot(one, other)) ** 2 / max((np.vdot(one, one) * np.vdot(other, other)).real, 1e-300)
    )


@lru_cache(maxsize=8)
def _taper(count: int, real: bool) -> np.ndarray:
    """Tukey's window at unit energy. For complex samples it also shifts the bins."""
    time = np.arange(count)
    window = (
        np.sin(np.pi / 2 * np.minimum(np.minimum(time + 0.5, count - 0.5 - time) / (RAMP * count), 1)) ** 2
    )
    window /= np.linalg.norm(window)
    if real:
        return window.astype(np.float32)
    return (window * np.exp(1j * np.pi * time * (1 - 1 / count))).astype(np.complex64)
