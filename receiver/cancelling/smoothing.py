"""Smooths noisy estimates of a channel with no prior knowledge of its paths or of how fast they fade."""

from functools import lru_cache

import numpy as np
from scipy import fft

# A band is kept once its power is this many standard deviations above that of noise.
_SIGNIFICANCE = 3.0
_WIDEST_BAND = 8


def smoothed_taps(taps: np.ndarray) -> np.ndarray:
    """(blocks, antennas, delays) complex64, most of whose delays hold noise alone.

    This is block James-Stein shrinkage of the cosine transform over time. Each delay keeps the bands of
    Doppler in which it stands above the noise, so every path fades at its own rate.
    """
    cosines, (starts, widths) = _cosines(len(taps)), _bands(len(taps))
    parts = cosines @ np.ascontiguousarray(taps).view(np.float32).reshape(len(taps), -1)
    in_band = np.repeat(np.diag(1 / widths), widths, axis=1).astype(np.float32)
    squares = (in_band @ parts**2).reshape(len(starts), *taps.shape[1:], 2)
    power = squares[..., 0] + squares[..., 1]
    # Other transmitters' codes repeat, and raise the floor in some bands, so each band has its own.
    noise = np.sort(power)[..., taps.shape[2] // 2, None] / _median_of_mean(widths)[:, None, None]
    ratio = (power / np.maximum(noise, 1e-30)).mean(axis=1)
    ratio[:, 1:-1] = ratio[:, 1:-1] / 2 + (ratio[:, :-2] + ratio[:, 2:]) / 4
    gains = _shrinkage(ratio, 1.5 * taps.shape[1] * widths[:, None])
    parts *= np.repeat(np.tile(np.repeat(gains, 2, axis=1), taps.shape[1]), widths, axis=0)
    return (cosines.T @ parts).view(np.complex64).reshape(taps.shape)


def smoothed_series(values: np.ndarray, noise: float) -> np.ndarray:
    """The same for one (n,) series in white noise of a known power."""
    # The series is mirrored up to a length that transforms quickly.
    size = fft.next_fast_len(len(values), real=True)
    spectrum = fft.dct(np.concatenate([values, values[::-1][: size - len(values)]]), norm="ortho")
    starts, widths = _growing_bands(size)
    power = np.add.reduceat(np.abs(spectrum) ** 2, starts) / widths
    spectrum *= np.repeat(_shrinkage(power / noise, widths), widths)
    return fft.idct(spectrum, norm="ortho")[: len(values)]


def _shrinkage(ratio: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The gain for a mean of `count` powers that is `ratio` times the noise."""
    ratio = np.maximum(ratio, 1e-9)
    excess = np.clip((ratio - 1) * np.sqrt(count) / _SIGNIFICANCE - 1, 0, 1)
    return (excess * (1 - 1 / ratio)).astype(np.float32)


@lru_cache(maxsize=8)
def _cosines(count: int) -> np.ndarray:
    """As a product, the transform is as fast at any length."""
    return fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="ortho")


@lru_cache(maxsize=8)
def _growing_bands(count: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.unique(np.geomspace(1, count + 1, 24)[:-1].astype(int)) - 1
    return starts, np.diff([*starts, count])


def _bands(count: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.array([0, 1, 2, 4, *range(_WIDEST_BAND, count, _WIDEST_BAND)])
    starts = starts[starts < count]
    return starts, np.diff([*starts, count])


def _median_of_mean(count: np.ndarray) -> np.ndarray:
    """The median of a mean of `count` unit exponentials, by Wilson and Hilferty's approximation."""
    return (1 - 1 / (9 * count)) ** 3
