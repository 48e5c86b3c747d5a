"""Estimates the noise under the interference, without ever having heard the noise alone."""

import numpy as np

from receiver.emitters.passband import Passband

# The floor is estimated in this many slices of the band, from at most this many cells of each.
_SLICES, _CELLS = 32, 256
# The estimate starts from this quantile, so that interference may cover most of the cells.
_START = 0.2
# It then settles on the mean of the cells under this multiple of itself.
_REACH, _ROUNDS = 3.0, 3


def noise_floor(levels: np.ndarray, passband: Passband, kept: float) -> np.ndarray:
    """(bins,): the noise in each bin of (frames, bins) `levels`, which are smoothed powers.

    Earlier steps have emptied all but a share `kept` of the stream. Their holes are not the floor.
    """
    frames, bins = levels.shape
    slices = min(_SLICES, bins)
    width = bins // slices
    cells = levels[:, : slices * width].reshape(frames, slices, width)
    # An odd stride does not keep step with interference whose period is a power of two.
    wanted = _CELLS * _SLICES // slices
    cells = cells.transpose(1, 0, 2).reshape(slices, -1)[:, :: max(frames * width // wanted - 1, 0) | 1]
    cells = np.sort(cells, axis=1)
    totals, rows = np.cumsum(cells, axis=1), np.arange(slices)
    floor = cells[:, int((1 - kept * (1 - _START)) * (cells.shape[1] - 1))]
    for _ in range(_ROUNDS):
        count = np.maximum(np.count_nonzero(cells <= _REACH * floor[:, None], axis=1), 1)
        floor = np.maximum(floor, totals[rows, count - 1] / (count * np.float32(kept)))
    # Complex bins begin at 0 Hz.
    floor = passband.under_humps(floor, kept, lowest=0.0)
    return floor.astype(np.float32)[np.minimum(np.arange(bins) // width, slices - 1)]
