"""The waveforms of the emulator's transmitters: each is one burst, of unit power, at one antenna."""

import math

import numpy as np
import scipy.fft
from scipy.special import ndtr

from receiver.signals.ieee802154.standard import CHIP_RATE, CHIPS, frame_symbols, waveform

_BLE_BIT_RATE, _BLE_BANDWIDTH = 1e6, 0.5
# IEEE 802.11g: 64 bins at 20 MS/s, of which 52 are used, and a cyclic prefix of 16 samples.
_OFDM_RATE, _BINS, _PREFIX = 20e6, 64, 16
_USED = np.r_[-26:0, 1:27]
_PILOTS, _PILOT_SIGNS = np.array([-21, -7, 7, 21]), np.array([1, 1, 1, -1])
_SHORT_TRAINING = "+-+--+--++++"
_LONG_TRAINING = "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"


def frame(packet: bytes, sample_rate: float, delay: float = 0.0, ppm: float = 0.0) -> np.ndarray:
    """A frame that starts `delay` samples in, from a radio whose clock is `ppm` fast."""
    symbols, step = frame_symbols(packet), CHIP_RATE / sample_rate * (1 + ppm * 1e-6)
    count = math.ceil(delay + (len(symbols) * CHIPS + 1) / step)
    return waveform(symbols, (np.arange(count) - delay) * step)


def bluetooth(count: int, sample_rate: float, random: np.random.Generator) -> np.ndarray:
    """GFSK of random bits at 1 Mbit/s, with a bandwidth-time product and a modulation index of 0.5."""
    times = np.arange(count) * (_BLE_BIT_RATE / sample_rate) + random.random()
    whole = times.astype(np.intp)
    bits = random.choice([-1.0, 1.0], whole[-1] + 3)
    sharpness, within = 2 * np.pi * _BLE_BANDWIDTH / math.sqrt(math.log(2)), times - whole
    before, after = ndtr(-sharpness * within), ndtr(sharpness * (within - 1))
    frequency = bits[whole] * before + bits[whole + 1] * (1 - before - after) + bits[whole + 2] * after
    return turning(np.cumsum(frequency) * (_BLE_BIT_RATE / sample_rate / 4))


def ofdm(count: int, sample_rate: float, carrier_hz: float, random: np.random.Generator) -> np.ndarray:
    """The stream's part of an 802.11g packet at `carrier_hz`: both preambles, then 16-QAM with pilots.

    It has unit power in each 2 MHz of its band.
    """
    symbols = math.ceil(count / sample_rate * _OFDM_RATE / (_BINS + _PREFIX))
    bins = np.zeros((symbols + 2, _BINS), np.complex64)
    levels = random.choice(np.array([-3, -1, 1, 3], np.float32) / math.sqrt(10), (symbols, 2 * len(_USED)))
    bins[2:, _USED] = levels.astype(np.float32).view(np.complex64)
    bins[2:, _PILOTS] = np.outer(random.choice([-1, 1], symbols), _PILOT_SIGNS)
    bins[0, _USED[_USED % 4 == 0]] = _signs(_SHORT_TRAINING) * (1 + 1j) * math.sqrt(13 / 6)
    bins[1, _USED] = _signs(_LONG_TRAINING)
    periods = scipy.fft.ifft(bins)
    training = periods[:2, np.arange(-2 * _PREFIX, 2 * _BINS) % _BINS]
    wide = np.concatenate([training.ravel(), periods[2:, np.arange(-_PREFIX, _BINS)].ravel()])
    # Moved and resampled by one transform, which is also the receiver's filter.
    length = scipy.fft.next_fast_len(len(wide))
    size = round(length * sample_rate / _OFDM_RATE)
    wanted = np.fft.fftfreq(size, 1 / size).round().astype(int) - round(carrier_hz / _OFDM_RATE * length)
    spectrum = scipy.fft.fft(wide, length)[wanted % length] * (np.abs(wanted) < length / 2)
    gain = size / length * math.sqrt(_BINS * _OFDM_RATE / CHIP_RATE)
    return (scipy.fft.ifft(spectrum)[:count] * np.float32(gain)).astype(np.complex64)


def _signs(text: str) -> np.ndarray:
    return np.array([1 if sign == "+" else -1 for sign in text])


def delayed(wave: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(n, paths): the wave after each delay, in samples that need not be whole, with room for the longest."""
    count = len(wave) + math.ceil(delays.max())
    length = scipy.fft.next_fast_len(count + _PREFIX)
    turns = turning(-np.outer(np.fft.fftfreq(length), delays))
    return scipy.fft.ifft(scipy.fft.fft(wave, length)[:, None] * turns, axis=0)[:count]


def wifi(count: int, sample_rate: float, random: np.random.Generator) -> np.ndarray:
    """White noise with unit power in the chip rate's bandwidth."""
    return noise((count,), sample_rate / CHIP_RATE, random)


def noise(shape: tuple[int, ...], power: float, random: np.random.Generator) -> np.ndarray:
    parts = random.standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(math.sqrt(power / 2))


def turning(turns: np.ndarray) -> np.ndarray:
    """exp(2 pi j `turns`), as complex64."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angles) + np.complex64(1j) * np.sin(angles)
