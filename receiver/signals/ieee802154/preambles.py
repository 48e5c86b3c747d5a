"""Finds preambles at any carrier in the stream, under interference.

A preamble repeats one symbol, so its spectrum is lines 62.5 kHz apart, of known amplitudes t_m. Whatever lies
between the lines is interference: the bins x of each narrow band give its covariance R across the antennas.
A carrier is a suspect if x^H R^-1 x, summed over its lines, stands out. Its score at the delay tau is

    s^H Q^-1 s,   s = sum_m conj(t_m) exp(2 pi j m tau) R_m^-1 x_m,   Q = sum_m |t_m|^2 R_m^-1,

which is the likelihood ratio for unknown gains Q^-1 s on the antennas. In noise its mean is J.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from receiver.signals.ieee802154.lines import DELAYS, LINES, Comb, new_scratch, search
from receiver.signals.ieee802154.standard import (
    CHANNEL_SPACING_HZ,
    CHIPS,
    PREAMBLE_SYMBOLS,
    SYMBOL_RATE,
    waveform,
)
from receiver.signals.ieee802154.whitening import new_bands

# Lines on each side of the carrier, to the end of the first side lobe.
_ERASED_LINES = 40
# In deviations of noise. The gate only saves time, so it lets much through.
_GATE = 1.6
# So many samples stay in the cache between the transform and the search.
_SAMPLES_AT_ONCE = 41_000
# SciPy transforms so many windows side by side, and any that are left over one by one.
_FFT_LANES = 4
_MOST_PER_CHANNEL = 3


class Preamble(NamedTuple):
    """A suspect. The first of its symbols past the middle of its window starts at sample `start`.

    `gains`, (J,), is its amplitude on each antenna, times the share of the window that it fills.
    `power` is their sum of squares. The carrier and gains of a `mirrored` one are as they lie in the samples.
    """

    start: float
    carrier_hz: float
    gains: np.ndarray
    power: float
    score: float
    mirrored: bool = False


class PreambleSearch:
    """Windows are a preamble long and overlap by half."""

    def __init__(self, sample_rate: float, antennas: int) -> None:
        self.hop = round(PREAMBLE_SYMBOLS / 2 * sample_rate / SYMBOL_RATE)
        self._rate, self._antennas = sample_rate, antennas
        self._most = _MOST_PER_CHANNEL * math.ceil(sample_rate / CHANNEL_SPACING_HZ)
        _, bins, comb = _design(sample_rate, antennas, self.hop)
        self._bands, self._scratch = new_bands(antennas, bins), new_scratch(comb, antennas, bins)

    def find_mirrored(
        self, first: int, samples: np.ndarray, spans: list[tuple[float, float]]
    ) -> list[Preamble]:
        """As `find`, for preambles that have I and Q swapped."""
        return [
            each._replace(carrier_hz=-each.carrier_hz, gains=each.gains.conj(), mirrored=True)
            for each in self.find(first, samples.conj(), [(-high, -low) for low, high in spans])
        ]

    def find(self, first: int, samples: np.ndarray, spans: list[tuple[float, float]]) -> list[Preamble]:
        """The suspects, best first, among (J, n) samples that begin at `first`, within `spans` in Hz."""
        sample_rate, antennas = self._rate, self._antennas
        taper, bins, comb = _design(sample_rate, antennas, self.hop)
        comb = comb._replace(spans=np.rint((np.array(spans) / sample_rate + 0.5) * bins).astype(np.int64))
        windows = sliding_window_view(samples.view(np.float32), len(taper), axis=1)[:, :: 2 * self.hop]
        bands, scratch = self._bands, self._scratch
        together = _FFT_LANES * max(_SAMPLES_AT_ONCE // (_FFT_LANES * antennas * bins), 1)
        peaks = np.zeros((windows.shape[1], self._most, 3))
        gains = np.zeros((windows.shape[1], self._most, antennas), np.complex128)
        for at in range(0, len(peaks), together):
            some = slice(at, at + together)
            tapered = np.multiply(windows[:, some].swapaxes(0, 1), taper, order="C").view(np.complex64)
            search(
                scipy.fft.fft(tapered, bins, overwrite_x=True), bands, comb, scratch, peaks[some], gains[some]
            )
        found = np.nonzero(peaks[:, :, 0])
        (scores, carriers, delays), gains = peaks[found].T, gains[found]
        starts = first + (found[0] + 1) * self.hop + delays * (sample_rate / SYMBOL_RATE / DELAYS)
        carriers_hz, powers = (carriers / bins - 0.5) * sample_rate, np.square(np.abs(gains)).sum(axis=1)
        suspects = map(
            Preamble, starts.tolist(), carriers_hz.tolist(), gains, powers.tolist(), scores.tolist()
        )
        return sorted(suspects, key=lambda suspect: -suspect.score)


@lru_cache(maxsize=4)
def _design(sample_rate: float, antennas: int, hop: int) -> tuple[np.ndarray, int, Comb]:
    bins = 2 * scipy.fft.next_fast_len(hop, real=True)
    sine = np.sin(np.pi * np.arange(2 * hop) / (2 * hop))
    # The changing sign puts 0 Hz in the middle bin. Each value serves a real and an imaginary part.
    taper = np.repeat(sine / sine.sum() * np.resize([1, -1], 2 * hop), 2).astype(np.float32)
    spacing = SYMBOL_RATE / sample_rate * bins
    lines = np.arange(-LINES, LINES + 1)
    offsets = np.rint(lines * spacing).astype(np.int64)
    times = np.arange(8 * CHIPS) / 8
    amplitudes = np.fft.fft(waveform(np.zeros(2, int), CHIPS + times))[lines] / len(times)
    turns = 2 * np.pi * np.outer(lines, np.arange(DELAYS)) / DELAYS
    erased = np.rint(np.arange(-_ERASED_LINES, _ERASED_LINES + 1) * spacing).astype(np.int64)
    comb = Comb(
        offsets=offsets,
        # Delays count from the middle of the window, about which a line between two bins has no phase.
        template=amplitudes.conj() * np.exp(2j * np.pi * offsets * hop / bins),
        cosines=np.cos(turns).astype(np.float32),
        sines=np.sin(turns).astype(np.float32),
        erased=(erased[:, None] + np.arange(-1, 2)).ravel(),
        spans=np.zeros((0, 2), np.int64),
        gate=_GATE * math.sqrt(min(len(lines), sample_rate / SYMBOL_RATE)),
        # Noise passes this at about one carrier and delay in ten million.
        threshold=float(scipy.special.gammainccinv(antennas, 1e-7)),
    )
    return taper, bins, comb
