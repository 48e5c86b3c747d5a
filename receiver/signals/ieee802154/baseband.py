"""Cuts one transmission out of the stream, as a space-time vector for each chip.

The low-pass filter is moved to the carrier, so that nothing is done at the stream's own, higher rate.
That measures faster than mixing first, as `receiver.dsp.tuner` does.
"""

import math
from functools import lru_cache

import numpy as np

from receiver.dsp.oscillator import wrapped_phasor
from receiver.dsp.resampling import LowPass
from receiver.kernels.compiling import kernel
from receiver.link.shape import Link
from receiver.signals.ieee802154.standard import CHIP_RATE

SAMPLES_PER_CHIP = 2
_RATE = SAMPLES_PER_CHIP * CHIP_RATE
# The filter is flat to 1 MHz and 50 dB down from 3 MHz. The next channel's main lobe begins at 3.5 MHz.
_FILTER_SECONDS, _KAISER_BETA = 1.6e-6, 5.0
# Filters are whole multiples of this long, which suits the vector registers.
_TAP_MULTIPLE = 16
# Instants are rounded to this share of an output sample, which adds noise 50 dB down.
_PHASES = 256


def taps_for(antennas: int) -> int:
    """Half-chip taps on each antenna.

    One antenna must tell signals apart by their spectra, which takes many. An array needs few, and the
    header could not train more. Five cover the drift of two clocks 80 ppm apart over the longest frame.
    """
    return {1: 12, 2: 8}.get(antennas, 6 if antennas <= 4 else 5)


@lru_cache(maxsize=8)
def chip_link(antennas: int, taps: int) -> Link:
    """To a detector, each chip is one unspread BPSK symbol."""
    return Link(np.ones((1, 1)), antennas, taps, "bpsk")


def chip_vectors(
    samples: np.ndarray,
    base: int,
    sample_rate: float,
    start: float,
    carrier_hz: float,
    chips: int,
    mirrored: bool = False,
) -> np.ndarray:
    """(chips, J taps) complex64, each turned back by j^k. Tap `taps // 2` of vector k is chip k's peak.

    `samples` is (J, n) and begins at sample `base`; outside it there is silence. Chip 0 rises at `start`.
    A transmission whose spectrum is `mirrored` about its carrier is turned back.
    """
    return vectors_of(half_chips(samples, base, sample_rate, start, carrier_hz, chips, mirrored))


def vectors_of(lines: np.ndarray) -> np.ndarray:
    """The vectors of what `half_chips` gives. Each sample is in several, so they are some times larger."""
    antennas, taps = len(lines), taps_for(len(lines))
    vectors = np.empty(((lines.shape[1] - taps) // SAMPLES_PER_CHIP + 1, antennas * taps), np.complex64)
    _slide(lines, vectors)
    return vectors


def half_chips(
    samples: np.ndarray,
    base: int,
    sample_rate: float,
    start: float,
    carrier_hz: float,
    chips: int,
    mirrored: bool,
) -> np.ndarray:
    """(J, 2 chips + taps - 2) complex64: the transmission at 0 Hz, with the arguments of `chip_vectors`."""
    taps, low_pass, step = taps_for(len(samples)), _low_pass(sample_rate), sample_rate / _RATE
    origin = start + step * (SAMPLES_PER_CHIP - taps // 2)
    first = math.floor(origin) + 1 - low_pass.shape[1] // 2 - base
    end = first + math.ceil(step * (SAMPLES_PER_CHIP * chips + taps)) + low_pass.shape[1] + 2
    heard = samples[:, max(first, 0) : max(end, 0)]
    if heard.shape[1] < end - first:
        lead = min(max(-first, 0), end - first)
        heard = np.pad(heard, ((0, 0), (lead, end - first - lead - heard.shape[1])))
    lines = np.empty((len(samples), SAMPLES_PER_CHIP * (chips - 1) + taps), np.complex64)
    for source, line in zip(heard, lines.view(np.float32), strict=True):
        parts = np.ascontiguousarray(source).view(np.float32)
        _extract(parts, low_pass, origin % 1, step, -carrier_hz / sample_rate, line)
    return np.conjugate(lines, out=lines) if mirrored else lines


@lru_cache(maxsize=4)
def _low_pass(sample_rate: float) -> np.ndarray:
    """(phases + 1, length) float32: row p serves an instant p / phases of a sample after a whole index."""
    width = max(sample_rate / _RATE, 1)
    half = _TAP_MULTIPLE // 2 * math.ceil(round(_FILTER_SECONDS * sample_rate) / _TAP_MULTIPLE)
    lags = np.arange(1 - half, half + 1) - np.linspace(0, 1, math.ceil(_PHASES / width) + 1)[:, None]
    return LowPass(width, half, _KAISER_BETA).response(lags).astype(np.float32)


@kernel
def _extract(
    parts: np.ndarray, low_pass: np.ndarray, origin: float, step: float, turns: float, line: np.ndarray
) -> None:
    """Fill one antenna's `line` from its samples, turned by `turns` a sample. Both have I and Q in turn."""
    phases, length = low_pass.shape
    along, across = np.empty((phases, 2 * length), np.float32), np.empty((phases, 2 * length), np.float32)
    for i in range(length):
        cosine, sine = wrapped_phasor(turns * i)
        for phase in range(phases):
            x, y = low_pass[phase, i] * cosine, low_pass[phase, i] * sine
            along[phase, 2 * i], along[phase, 2 * i + 1] = x, -y
            across[phase, 2 * i], across[phase, 2 * i + 1] = y, x
    count = len(line) // 2
    reals, imaginaries = np.empty(count, np.float32), np.empty(count, np.float32)
    # Instants are in fixed point, and unsigned: a test for negative indices would stop vectorisation.
    opening, stride = np.uint64(origin * 2.0**32), np.uint64(step * 2.0**32 + 0.5)
    shift, last_phase, half = np.uint64(32), np.uint64(phases - 1), np.uint64(1 << 31)
    wholes = np.empty(count, np.int32)
    for n in range(np.uint64(count)):
        instant = opening + stride * n
        wholes[n] = whole = instant >> shift
        row, at = ((instant - (whole << shift)) * last_phase + half) >> shift, whole + whole
        real = imaginary = np.float32(0)
        for i in range(np.uint64(2 * length)):
            real += along[row, i] * parts[at + i]
            imaginary += across[row, i] * parts[at + i]
        reals[n], imaginaries[n] = real, imaginary
    for n in range(count):
        cosine, sine = wrapped_phasor(turns * wholes[n])
        line[2 * n] = reals[n] * cosine - imaginaries[n] * sine
        line[2 * n + 1] = reals[n] * sine + imaginaries[n] * cosine


@kernel
def _slide(lines: np.ndarray, vectors: np.ndarray) -> None:
    count, taps = lines.shape[1], vectors.shape[1] // len(lines)
    # Row q is the line times (-j)^q.
    turned = np.empty((4, 2 * count), np.float32)
    source, target = turned.view(np.uint64), vectors.view(np.uint64)
    for antenna in range(len(lines)):
        for n in range(count):
            x, y = lines[antenna, n].real, lines[antenna, n].imag
            turned[0, 2 * n], turned[0, 2 * n + 1], turned[1, 2 * n], turned[1, 2 * n + 1] = x, y, y, -x
            turned[2, 2 * n], turned[2, 2 * n + 1], turned[3, 2 * n], turned[3, 2 * n + 1] = -x, -y, -y, x
        column = np.uint64(antenna * taps)
        for k in range(np.uint64(len(vectors))):
            for tap in range(np.uint64(taps)):
                target[k, column + tap] = source[k & np.uint64(3), np.uint64(SAMPLES_PER_CHIP) * k + tap]
