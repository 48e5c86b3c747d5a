"""Smooths a channel's measured taps over time, and finds how they drift in delay. Taps are (cells, J, D)."""

from functools import lru_cache

import numpy as np

from receiver.signals.cdma.uplink.plan import Basis

# Deviations, in cells, of the Gaussian windows that a line is fitted in. The last fits a constant to all.
WIDTHS = (0.8, 1.5, 3.0, 6.0, 12.0, 24.0, 1e3)
# The cells for which the latest taps serve, at each of those.
FORESEEN = (1, 1, 2, 6, 16, 1e3, 1e3)
# With fewer cells than this every width is tried, and otherwise only the last one and its neighbours.
_YOUNG = 24
# In samples: how far fading seems to move the paths, in the time for which they keep their gains.
_MIMICKED = 0.15


def smoothed(measured: np.ndarray, weights: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Each cell's taps as the other cells predict them, the best guess for the next cell, and the `level`.

    The taps must be whitened, and `weights` are the inverses of their variances. Of the widths next to
    `WIDTHS[level]`, that which predicts best is taken. Leaving a cell out makes that a fair test, and keeps
    its own noise out of its symbols' filter.
    """
    count, antennas, shapes = measured.shape
    flat, weights = (
        measured.reshape(count, -1).view(np.float32),
        weights.astype(np.float32) + np.float32(1e-9),
    )
    if count < 3:
        mean = (weights @ flat / weights.sum()).view(np.complex64).reshape(1, antennas, shapes)
        return mean.repeat(count, axis=0), mean[0], level
    trials = []
    near = range(max(level - 1, 0), min(level + 2, len(WIDTHS)))
    for trial in range(len(WIDTHS)) if count < _YOUNG else near:
        mixing = _mixing(weights, trial)
        fitted = mixing @ flat
        trials.append((float(weights @ np.square(fitted - flat).sum(axis=1)), -trial, mixing, fitted))
    _, chosen, mixing, fitted = min(trials, key=lambda trial: trial[:2])
    taps = fitted.view(np.complex64).reshape(measured.shape)
    variances = np.square(mixing) @ (1 / weights)
    # A Wiener filter over the delays: a channel has few paths, so most of its shapes hold only noise.
    rows = (taps * np.sqrt(weights / weights.sum() / antennas)[:, None, None]).reshape(-1, shapes)
    powers, axes = np.linalg.eigh(rows.conj().T @ rows)
    noise = float(weights @ variances / weights.sum())
    shrink = (axes * np.maximum(1 - noise / np.maximum(powers, 1e-30), 0.02)) @ axes.conj().T
    own = weights[-1] * variances[-1] / (1 + weights[-1] * variances[-1])
    return _times(taps, shrink), (taps[-1] + own * (measured[-1] - taps[-1])) @ shrink, -chosen


def _mixing(weights: np.ndarray, level: int) -> np.ndarray:
    """(cells, cells): the share of each column's cell in each row's estimate."""
    window, lags = _window(level, len(weights))
    shares = window * weights
    if level < len(WIDTHS) - 1:
        tilted = shares * lags
        # The slope is held back a little, so that a few cells on one side do not throw the line.
        spread = (tilted * lags).sum(axis=1) + np.float32(0.3) * shares.sum(axis=1)
        shares = shares - tilted * (tilted.sum(axis=1) / spread)[:, None]
    return shares / shares.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def _window(level: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    lags = np.subtract.outer(np.arange(count), np.arange(count)).astype(np.float32)
    window = np.exp(-np.minimum(0.5 * (lags / np.float32(WIDTHS[level])) ** 2, 20))
    return window * (lags != 0), lags


def drift(measured: np.ndarray, weights: np.ndarray, level: int, basis: Basis) -> tuple[float, float]:
    """The samples of delay that the whitened taps gain in a cell, and the information in that figure.

    Cells are compared only while the paths keep their gains, which `level` tells.
    """
    slopes, count = _times(measured, basis.slope), len(measured)
    flat, slopes = (each.reshape(count, -1).view(np.float32) for each in (measured, slopes))
    window, lags = _window(min(level + 1, len(WIDTHS) - 1), count)
    pairs = window * np.outer(weights, weights).astype(np.float32)
    # Products of different cells hold no noise on average.
    sensitivity = float(np.sum(pairs * lags**2 * (slopes @ slopes.T)))
    if sensitivity <= 0:
        return 0.0, 0.0
    rate = float(np.sum(pairs * lags * (flat @ slopes.T))) / sensitivity
    variance = float(np.mean(window @ weights)) / sensitivity + _MIMICKED**2 / (WIDTHS[level] * count)
    return rate, 1 / variance


def delayed(taps: np.ndarray, samples: np.ndarray, basis: Basis) -> np.ndarray:
    """Each cell's taps, later by a small part of a sample."""
    steps = samples.astype(np.float32)[:, None, None]
    first = _times(taps, basis.slope) * steps
    return taps + first + _times(first, basis.slope) * (steps / 2)


def profile(taps: np.ndarray, basis: Basis) -> np.ndarray:
    """The mean power at each of `basis.delays`."""
    return np.mean(np.abs(_times(taps, basis.pulses)) ** 2, axis=(0, 1))


def _times(taps: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (taps.reshape(-1, taps.shape[2]) @ matrix).reshape(*taps.shape[:2], -1)
