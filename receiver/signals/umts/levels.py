"""The posterior of evenly spaced levels in noise of unit variance, for many columns of values at once."""

import numpy as np

from receiver.kernels.compiling import inlined, kernel

# One array holds a tile's rows, at offsets that the compiler knows. Only then does it vectorise the loop.
_TILE = 128
_VALUE, _MEAN, _STEP, _MATCH, _MOMENT, _BEST, _PRODUCT, _END = range(0, 8 * _TILE, _TILE)
# So many factors of up to 2 fit a float32.
_FACTORS = 120
_ONE, _HALF = np.float32(1), np.float32(0.5)


@kernel
def nearest_levels(
    values: np.ndarray, levels: int, steps: np.ndarray, means: np.ndarray, evidence: np.ndarray,
    moments: np.ndarray,
) -> None:  # fmt: skip
    """`values` and `means` are (count, columns) float32, and the rest (columns,).

    The two levels nearest a value count. With more than two levels, their spacing is fitted from `steps` on.
    `evidence` gets the log-likelihood against silence, and `moments` the sum of the mean squares.
    """
    count, columns = values.shape
    tile = np.ones(_END, np.float32)
    for first in range(0, columns, _TILE):
        width = min(_TILE, columns - first)
        _copy(steps[first:], tile[_STEP:], width)
        for rounds_left in range(min(levels - 2, 2), -1, -1):
            tile[_MATCH:_PRODUCT], tile[_PRODUCT:] = 0, 1
            for index in range(count):
                _copy(values[index, first:], tile, width)
                _add_row(tile, np.float32(levels))
                if not rounds_left:
                    _copy(tile[_MEAN:], means[index, first:], width)
                    for i in range(width if index % _FACTORS == _FACTORS - 1 or index == count - 1 else 0):
                        tile[_BEST + i] += np.log(tile[_PRODUCT + i])
                        tile[_PRODUCT + i] = 1
            for i in range(width if rounds_left else 0):
                tile[_STEP + i] *= min(max(tile[_MATCH + i] / (tile[_MOMENT + i] + 1e-9), 0.5), 2.0)
        for i in range(width):
            evidence[first + i] = tile[_BEST + i] - count * np.log(levels)
            moments[first + i] = tile[_MOMENT + i]


@kernel
def _add_row(tile: np.ndarray, levels: np.float32) -> None:
    centre, highest = (levels - _ONE) * _HALF, levels - _ONE - _ONE
    for i in range(_TILE):
        value, step = tile[_VALUE + i], tile[_STEP + i]
        below = np.float32(np.int32(min(max(value / step + centre, np.float32(0)), highest)))
        middle = (below - centre + _HALF) * step
        towards = step if value > middle else -step
        odds = _decay((value - middle) * towards)
        nearest, other = middle + _HALF * towards, odds / (_ONE + odds)
        mean = nearest - towards * other
        tile[_MEAN + i] = mean
        tile[_MATCH + i] += mean * value
        tile[_MOMENT + i] += mean * mean + step * step * other * (_ONE - other)
        tile[_BEST + i] += nearest * (value - _HALF * nearest)
        tile[_PRODUCT + i] *= _ONE + odds


@inlined
def _decay(exponent: np.float32) -> np.float32:
    """exp(-exponent) to about 1 %, in a form that vectorises."""
    small = min(exponent, np.float32(24)) * np.float32(1 / 32)
    power = _ONE - small * (_ONE - small * np.float32(0.47))
    for _ in range(5):
        power *= power
    return power


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
