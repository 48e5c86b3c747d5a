"""Despreading: the early, prompt and late correlations of each antenna, in pieces of a code period."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from receiver.dsp.oscillator import f32, phasor, u64, wrapped_phasor
from receiver.dsp.resampling import to_planes
from receiver.kernels.compiling import inlined, kernel
from receiver.signals.gps.codes import CHIPS, ca_code

PIECES = 11
EARLY, PROMPT, LATE = range(3)
_SPACING = 0.5
# Samples whose chips come from one 32-bit word. A piece is padded to a multiple of this, so that no vector
# loop has a slow remainder.
_GROUP = 32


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

    `samples`, as `as_planes` takes them, open at sample `first`. Samples outside count as zero.
    The pieces start `early` pieces before the replica's period opens.
    """
    planes = as_planes(samples)
    sums = np.zeros((periods * PIECES, 3, len(planes) // 2), np.complex128)
    start, length, phase, turn = map(float, replica[1:])
    despread(planes, first, code_windows(replica.prn), start, length, phase, turn, -early, sums)
    return sums.reshape(periods, PIECES, 3, -1)


def as_planes(samples: np.ndarray) -> np.ndarray:
    """(2J, n) float32, from that or from (n, J) complex samples."""
    return to_planes(samples.astype(np.complex64, copy=False)) if np.iscomplexobj(samples) else samples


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
    planes: np.ndarray,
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
    work = np.zeros((5, int(length / PIECES) + 3 * _GROUP), np.float32)
    early, prompt, late, cosines, sines = work[0], work[1], work[2], work[3], work[4]
    step, turn_step, end = CHIPS / length, turn / (2 * math.pi * length), first + planes.shape[1]
    samples_per_chip, chip_step = f32(length / CHIPS), f32(step)
    # At about one sample a chip, a word does not reach to the end of its group.
    stride = _GROUP if step < 0.9 else _GROUP * 3 // 4
    # One stretch of carrier serves all pieces, and each piece's sums are turned afterwards.
    for n in range(len(cosines)):
        angle = f32(np.int32(n)) * f32(turn_step)
        cosines[n], sines[n] = phasor(angle - np.rint(angle))
    for row in range(len(sums)):
        piece = first_piece + row
        opening = math.ceil(start + piece * length / PIECES)
        closing = math.ceil(start + (piece + 1) * length / PIECES)
        low = max(opening, first)
        count = max(min(closing, end) - low, 0)
        first_chip = 2 + (low - 0.5 - start) * step - piece // PIECES * CHIPS
        for group in range(0, count, stride):
            chip = first_chip + group * step
            word = int(chip - _SPACING)
            window, offset = windows[word], f32(chip - word)
            for n in range(_GROUP):
                position, at = offset + f32(n) * chip_step, u64(group + n)
                early[at] = _mean_chip(window, position + f32(_SPACING), samples_per_chip)
                prompt[at] = _mean_chip(window, position, samples_per_chip)
                late[at] = _mean_chip(window, position - f32(_SPACING), samples_per_chip)
        for n in range(_GROUP):
            at = u64(count + n)
            early[at] = prompt[at] = late[at] = 0
        padded = min((count + _GROUP - 1) // _GROUP * _GROUP, end - low)
        cosine, sine = wrapped_phasor(phase / (2 * math.pi) + turn_step * (low - start))
        scale = complex(cosine, -sine) * (1 / (closing - opening))
        for j in range(sums.shape[2]):
            early_x = early_y = prompt_x = prompt_y = late_x = late_y = f32(0)
            for n in range(padded):
                at = u64(low - first + n)
                real, imag = planes[2 * j, at], planes[2 * j + 1, at]
                x, y = real * cosines[n] + imag * sines[n], imag * cosines[n] - real * sines[n]
                early_x, early_y = early_x + early[n] * x, early_y + early[n] * y
                prompt_x, prompt_y = prompt_x + prompt[n] * x, prompt_y + prompt[n] * y
                late_x, late_y = late_x + late[n] * x, late_y + late[n] * y
            sums[row, EARLY, j] = complex(early_x, early_y) * scale
            sums[row, PROMPT, j] = complex(prompt_x, prompt_y) * scale
            sums[row, LATE, j] = complex(late_x, late_y) * scale
