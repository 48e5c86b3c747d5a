"""Smooths noisy estimates of a channel with no prior knowledge of its paths or of how fast they fade."""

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
    spectrum = fft.dct(taps, axis=0, norm="ortho")
    starts, widths = _bands(len(taps))
    power = np.add.reduceat(spectrum.real**2 + spectrum.imag**2, starts) / widths[:, None, None]
    # Other transmitters' codes repeat, and raise the floor in some bands, so each band has its own.
    noise = np.median(power, axis=2, keepdims=True) / _median_of_mean(widths)[:, None, None]
    ratio = (power / np.maximum(noise, 1e-30)).mean(axis=1)
    ratio[:, 1:-1] = ratio[:, 1:-1] / 2 + (ratio[:, :-2] + ratio[:, 2:]) / 4
    gains = _shrinkage(ratio, 1.5 * taps.shape[1] * widths[:, None])
    spectrum *= np.repeat(gains, widths, axis=0)[:, None, :]
    return fft.idct(spectrum, axis=0, norm="ortho", overwrite_x=True)


def smoothed_series(values: np.ndarray, noise: float) -> np.ndarray:
    """The same for one (n,) series in white noise of a known power."""
    spectrum = fft.dct(values, norm="ortho")
    edges = np.unique(np.geomspace(1, len(values) + 1, 24).astype(int)) - 1
    widths = np.diff([*edges[:-1], len(values)])
    power = np.add.reduceat(np.abs(spectrum) ** 2, edges[:-1]) / widths
    return fft.idct(spectrum * np.repeat(_shrinkage(power / noise, widths), widths), norm="ortho")


def _shrinkage(ratio: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The gain for a mean of `count` powers that is `ratio` times the noise."""
    ratio = np.maximum(ratio, 1e-9)
    excess = np.clip((ratio - 1) * np.sqrt(count) / _SIGNIFICANCE - 1, 0, 1)
    return (excess * (1 - 1 / ratio)).astype(np.float32)


def _bands(count: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.array([0, 1, 2, 4, *range(_WIDEST_BAND, count, _WIDEST_BAND)])
    starts = starts[starts < count]
    return starts, np.diff([*starts, count])


def _median_of_mean(count: np.ndarray) -> np.ndarray:
    """The median of a mean of `count` unit exponentials, by Wilson and Hilferty's approximation."""
    return (1 - 1 / (9 * count)) ** 3
