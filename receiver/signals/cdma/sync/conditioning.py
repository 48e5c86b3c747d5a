"""Clean the raw samples: drop what is not a number, remove DC, mix down from the IF and decimate."""

import cmath
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from receiver.dsp.resampling import Pulse, resample
from receiver.kernels.compiling import kernel
from receiver.kernels.simd import LANES, inline
from receiver.kernels.singles import get, put, transposed
from receiver.signals.cdma.sync.parameters import SyncParameters

# A piece adds to the latency, and each costs some calls, so it grows with the tracker's blocks.
# The second bound keeps it in the cache.
_PIECE_CHIPS = 2048
_MOST_PIECE_VALUES = 1 << 17
_SHORTEST_PIECE = 64
# Chips over which DC is averaged. The estimate's own noise is then 45 dB under the chips.
_DC_MEMORY_CHIPS = 32768
# A piece whose mean is this many deviations from the DC so far shows a step in it.
_DC_STEP_DEVIATIONS = 5
# Coarse samples can be 0 by chance, but not for this many chips.
_SILENCE_CHIPS = 32
# Filtering a larger sample could overflow single precision.
_LARGEST_SAMPLE = 1e36
# At 2.5 samples a chip, a decimator with this rolloff is flat out to 0.75 of the chip rate.
_DECIMATOR_ROLLOFF, _DECIMATOR_REACH = 0.4, 4


class Conditioner:
    """Works on pieces of a fixed length, so nothing after it can see how the input was cut.

    Output sample k covers the source samples from `first + k * decimation` on.
    """

    def __init__(self, params: SyncParameters, first: int) -> None:
        """`first` is the index of the first sample."""
        antennas = params.link.antennas
        self.bad_samples = 0
        self._samples_per_chip = params.samples_per_chip
        self._if_cycles = params.if_cycles
        chips = _PIECE_CHIPS * (params.long_block // params.steady_block)
        self._piece = max(
            _SHORTEST_PIECE,
            min(round(chips * params.samples_per_chip), _MOST_PIECE_VALUES // antennas),
        )
        self._waiting = np.zeros((0, antennas), np.complex64)
        self._next_sample = first
        self._dc = np.zeros(2 * antennas)
        self._dc_weight = np.zeros(antennas)
        self._decimator = _Decimator(params.decimation, antennas) if params.decimation > 1 else None

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """Take (n, J) samples, and yield each piece that they complete as (2J, m) float32 planes."""
        while len(self._waiting) + len(samples) >= self._piece:
            needed = self._piece - len(self._waiting)
            yield self._condition(samples[:needed])
            samples = samples[needed:]
        self._waiting = np.concatenate([self._waiting, samples], dtype=np.complex64)

    def finish(self) -> np.ndarray:
        """The last, shorter piece."""
        planes = self._condition(self._waiting[:0])
        return planes if self._decimator is None else np.hstack([planes, self._decimator.finish()])

    def _condition(self, more: np.ndarray) -> np.ndarray:
        samples = np.concatenate([self._waiting, more], dtype=np.complex64) if len(self._waiting) else more
        self._waiting = self._waiting[:0].copy()
        samples = np.ascontiguousarray(samples, np.complex64)
        parts = (samples if samples.flags.writeable else samples.copy()).view(np.float32)
        planes, sums = np.empty(parts.shape[::-1], np.float32), np.empty((len(self._dc), 3))
        silence = round(_SILENCE_CHIPS * self._samples_per_chip)
        sums[:, 2] = len(samples)
        if _split(parts, planes, sums) < silence and sums[:, 1].max() < _LARGEST_SAMPLE**2:
            _remove_dc(planes, sums, self._samples_per_chip, self._dc, self._dc_weight)
        else:
            usable = self._usable(planes, silence)
            _split(np.ascontiguousarray(np.where(usable, planes, np.float32(0)).T), planes, sums)
            sums[:, 2] = usable.sum(axis=1)
            _remove_dc(planes, sums, self._samples_per_chip, self._dc, self._dc_weight)
            planes *= usable
        planes = mixed(planes, self._next_sample, self._if_cycles, False)
        self._next_sample += len(samples)
        return planes if self._decimator is None else self._decimator.push(planes)

    def _usable(self, planes: np.ndarray, silence: int) -> np.ndarray:
        """(2J, n) bool: false in runs of `silence` zero samples, and where not finite, which is counted."""
        finite = np.abs(planes) < _LARGEST_SAMPLE
        usable = np.repeat(finite[0::2] & finite[1::2], 2, axis=0)
        self.bad_samples += int(np.count_nonzero(~usable.all(axis=0)))
        edges = np.flatnonzero(np.diff(~planes.any(axis=0), prepend=False, append=False)).reshape(-1, 2)
        for start, stop in edges[edges[:, 1] - edges[:, 0] >= silence]:
            usable[:, start:stop] = False
        return usable


class _Decimator:
    def __init__(self, factor: int, antennas: int) -> None:
        self._factor = factor
        self._pulse = Pulse("rrc", float(factor), _DECIMATOR_ROLLOFF, _DECIMATOR_REACH)
        self._first_held = -self._pulse.margin - 1
        self._held = np.zeros((2 * antennas, -self._first_held), np.float32)
        self._next = 0

    def push(self, planes: np.ndarray) -> np.ndarray:
        held = np.concatenate([self._held, planes], axis=1)
        factor, margin = self._factor, self._pulse.margin
        stop = max(self._next, (self._first_held + held.shape[1] - margin - 1) // factor)
        out = resample(held, self._first_held, self._pulse, (factor - 1) / 2, factor, range(self._next, stop))
        spent = stop * factor - margin - 1 - self._first_held
        self._held, self._first_held, self._next = held[:, spent:].copy(), self._first_held + spent, stop
        return out

    def finish(self) -> np.ndarray:
        return self.push(np.zeros((len(self._held), self._pulse.margin + 1), np.float32))


def mixed(planes: np.ndarray, first: int, cycles: float, mirror: bool) -> np.ndarray:
    """(2J, n) planes from sample `first` on, mixed down by `cycles` a sample, and conjugated if `mirror`."""
    if not cycles and not mirror:
        return planes
    result, start = np.empty_like(planes), cmath.exp(-2j * math.pi * (cycles * first % 1))
    turns = _ramp(cycles, planes.shape[1]) * np.complex64(start)
    _mix(planes, turns.real.copy(), turns.imag.copy(), np.float32(-1 if mirror else 1), result)
    return result


@lru_cache(maxsize=4)
def _ramp(cycles: float, count: int) -> np.ndarray:
    return np.exp(-2j * np.pi * cycles * np.arange(count)).astype(np.complex64)


@kernel
def _mix(planes: np.ndarray, cosine: np.ndarray, sine: np.ndarray, sign: np.float32, out: np.ndarray) -> None:
    for row in range(0, len(planes), 2):
        real, imaginary, new_real, new_imaginary = planes[row], planes[row + 1], out[row], out[row + 1]
        for i in range(len(cosine)):
            new_real[i] = real[i] * cosine[i] - imaginary[i] * sine[i]
        for i in range(len(cosine)):
            new_imaginary[i] = sign * (real[i] * sine[i] + imaginary[i] * cosine[i])


@inline
def _four_rows(parts: np.ndarray, at: int, width: int) -> tuple[Any, ...]:
    return get(parts, at), get(parts, at + width), get(parts, at + 2 * width), get(parts, at + 3 * width)


@kernel
def _split(parts: np.ndarray, planes: np.ndarray, sums: np.ndarray) -> int:
    """Transpose (n, 2J) `parts`, and put each plane's sum and energy in the first two columns of `sums`.

    Returns the fewest zeros that any plane has.
    """
    fewest_zeros, (count, width) = len(parts), parts.shape
    # Squares of eight by eight read past the end of their samples, so the last few go one by one.
    squares = max(count - LANES, 0) & -LANES
    for row in range(0, width, LANES):
        for i in range(0, squares, LANES):
            at = i * width + row
            a, b, c, d = _four_rows(parts, at, width)
            e, f, g, h = _four_rows(parts, at + 4 * width, width)
            for offset, values in enumerate(transposed((a, b, c, d, e, f, g, h))):
                if row + offset < width:
                    put(planes, (row + offset) * count + i, values)
    for row in range(len(planes)):
        plane = planes[row]
        for i in range(squares, count):
            plane[i] = parts[i, row]
        total, energy, zeros = 0.0, 0.0, 0
        for i in range(len(plane)):
            value = np.float64(plane[i])
            total, energy, zeros = total + value, energy + value * value, zeros + (value == 0)
        sums[row, 0], sums[row, 1] = total, energy
        fewest_zeros = min(fewest_zeros, zeros)
    return fewest_zeros


@kernel
def _remove_dc(
    planes: np.ndarray, sums: np.ndarray, samples_per_chip: float, dc: np.ndarray, weight: np.ndarray
) -> None:
    """Update each plane's running mean `dc` and subtract it. An antenna's rests on `weight` chips.

    `sums` has each plane's sum, energy and number of usable samples.
    """
    for antenna in range(len(weight)):
        rows, count = range(2 * antenna, 2 * antenna + 2), sums[2 * antenna, 2]
        if count == 0:
            continue
        step = variance = 0.0
        for row in rows:
            step += (sums[row, 0] / count - dc[row]) ** 2
            variance += sums[row, 1] / count - (sums[row, 0] / count) ** 2
        chips = count / samples_per_chip
        # After a step in level or DC the old mean would swamp a quiet signal, so it starts afresh.
        if step * chips > _DC_STEP_DEVIATIONS**2 * variance:
            weight[antenna] = 0
        weight[antenna] = min(weight[antenna], _DC_MEMORY_CHIPS) + chips
        for row in rows:
            dc[row] += (sums[row, 0] / count - dc[row]) * (chips / weight[antenna])
            plane, level = planes[row], np.float32(dc[row])
            for i in range(len(plane)):
                plane[i] -= level
