"""When the next review is due, so that reviews take a small share of a calm stream's time."""

import math

import numpy as np

from receiver.detectors.tuning import state as at
from receiver.kernels.simd import lean

# A review is due after this share of the symbols seen, or of the memory.
_SHORT_INTERVAL = 0.4
_LONGEST_INTERVAL = 1024
# Unless the log of the memory has lately fallen by this much, a review may wait for up to so many memories.
_URGENT_FALL, LONG_INTERVAL = 0.35, 2.5

# Below this squared error of the decisions, 14 dB, fewer than one bit in a million is wrong.
_CLEAR_ERROR = 0.04
# Up to this one, some lag is accepted to save time. More would risk slips in fast fading.
SPARE_ERROR = 0.015
# The error is known to about a sixth, so a rise by this factor is seldom chance.
_JUMP = 1.7
# A shorter memory means fast fading, in which a stale choice leads to slips.
_SHORTEST_RESTING_MEMORY = 128.0
# The memory takes about this long to find fast fading from its first value.
_SETTLING_SYMBOLS = 1000
# The shares of the time that a resting detector gives to reviews, and to glances at its error.
_REVIEW_SHARE, _GLANCE_SHARE = 0.03, 0.008
_FEWEST_UNSEEN, _MOST_UNSEEN = 128, 2048
# The loading fades during a rest, which matters less the more the memory exceeds JM.
# A rest may last this many memories for each JM symbols of memory, or more if the decisions are clear.
_REST, _CLEAR_REST = 1.0, 16.0
_LONGEST_REST = 20.0


@lean
def set_interval(numbers: np.ndarray, length: int, may_rest: bool, error: float) -> None:
    """Set the symbols until the next review. `error` is the decisions' recent mean squared error."""
    memory, steady = numbers[at.MEMORY], numbers[at.FALL] <= _URGENT_FALL
    # A memory much longer than the filter needs little care, unless it keeps having to fall.
    memories = max(_SHORT_INTERVAL, min(memory / (2 * length), LONG_INTERVAL) if steady else 0.0)
    interval = min(_SHORT_INTERVAL * numbers[at.AGE], memories * memory, _LONGEST_INTERVAL)
    interval = math.floor(max(interval, at.FIRST_INTERVAL))
    numbers[at.WATCHED] = min(interval, math.ceil(_SHORT_INTERVAL * memory))
    rest = _rest(numbers, length, error) if may_rest else 0
    numbers[at.INTERVAL], numbers[at.GLANCE] = max(interval, rest), 0.0
    if rest > interval:
        unseen = _call_cost(length) / _GLANCE_SHARE
        numbers[at.GLANCE] = math.floor(min(max(unseen, _FEWEST_UNSEEN), _MOST_UNSEEN))
    numbers[at.ALARMING] = max(_JUMP * error, _CLEAR_ERROR)


@lean
def _rest(numbers: np.ndarray, length: int, error: float) -> int:
    """The longer interval that a calm stream has earned, or 0. It grows for as long as the calm lasts."""
    memory, clear = numbers[at.MEMORY], numbers[at.ERROR] < _CLEAR_ERROR
    steady = numbers[at.FALL] <= _URGENT_FALL and numbers[at.AGE] > _SETTLING_SYMBOLS
    settled = steady or numbers[at.ERROR] < SPARE_ERROR
    if not error < numbers[at.ALARMING]:
        numbers[at.CALM] = 0.0
        return 0
    if not (settled and memory >= _SHORTEST_RESTING_MEMORY):
        numbers[at.CALM] /= 2
        return 0
    numbers[at.CALM] += numbers[at.HELD]
    memories = min((_CLEAR_REST if clear else _REST) * memory / length, _LONGEST_REST)
    # In symbols' worth of time: a new loading, a dozen substitutions, and the Python around them.
    cost = length / 3 + 12 + 3 * _call_cost(length)
    return math.floor(
        min((3.0 if clear else 1.0) * numbers[at.CALM], memories * memory, cost / _REVIEW_SHARE)
    )


@lean
def _call_cost(length: int) -> float:
    """The Python around one batch, in symbols' worth of time."""
    return 60_000 / (length**2 + 500)
