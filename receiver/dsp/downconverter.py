"""The tuner's first half: zero bad samples, remove DC, and mix the carrier down to 0 Hz."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from receiver.dsp.buffers import Blocks
from receiver.dsp.faults import LARGEST, is_bad, zero_bad
from receiver.dsp.oscillator import mixed
from receiver.kernels.compiling import kernel
from receiver.kernels.simd import LANES, inline
from receiver.kernels.singles import get, put, transposed

# A piece adds to the latency, and each costs some calls. The upper bound keeps it in the cache.
_SHORTEST_PIECE, _MOST_PIECE_VALUES = 64, 1 << 17
# Independent values over which DC is averaged. The estimate's own noise is then 45 dB under them.
_DC_MEMORY = 32768
# A piece whose mean is this many deviations from the DC so far shows a step in it.
_DC_STEP_DEVIATIONS = 5
# Coarse samples can be 0 by chance, but not for this many independent values.
_SILENCE = 32


class Downconverter:
    """Works on pieces of about `piece` samples, so nothing after it can see how the input was cut.

    The carrier is at `cycles` a sample, with its phase counted from sample 0, and the input opens at sample
    `first`. `oversampling` is the samples for each independent value, such as a chip; None leaves DC in.
    """

    largest = LARGEST

    def __init__(self, antennas: int, cycles: float, first: int, piece: int, oversampling: float | None):
        self.bad_samples = 0
        self._blocks = Blocks(
            max(_SHORTEST_PIECE, min(piece, _MOST_PIECE_VALUES // antennas)), antennas, first
        )
        self._cycles, self._oversampling = cycles, oversampling
        self._dc, self._dc_weight = np.zeros(2 * antennas), np.zeros(antennas)

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """Take (n, J) samples, and yield each piece that they complete as (2J, m) float32 planes."""
        return map(self._convert, self._blocks.push(samples))

    def finish(self) -> np.ndarray:
        """The last, shorter piece."""
        count, self._blocks.filled = self._blocks.filled, 0
        return self._convert(self._blocks.block[:count])

    def _convert(self, samples: np.ndarray) -> np.ndarray:
        parts, oversampling = samples.view(np.float32), float(self._oversampling or 1)
        planes, sums = np.empty(parts.shape[::-1], np.float32), np.full((len(self._dc), 3), float(len(parts)))
        silence, usable = round(_SILENCE * oversampling), None
        if not (_split(parts, planes, sums) < silence and sums[:, 1].max() < self.largest**2):
            # Bad samples and runs of zeros say nothing of DC, and must stay 0 when it is removed.
            usable = np.repeat(~is_bad(samples.T, self.largest), 2, axis=0)
            edges = np.flatnonzero(np.diff(~planes.any(axis=0), prepend=False, append=False)).reshape(-1, 2)
            for start, stop in edges[edges[:, 1] - edges[:, 0] >= silence]:
                usable[:, start:stop] = False
            self.bad_samples += zero_bad(samples, self.largest)
            _split(parts, planes, sums)
            sums[:, 2] = usable.sum(axis=1)
        if self._oversampling:
            _remove_dc(planes, sums, oversampling, self._dc, self._dc_weight)
        return mixed(planes if usable is None else planes * usable, self._blocks.start, self._cycles)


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
    planes: np.ndarray, sums: np.ndarray, oversampling: float, dc: np.ndarray, weight: np.ndarray
) -> None:
    """Update each plane's running mean `dc` and subtract it. An antenna's rests on `weight` values.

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
        values = count / oversampling
        # After a step in level or DC the old mean would swamp a quiet signal, so it starts afresh.
        if step * values > _DC_STEP_DEVIATIONS**2 * variance:
            weight[antenna] = 0
        weight[antenna] = min(weight[antenna], _DC_MEMORY) + values
        for row in rows:
            dc[row] += (sums[row, 0] / count - dc[row]) * (values / weight[antenna])
            plane, level = planes[row], np.float32(dc[row])
            for i in range(len(plane)):
                plane[i] -= level
