"""Finds by how many samples the antennas' streams are out of step."""

import math

import numpy as np
from scipy import fft

from receiver.array import bands

LONGEST_OFFSET = 1 << 17
# A peak of the correlation counts at this many times its mean power. Noise gives that once in 10^15.
_SIGNIFICANT = 35.0
# It must have this many times the power of the peak that is there with no shift, which may be another path's.
_DOMINANT = 6.0
_SMOOTHED_BINS = 32
# Samples are limited to this many times the size that an eighth of them pass.
_LIMIT = 2.5
_RAMP = np.hanning(130)[1:65].astype(np.float32)


class OffsetSearch:
    """Correlates one block of each antenna with the blocks that follow on the `reference`, and the reverse.

    So it needs no past. Each spectrum is whitened first, so that a tone does not hide a wideband emitter.
    `waiting` lists the antennas that have shown no peak yet. Offsets under `least` samples count as none.
    """

    def __init__(self, used: list[int], reference: int, least: int) -> None:
        self.reference, self.waiting = reference, [antenna for antenna in used if antenna != reference]
        self._least, self._elapsed = least, 0
        self._first: np.ndarray | None = None
        self._last: np.ndarray | None = None

    @property
    def done(self) -> bool:
        return not self.waiting or self._elapsed > LONGEST_OFFSET

    def add(self, block: np.ndarray) -> dict[int, int]:
        """From the next (J, n) samples: by how many samples each antenna that is found runs ahead."""
        count, rows = block.shape[1], [self.reference, *self.waiting]
        spectra = np.zeros((len(block), 2 * count), np.complex64)
        spectra[rows] = _whitened(block[rows])
        first, last, self._last = self._first, self._last, spectra
        found: dict[int, int] = {}
        if first is None or last is None:
            self._first = spectra.conj()
            for antenna in list(self.waiting):
                power = _correlation(spectra[self.reference] * self._first[antenna])
                found |= self._judged(antenna, np.roll(power, count // 2)[:count], -count // 2, 1)
            return found
        # The spectrum of the last two blocks together.
        both = last[rows] + spectra[rows] * np.tile(np.array([1, -1], np.float32), count)
        for row, antenna in enumerate(rows[1:], 1):
            for sign, product in ((1, both[0] * first[antenna]), (-1, both[row] * first[self.reference])):
                if antenna in self.waiting:
                    found |= self._judged(antenna, _correlation(product)[: count + 1], self._elapsed, sign)
        self._elapsed += count
        return found

    def _judged(self, antenna: int, power: np.ndarray, first_lag: int, sign: int) -> dict[int, int]:
        peak = int(power.argmax())
        # In the first block the overlap shrinks with the lag, so that noise is highest in the middle.
        threshold = _SIGNIFICANT * (1.35 if first_lag < 0 else 1) * float(power.mean())
        if not power[peak] > threshold:
            return {}
        self.waiting.remove(antenna)
        in_step = power[max(1 - self._least - first_lag, 0) : max(self._least - first_lag, 0)]
        if len(in_step) and power[peak] < _DOMINANT * in_step.max():
            return {}
        # Something that repeats has many peaks, and the nearest serves as well as any. That is never far.
        near = np.flatnonzero(power > 0.5 * power[peak])
        if first_lag > 0 and np.ptp(near) > len(power) // 4:
            return {}
        nearest = int(near[abs(near + first_lag).argmin()])
        start = max(nearest - 4, 0)
        return {antenna: sign * (start + int(power[start : nearest + 5].argmax()) + first_lag)}


def disorder(block: np.ndarray) -> float:
    """The mean log determinant of the covariance in each band of (J, n) samples. It is least when in step."""
    spectra = bands.spectrum(block)
    number = 2 ** max(int(math.log2(max(spectra.shape[1] / max(64, 8 * len(block)), 1))), 0)
    inverses = bands.inverses(bands.covariances(bands.in_bands(spectra, min(number, 32))))
    with np.errstate(all="ignore"):  # On aarch64, NumPy warns of every complex determinant.
        return -float(np.linalg.slogdet(inverses)[1].mean())


def _whitened(block: np.ndarray) -> np.ndarray:
    """The spectra of (J, n) samples and as many zeros, each bin scaled by the level around it."""
    rows = block - block.mean(axis=1, keepdims=True)
    sizes = abs(rows)
    # A click on each of two antennas would match at any offset, and so would the edges of the block.
    limit = _LIMIT * np.sort(sizes[:, ::17], axis=1)[:, [-len(sizes[0]) // 17 // 8]] + np.float32(1e-30)
    rows /= np.maximum(sizes, limit)
    rows[:, : len(_RAMP)] *= _RAMP
    rows[:, -len(_RAMP) :] *= _RAMP[::-1]
    spectra = fft.fft(rows, 2 * block.shape[1])
    groups = spectra.reshape(len(block), -1, _SMOOTHED_BINS)
    floats = groups.view(np.float32)
    levels = np.einsum("jgk,jgk->jg", floats, floats)
    groups *= (
        1 / np.sqrt(levels + np.float32(1e-4) * levels.mean(axis=1, keepdims=True) + np.float32(1e-20))
    )[:, :, None]
    return np.asarray(spectra)


def _correlation(product: np.ndarray) -> np.ndarray:
    values = fft.ifft(product, overwrite_x=True)
    return np.asarray(values.real**2 + values.imag**2)
