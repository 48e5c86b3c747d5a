"""The coarse search over code delay and Doppler, which proposes one candidate for each satellite."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import fft

from receiver.dsp.oscillator import phasors
from receiver.kernels.compiling import kernel
from receiver.signals.gps.codes import CHIPS, PERIOD_SECONDS, ca_code
from receiver.signals.gps.correlator import Replica

_DELAYS = 2048
# A longer coherent sum would gain little, since it would often straddle a change of the data's sign.
_MOST_COHERENT = 8
# Doppler steps in the width of one bin of the coherent sum. The worst case loses 1.6 dB.
_STEPS_PER_BIN = 1.5
# Transforms done at once: enough to hide the call's cost, and few enough to stay in the cache.
_BATCH = 32
_MOST_THREADS = 4


class Band(NamedTuple):
    """Carrier offsets within `reach_hz` of `centre_hz`, where a code period is `stretch` times its length."""

    centre_hz: float
    reach_hz: float
    stretch: float = 1.0


class Candidate(NamedTuple):
    """`replica` is at the middle of the periods summed. `score` is the peak over its row's mean."""

    score: float
    replica: Replica


def propose(
    samples: np.ndarray, whitener: np.ndarray, rate: float, prns: Sequence[int], band: Band, periods: int
) -> list[Candidate]:
    """The likeliest cell of each PRN in (n, J) samples, once whitened, from about `periods` code periods.

    Up to 8 periods in a row are summed coherently. Powers are added over such runs, and over antennas.
    """
    length = rate * PERIOD_SECONDS * band.stretch
    starts = length * _runs(max(round(len(samples) / length - 0.4), 1), periods)
    whole, size = np.rint(starts).astype(int), round(rate * PERIOD_SECONDS)
    white = np.zeros((starts.size, whitener.shape[1], size), np.complex64)
    for period, start in zip(white, whole.flat, strict=True):
        part = samples[start : start + size]
        period[:, : len(part)] = (part @ whitener).T
    codes = np.array([_code_spectrum(prn) for prn in prns])
    # Whole kilohertz of Doppler only move the spectrum by whole bins, so they need no new transform.
    steps = math.ceil(_STEPS_PER_BIN * starts.shape[1])

    # A period need not be a whole number of samples: this puts back what rounding its start takes away.
    half = min(size, _DELAYS) // 2
    ramps = phasors(np.outer(starts - whole, np.arange(-half, half) / size))

    def peaks_at(fraction: float) -> list[list[np.ndarray]]:
        reach = band.reach_hz * PERIOD_SECONDS + 0.5 / steps
        cycles = band.centre_hz * length / rate + fraction
        spectra = _spectra(white, whole, ramps, cycles / length)
        products = np.empty((min(max(_BATCH // len(spectra), 1), len(prns)), *spectra.shape), np.complex64)
        return [
            [*_peaks(np.roll(spectra, -bins, axis=1), codes, products), np.full(len(prns), cycles + bins)]
            for bins in range(math.ceil(-reach - fraction), math.floor(reach - fraction) + 1)
        ]

    best = np.zeros((3, len(prns)))
    # The whole chain waits for a search, so the other cores are free.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        for peaks in chain.from_iterable(threads.map(peaks_at, np.arange(steps) / steps)):
            best = np.where(peaks[0] > best[0], peaks, best)
    middle = length * round(starts.mean() / length)
    return [
        Candidate(score, Replica(prn, middle + delay * length / _DELAYS, length, 0.0, 2 * math.pi * cycles))
        for prn, (score, delay, cycles) in zip(prns, best.T.tolist(), strict=True)
    ]


def _runs(held: int, wanted: int) -> np.ndarray:
    """(runs, coherent) period numbers, spread out to catch a signal that fills only part of the samples."""
    count = min(held, wanted)
    runs = math.ceil(count / _MOST_COHERENT)
    coherent = count // runs
    openings = ((np.arange(runs) + 0.5) * held / runs - coherent / 2).astype(int)
    return openings[:, None] + np.arange(coherent)


def _spectra(
    white: np.ndarray, starts: np.ndarray, ramps: np.ndarray, cycles_per_sample: float
) -> np.ndarray:
    """(runs * J, _DELAYS): the main lobe of each run's sum of (periods, J, n) samples, less the Doppler."""
    spectra = fft.fft(white * phasors(-cycles_per_sample * np.arange(white.shape[2])), overwrite_x=True)
    half = ramps.shape[1] // 2
    lobe = np.concatenate([spectra[..., -half:], spectra[..., :half]], axis=2)
    lobe *= (ramps * phasors(-cycles_per_sample * starts.reshape(-1, 1)))[:, None]
    sums = lobe.reshape(*starts.shape, -1, 2 * half).sum(axis=1).reshape(-1, 2 * half)
    padded = np.zeros((len(sums), _DELAYS), np.complex64)
    padded[:, -half:], padded[:, :half] = sums[:, :half], sums[:, half:]
    return padded


def _peaks(spectra: np.ndarray, codes: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The score and the delay of each code's peak, at one Doppler. `products` is room for a batch."""
    peaks = np.empty((len(codes), 2))
    for first in range(0, len(codes), len(products)):
        some = codes[first : first + len(products), None]
        lags = fft.ifft(np.multiply(some, spectra, out=products[: len(some)]), overwrite_x=True)
        _find_peaks(lags.view(np.float32), peaks[first:])
    return peaks.T


@kernel
def _find_peaks(lags: np.ndarray, peaks: np.ndarray) -> None:
    power = np.empty(_DELAYS, np.float32)
    # Powers are positive, so as integers they have the same order, and the largest is found in vectors.
    ranks = power.view(np.int32)
    for code in range(len(lags)):
        power[:] = 0
        for row in range(lags.shape[1]):
            parts = lags[code, row]
            for n in range(_DELAYS):
                power[n] += parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
        total, top, delay = np.float32(0), np.int32(0), 0
        for n in range(_DELAYS):
            total, top = total + power[n], max(top, ranks[n])
        for n in range(_DELAYS):
            delay = max(delay, n if ranks[n] == top else 0)
        # A tone or another satellite lifts a whole Doppler row, so each row is its own yardstick.
        peaks[code, 0], peaks[code, 1] = power[delay] / max(total / _DELAYS, 1e-30), delay


@cache
def _code_spectrum(prn: int) -> np.ndarray:
    """The conjugate Fourier series of the code's rectangular chips."""
    lines = np.rint(fft.fftfreq(_DELAYS) * _DELAYS).astype(int)
    pulse = np.sinc(lines / CHIPS) * np.exp(-1j * np.pi * lines / CHIPS)
    return (fft.fft(ca_code(prn))[lines % CHIPS] * pulse / CHIPS).conj().astype(np.complex64)
