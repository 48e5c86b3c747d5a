"""The noise under the emitters, without ever having heard it alone."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from receiver.array.bands import RAMP, diagonals, inverses
from receiver.emitters.passband import Passband
from receiver.stream import StreamInfo

# Between pulses and beside a sweep, the noise is read from this quantile of the cells.
_QUANTILE, _FRAMES = 0.2, (16, 128)
_TRUNCATED_MEAN = 2 * special.gammainc(3, 4) / special.gammainc(2, 4)
_BALANCE_BANDS, _BALANCE_ROUNDS = 16, 4
# An eigenvalue belongs to an emitter if it is this many times the largest that noise gives.
_MARGIN = 1.25


class Noise(NamedTuple):
    """Antenna j has the noise `levels[band] * balance[j]`. `floor` is the most that could be the radio's own.

    `shared` is how many emitters a band may hold.
    """

    balance: np.ndarray
    levels: np.ndarray
    floor: np.ndarray
    shared: np.ndarray


class NoiseMeter:
    """Remembers the shape of the radio's noise, and the balance of its antennas."""

    def __init__(self, info: StreamInfo) -> None:
        self._passband = Passband.of(info)
        self._balance: np.ndarray | None = None
        self._earlier: tuple[np.ndarray, np.ndarray] | None = None

    def measure(self, spectra: np.ndarray, covariance: np.ndarray) -> Noise:
        """From (J, bins) `spectra` and their (bands, J, J) `covariance`."""
        bands, size = covariance.shape[:2]
        if size == 1:
            balance, shared = np.ones(1), np.ones(bands, int)
            levels = _between_bursts(spectra[0], covariance[:, 0, 0].real)
        else:
            snapshots = spectra.shape[1] // bands
            balance, levels, shared, quietest = _factors(covariance, snapshots, self._balance)
            self._balance = balance
            # With no antenna to spare, the smallest eigenvalue may be an emitter's too.
            if np.mean(shared >= size - 1) > 0.25:
                rows = (quietest / np.sqrt(balance)).astype(np.complex64)
                quiet = np.einsum("bj,jbk->bk", rows, spectra.reshape(size, bands, -1))
                levels = _between_bursts(quiet.ravel(), levels)
        levels = np.maximum(levels, 1e-9 * covariance[:, 0, 0].real.mean() + 1e-30)
        smooth = np.maximum(levels, np.convolve(np.pad(levels, 2, "edge"), np.full(5, 0.2), "valid"))
        floor = self._passband.under_humps(smooth)
        # A hump that was not there before is no part of the radio, however wide it is.
        if self._earlier is not None and len(self._earlier[0]) == bands:
            old_floor, old_levels = self._earlier
            gains = np.sort((smooth / old_levels)[old_levels >= 0.5 * old_floor.min()])
            expected = old_floor * gains[len(gains) // 10] if len(gains) else floor
            floor = np.where(floor > 2.5 * expected, expected, floor)
        self._earlier = floor, np.minimum(smooth, floor)
        hump = levels > 1.5 * floor
        return Noise(
            balance, np.where(hump, floor, levels), floor, np.where(hump & (shared > 0), size, shared)
        )


def _factors(covariance: np.ndarray, snapshots: int, balance: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Factor analysis of (bands, J, J) covariances, from an earlier `balance` if there is one.

    Returns the balance, and for each band its level, its number of emitters and the beam that hears least.
    Scaled by what the other antennas cannot predict of each, noise has no eigenvalue over one, however
    unequal the antennas are. That is Guttman's bound on the number of factors, and it never counts too many.
    """
    size = covariance.shape[1]
    ratio = min(size / snapshots, 0.5)
    edge = _MARGIN * (1 + math.sqrt(ratio)) ** 2
    scale = np.sqrt(diagonals(inverses(covariance)))
    shared = (
        np.linalg.eigvalsh(covariance * scale[:, :, None] * scale[:, None, :]) > edge / (1 - ratio)
    ).sum(axis=1)
    shared = np.minimum(shared, size - 1)
    if balance is None:
        balance = np.sqrt(np.median(diagonals(covariance), axis=0))
    some = slice(None, None, max(len(covariance) // _BALANCE_BANDS, 1))
    for _ in range(_BALANCE_ROUNDS):
        values, vectors, free, levels = _split(covariance[some], balance, shared[some], edge)
        weights = abs(vectors) ** 2 * free[:, None, :]
        excess = (weights * (values / levels[:, None])[:, None, :]).sum(axis=(0, 2))
        balance = balance * (excess + 1e-3) / (weights.sum(axis=(0, 2)) + 1e-3)
        balance /= balance.mean()
    _, vectors, free, levels = _split(covariance, balance, shared, edge)
    return balance, levels, np.where(shared, size - free.sum(axis=1), 0), vectors[:, :, 0].conj()


def _split(
    covariance: np.ndarray, balance: np.ndarray, shared: np.ndarray, edge: float
) -> tuple[np.ndarray, ...]:
    """The balanced eigenvalues and eigenvectors, which of them are noise, and its level in each band."""
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(balance, balance)))
    values = np.maximum(values, 1e-13 * values.max() + 1e-200)
    counts = np.arange(1, len(balance) + 1)
    means = np.cumsum(values, axis=1) / counts
    free = counts <= len(balance) - shared[:, None]
    # The bound may miss an emitter that is weak, or near another.
    free[:, 1:] &= (values[:, 1:] < 1.3 * edge * means[:, :-1]) | (shared[:, None] == 0)
    free = np.logical_and.accumulate(free, axis=1)
    return values, vectors, free, means[np.arange(len(means)), free.sum(axis=1) - 1]


def _between_bursts(spectrum: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The (bands,) `levels` of one (bins,) `spectrum`, less whatever is there only part of the time."""
    wave = fft.ifft(spectrum, norm="ortho")[round(RAMP * len(spectrum)) : -round(RAMP * len(spectrum))]
    for points in _FRAMES:
        window = np.hanning(points + 2)[1:-1].astype(np.float32)
        frames = wave[: len(wave) // points * points].reshape(-1, points)
        frames = frames[:: max(len(frames) // 512, 1) | 1]
        if len(frames) < 24:
            continue
        cells = abs(fft.fft(frames * window)) ** 2
        # Two frames together spread less, so that the quantile is steadier.
        cells = np.sort(cells[1:] + cells[:-1], axis=0)
        low = cells[int(_QUANTILE * len(cells))] / special.gammaincinv(2, _QUANTILE)
        # The quantile is lifted by the cells that are taken. The mean of those under twice the noise is not.
        for _ in range(2):
            under = cells < 4 * low
            low = (cells * under).sum(axis=0) / np.maximum(under.sum(axis=0), 1) / _TRUNCATED_MEAN
        low *= (1 - 1.25 * RAMP) / float(window @ window)
        low = (2 * low + np.roll(low, 1) + np.roll(low, -1)) / 4
        low = np.interp(
            (np.arange(len(levels)) + 0.5) / len(levels), np.arange(points) / points, low, period=1
        )
        levels = np.where(low * (1.25 + 4 / math.sqrt(len(cells))) < levels, low, levels)
    return levels
