"""Despreading: the early, prompt and late correlations of each antenna, in pieces of a code period."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from receiver.dsp.oscillator import f32, phasor, u64
from receiver.kernels.compiling import inlined, kernel
from receiver.signals.gps.codes import CHIPS, ca_code

PIECES = 11
EARLY, PROMPT, LATE = range(3)
_SPACING = 0.5
# Samples whose chips come from one 32-bit word, at a little over one chip a sample or less.
_GROUP = 24
# A piece is padded to a multiple of this, so that no vector loop has a slow remainder.
_LANES = 32


class Replica(NamedTuple):
    """The local copy of a satellite's signal.

    A code period opens at sample `start` and lasts `length` samples, both fractional. The carrier has
    `phase` radians at `start` and gains `turn` radians a period.
    """

    prn: int
    start: float
    length: float
    phase: float
    turn: float

    def after(self, periods: int) -> "Replica":
        return self._replace(start=self.start + periods * self.length, phase=self.phase + periods * self.turn)


def correlate(
    samples: np.ndarray, replica: Replica, periods: int = 1, first: int = 0, early: int = 0
) -> np.ndarray:
    """(periods, PIECES, 3, J) complex128 mean products, at half a chip early, on time and half a chip late.

    `samples` is (n, J) complex64 and opens at sample `first`. Samples outside it count as zero.
    The pieces start `early` pieces before the replica's period opens.
    """
    sums = np.zeros((periods * PIECES, 3, samples.shape[1]), np.complex128)
    start, length, phase, turn = map(float, replica[1:])
    despread(as_parts(samples), first, code_windows(replica.prn), start, length, phase, turn, -early, sums)
    return sums.reshape(periods, PIECES, 3, -1)


def as_parts(samples: np.ndarray) -> np.ndarray:
    """(n, J) complex samples as (n, 2J) float32."""
    return np.ascontiguousarray(samples, np.complex64).view(np.float32)


@cache
def code_windows(prn: int) -> np.ndarray:
    """uint32 words. Bit b of word k is set where chip k + b - 2 is negative, round the period's end too."""
    negative = (ca_code(prn) < 0).astype(np.uint32)
    bits = np.arange(32, dtype=np.uint32)
    chips = (np.arange(CHIPS + 3)[:, None] + bits - 2) % CHIPS
    return np.bitwise_or.reduce(negative[chips] << bits, axis=1)


def scatter(pieces: np.ndarray) -> np.ndarray:
    """The noise variance of a period's mean, from how its pieces (the last axis) differ from each other."""
    deviations = pieces - pieces.sum(axis=-1, keepdims=True) / PIECES
    return (deviations.real**2 + deviations.imag**2).sum(axis=-1) / (PIECES * (PIECES - 1))


def delay_error(taps: np.ndarray) -> np.ndarray:
    """Chips by which the signal lags the replica, from (..., 3) taps scaled so that the prompt is near 1."""
    return (taps[..., LATE] - taps[..., EARLY]).real / 2


@inlined
def _mean_chip(window: np.uint32, position: np.float32, samples_per_chip: np.float32) -> np.float32:
    """The code's mean over one sample. Sampling it at a point would hide delays under one sample."""
    index = np.int32(position)
    share = min((f32(index) + f32(1) - position) * samples_per_chip, f32(1))
    bits = np.uint32(window >> np.uint32(index & 31))
    this, following = share if bits & 1 else f32(0), f32(1) - share if bits & 2 else f32(0)
    return f32(1) - f32(2) * (this + following)


@kernel
def despread(
    parts: np.ndarray,
    first: int,
    windows: np.ndarray,
    start: float,
    length: float,
    phase: float,
    turn: float,
    first_piece: int,
    sums: np.ndarray,
) -> None:
    """Fill the (pieces, 3, J) `sums` of `correlate`. Each loop runs along the samples, so it vectorises."""
    work = np.zeros((7, int(length / PIECES) + 2 * _LANES), np.float32)
    early, prompt, late, cosines, sines = work[0], work[1], work[2], work[3], work[4]
    real, imag = work[5], work[6]
    samples_per_chip, chip_step = f32(length / CHIPS), f32(CHIPS / length)
    turn_step = f32(turn / (2 * math.pi * length))
    for row in range(len(sums)):
        piece = first_piece + row
        opening = math.ceil(start + piece * length / PIECES)
        closing = math.ceil(start + (piece + 1) * length / PIECES)
        low = max(opening, first)
        count = max(min(closing, first + len(parts)) - low, 0)
        padded = (count + _LANES - 1) // _LANES * _LANES
        for group in range(0, count, _GROUP):
            chip = 2 + ((low + group - 0.5 - start) / length - piece // PIECES) * CHIPS
            word = int(chip - _SPACING)
            window, offset = windows[word], f32(chip - word)
            for n in range(_GROUP):
                position, at = offset + f32(n) * chip_step, u64(group + n)
                early[at] = _mean_chip(window, position + f32(_SPACING), samples_per_chip)
                prompt[at] = _mean_chip(window, position, samples_per_chip)
                late[at] = _mean_chip(window, position - f32(_SPACING), samples_per_chip)
        turns = (phase + turn * (low - start) / length) / (2 * math.pi)
        first_turn = f32(turns - np.rint(turns))
        for n in range(padded):
            angle = first_turn + f32(np.int32(n)) * turn_step
            cosines[n], sines[n] = phasor(angle - np.rint(angle))
        for n in range(count, padded):
            real[n] = imag[n] = 0
        for j in range(sums.shape[2]):
            for n in range(count):
                at = u64(low - first + n)
                real[n], imag[n] = parts[at, u64(2 * j)], parts[at, u64(2 * j + 1)]
            early_x = early_y = prompt_x = prompt_y = late_x = late_y = f32(0)
            for n in range(padded):
                x, y = real[n] * cosines[n] + imag[n] * sines[n], imag[n] * cosines[n] - real[n] * sines[n]
                early_x, early_y = early_x + early[n] * x, early_y + early[n] * y
                prompt_x, prompt_y = prompt_x + prompt[n] * x, prompt_y + prompt[n] * y
                late_x, late_y = late_x + late[n] * x, late_y + late[n] * y
            scale = 1 / (closing - opening)
            sums[row, EARLY, j] = complex(scale * early_x, scale * early_y)
            sums[row, PROMPT, j] = complex(scale * prompt_x, scale * prompt_y)
            sums[row, LATE, j] = complex(scale * late_x, scale * late_y)
