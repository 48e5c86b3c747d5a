"""What the common kinds of jammer send, as a receiver samples it.

Each waveform has unit power while it is on, and is a function of a key and the sample index alone.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from receiver.dsp.oscillator import phasors
from receiver.emulator.randomness import fill_gaussian

CHIRP_SPAN_HZ, CHIRP_SECONDS = 10e6, 20e-6
SWEEP_SPAN_HZ, SWEEP_SECONDS = 1.6e6, 1.1e-3
BLINK_ON_SECONDS, BLINK_SECONDS = 4e-3, 13e-3
# A tone lies within this of the carrier, in the main lobe of a 1 Mchip/s signal.
TONE_REACH_HZ = 0.7e6
# The anti-alias filter that a chirp passes: samples on either side, and its Kaiser window's shape.
_FILTER_REACH, _FILTER_BETA = 10, 5.0
_CHIRP_POINTS = 1 << 14


def noise(key: int, first: int, count: int, sample_rate: float) -> np.ndarray:
    """(count,) complex64 Gaussian noise that fills the band."""
    parts = np.empty((2, count), np.float32)
    fill_gaussian(np.uint64(key), first, 1.0, parts[0], parts[1])
    wave = np.empty(count, np.complex64)
    wave.real, wave.imag = parts
    return wave


def blinking(key: int, first: int, count: int, sample_rate: float) -> np.ndarray:
    """Noise that is on for 4 ms in every 13."""
    _, progress = _cycles(key, first, count, sample_rate * BLINK_SECONDS)
    return noise(key, first, count, sample_rate) * (progress < BLINK_ON_SECONDS / BLINK_SECONDS)


def tone(key: int, first: int, count: int, sample_rate: float) -> np.ndarray:
    """A carrier at a frequency that the key picks."""
    step = (2 * _fraction(key) - 1) * TONE_REACH_HZ / sample_rate
    return phasors(first * step % 1 + step * np.arange(count))


def sweep(key: int, first: int, count: int, sample_rate: float) -> np.ndarray:
    """A carrier that crosses 1.6 MHz every 1.1 ms, and so stays in the band."""
    _, progress = _cycles(key, first, count, sample_rate * SWEEP_SECONDS)
    return phasors(SWEEP_SPAN_HZ * SWEEP_SECONDS / 2 * progress * (progress - 1))


def chirp(key: int, first: int, count: int, sample_rate: float) -> np.ndarray:
    """A carrier that crosses 10 MHz every 20 us, so a narrower receiver sees pulses.

    Each crossing has a phase of its own, as from a free-running oscillator. An exactly periodic chirp would
    be a few spectral lines, which are much easier to remove.
    """
    crossing, progress = _cycles(key, first, count, sample_rate * CHIRP_SECONDS)
    crossings = int(crossing[-1] - crossing[0]) + 1
    phases = phasors(np.angle(noise(key, int(crossing[0]), crossings, sample_rate)) / (2 * np.pi))
    shape = _filtered_chirp(sample_rate).take((progress * _CHIRP_POINTS).astype(np.intp), mode="clip")
    return shape * phases[(crossing - crossing[0]).astype(np.intp)]


WAVEFORMS: dict[str, Callable[[int, int, int, float], np.ndarray]] = {
    waveform.__name__: waveform for waveform in (noise, tone, chirp, sweep, blinking)
}


def _fraction(key: int) -> float:
    return key % 2**32 / 2**32


def _cycles(key: int, first: int, count: int, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The number of each sample's cycle, and how far through it the sample is. `period` is in samples."""
    position = np.arange(first, first + count) / period + _fraction(key)
    whole = np.floor(position)
    return whole, position - whole


@lru_cache(maxsize=2)
def _filtered_chirp(sample_rate: float) -> np.ndarray:
    """One crossing, finely sampled, after the receiver's anti-alias filter."""
    progress = np.arange(_CHIRP_POINTS) / _CHIRP_POINTS
    crossing = phasors(CHIRP_SPAN_HZ * CHIRP_SECONDS / 2 * progress * (progress - 1))
    lag = np.fft.fftfreq(_CHIRP_POINTS) * CHIRP_SECONDS * sample_rate
    window = np.i0(_FILTER_BETA * np.sqrt(np.maximum(1 - (lag / _FILTER_REACH) ** 2, 0)))
    taps = np.sinc(lag) * window * (np.abs(lag) < _FILTER_REACH)
    shape = np.fft.ifft(np.fft.fft(crossing) * np.fft.fft(taps))
    return (shape / np.sqrt(np.mean(np.abs(shape) ** 2))).astype(np.complex64)
