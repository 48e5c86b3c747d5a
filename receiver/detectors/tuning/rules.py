"""Measure the noise floor and the filter's lag on new vectors, and choose the loading and the memory."""

import math

import numpy as np

from receiver.detectors.core.guard import decision_error
from receiver.detectors.tuning import state as at
from receiver.detectors.tuning.schedule import LONG_INTERVAL, SPARE_ERROR, set_interval
from receiver.detectors.tuning.state import Tuning
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import inner, squared
from receiver.kernels.simd import lean

# The factors were chosen on emulated cells with JM from 24 to 672, with and without jammers and fast fading.

# The probe is tried on this many vectors after each review, which gives the floor to about 1 dB.
_PROBED_VECTORS = 24
# The error of the opposite symbol. A larger one is an impulse, and says nothing about the memory.
_LARGEST_ERROR = 4.0
_TINY = 1e-300

# Trials on this many symbols earn half a step of the memory.
_HALF_STEP_SYMBOLS = 80.0
_LEAST_CURVATURE = 0.01
# Lag costs more than its squared error shows, because it leads to slips.
_LAG_BIAS = 0.05
# A loaded filter's own noise is about JM / (this times the memory) of the least error.
_NOISE_MEMORIES = 3.0

_LOADING_FACTOR = 1.4
_LIGHTEST_LOADING = 1e-5
# The error bounds the noise only within this factor, and on so many symbols.
_ERROR_MARGIN, _FEWEST_ERRORS = 2.0, 12
# The ratio of signals to noise at which half of a filter goes into nulling, outside the code's span.
_HALF_CROWDED = 4.0
_LEAST_OUTSIDE = 0.04
# Until about this many vectors, or JM, the leak is partly interference that more loading would only let in.
_LEARNING_VECTORS = 48.0
# The share of a factor's time that topping up should take, and the limits on how far the loading may stray.
_TOP_UP_COST = 0.06
_LEAST_SWING, _MOST_SWING = 1.5, 2.5


@kernel
def observe(
    tuning: Tuning,
    vectors: np.ndarray,
    known: np.ndarray,
    estimates: np.ndarray,
    bits: int,
) -> None:
    """Add up what the next review needs. `estimates` is (n, U), and the users take turns."""
    numbers, length, users = tuning.numbers, vectors.shape[1], len(tuning.users)
    amplitude = 1.0 / math.sqrt(bits)
    first = int(numbers[at.HELD])
    for i in range(min(len(vectors), int(numbers[at.WATCHED]) - first)):
        held = first + i
        if held < _PROBED_VECTORS:
            numbers[at.LEAK] += squared(inner(tuning.probe, vectors[i], length))
            numbers[at.POWER] += inner(vectors[i], vectors[i], length).real / length
        user = held % users
        y, symbol = estimates[i, user], known[i, tuning.users[user]]
        if symbol == 0:
            symbol = amplitude * complex(math.copysign(1.0, y.real), math.copysign(bits - 1.0, y.imag))
        e = symbol - y
        if squared(e) < _LARGEST_ERROR:
            u = inner(tuning.trends[user], vectors[i], length)
            numbers[at.EE] += squared(e)
            numbers[at.UU] += squared(u)
            numbers[at.YY] += squared(y)
            numbers[at.EU] += (e * u.conjugate()).real
            numbers[at.EY] += (e * y.conjugate()).real
            numbers[at.UY] += (u * y.conjugate()).real


@lean
def advance(numbers: np.ndarray, guards: np.ndarray, count: int) -> bool:
    """Count more symbols. Returns whether a review is due, or the error has ended a rest."""
    numbers[at.HELD] += count
    held, glance = int(numbers[at.HELD]), int(numbers[at.GLANCE])
    glancing = glance > 0 and held >= numbers[at.WATCHED] and held % glance == 0
    return held >= numbers[at.INTERVAL] or (glancing and decision_error(guards) > numbers[at.ALARMING])


@lean
def fade(numbers: np.ndarray, forgetting: float) -> None:
    """Account for the forgetting since this was last called."""
    count = numbers[at.HELD] - numbers[at.FADED]
    kept = forgetting**count
    numbers[at.FADED] = numbers[at.HELD]
    numbers[at.KEPT] *= kept
    numbers[at.WEIGHT] = kept * numbers[at.WEIGHT] + ((1 - kept) / (1 - forgetting) if kept < 1 else count)


@lean
def choose(
    numbers: np.ndarray, guards: np.ndarray, length: int, forgetting: float,
    tune_memory: bool, tune_loading: bool, lazy: bool,
) -> tuple[float, float]:  # fmt: skip
    """Open a review, after `fade`. Returns the factor on the whole past, and the loading to add after it.

    `forgetting` is the factor in use. A `lazy` caller pays much for a new loading, and gets few.
    """
    error = decision_error(guards)
    numbers[at.AGE] += numbers[at.HELD]
    numbers[at.ERROR] = max(error, (error + numbers[at.ERROR]) / 2)
    discount, before = 1.0, numbers[at.MEMORY]
    if not tune_memory:
        numbers[at.MEMORY] = min(1 / max(1 - forgetting, 1e-9), _longest_memory(length))
    else:
        _choose_memory(numbers, length)
        if numbers[at.GLANCE] and error > numbers[at.ALARMING]:
            # The trials are from before whatever ended the rest, so they cannot justify a longer memory.
            numbers[at.MEMORY] = min(numbers[at.MEMORY], before)
        if lazy and numbers[at.ERROR] < SPARE_ERROR:
            # Below JM a memory needs a new loading all the time. The error of lag grows as its square.
            affordable = before * math.sqrt(SPARE_ERROR / max(numbers[at.ERROR], _TINY))
            numbers[at.MEMORY] = max(numbers[at.MEMORY], min(affordable, length))
        # A shorter memory holds at once: what the longer one kept beyond it is dropped.
        discount = min(1.0, (numbers[at.MEMORY] + 1.0) / numbers[at.WEIGHT])
    numbers[at.WEIGHT] *= discount
    numbers[at.KEPT] *= discount
    numbers[at.LOADING] *= numbers[at.KEPT]
    numbers[at.FALL] = 0.6 * numbers[at.FALL] + math.log(before / numbers[at.MEMORY])
    watched, numbers[at.REACH] = numbers[at.WATCHED], numbers[at.HELD] / numbers[at.MEMORY]
    set_interval(numbers, length, lazy, error)
    extra = _choose_loading(numbers, length, lazy, watched) - numbers[at.LOADING] if tune_loading else 0.0
    numbers[at.LOADING] += extra
    for index in range(at.LEAK, len(numbers)):
        numbers[index] = 0.0
    return discount, extra


@lean
def _longest_memory(length: int) -> float:
    """A longer one would gain little on a still channel, and be slow to follow a sudden change."""
    return 1500.0 + 2.0 * length


@lean
def _choose_memory(numbers: np.ndarray, length: int) -> None:
    """Part of a Gauss-Newton step on the log of the memory.

    If going further along its trend would have lowered the error, the filter lags, and should forget
    sooner. If going back would have, the trend was noise. A mere change of gain counts for neither.
    """
    if not (numbers[at.EE] > _TINY and numbers[at.YY] > _TINY and numbers[at.UU] < math.inf):
        return
    count, along = numbers[at.WATCHED], numbers[at.UY] / numbers[at.YY]
    slope = (numbers[at.EU] - along * numbers[at.EY]) / numbers[at.EE]
    curvature = (numbers[at.UU] - along * numbers[at.UY]) / numbers[at.EE]
    if numbers[at.REACH] > LONG_INTERVAL and numbers[at.ERROR] >= SPARE_ERROR:
        # A trend taken over a rest shows all of the lag, but too little of the filter's own noise.
        # With error to spare, `choose` holds the memory up instead.
        noise = length / (length + _NOISE_MEMORIES * numbers[at.MEMORY])
        slope -= noise * (1.0 / LONG_INTERVAL - 1.0 / numbers[at.REACH])
    share = count / (count + _HALF_STEP_SYMBOLS)
    numbers[at.CURVATURE] += share * (curvature - numbers[at.CURVATURE])
    usual = max(numbers[at.CURVATURE], curvature / 2) + _LEAST_CURVATURE
    step = share * (slope + _LAG_BIAS * curvature) / usual
    memory = numbers[at.MEMORY] * math.exp(-min(max(step, -1.0), 1.0))
    numbers[at.MEMORY] = min(max(memory, 16.0 + length / 8), _longest_memory(length))


@lean
def _noise_in_error(numbers: np.ndarray, watched: float) -> float:
    """The most noise for each sample that the filter's error leaves room for.

    Where a system is being identified, the weakest input is signal too, and the probe takes it for noise.
    The output is first given its best gain, because the loading itself shrinks it.
    """
    if watched < _FEWEST_ERRORS or not (numbers[at.YY] > _TINY and numbers[at.GAIN] > _TINY):
        return math.inf
    extra = numbers[at.EY] / numbers[at.YY]
    error = (numbers[at.EE] - extra * numbers[at.EY]) / watched
    return _ERROR_MARGIN * error / (numbers[at.GAIN] * (1.0 + extra) ** 2 + _TINY)


@lean
def _choose_loading(numbers: np.ndarray, length: int, lazy: bool, watched: float) -> float:
    """Bayes's rule gives the error's power over that of one weight of w - w0: JM floor / outside."""
    loading, age, weight = numbers[at.LOADING], numbers[at.AGE], numbers[at.WEIGHT]
    leak = numbers[at.LEAK] / min(watched, _PROBED_VECTORS)
    if not _TINY < leak < math.inf:
        return loading
    floor = numbers[at.FLOOR] or leak
    # It falls at once as interference is learnt, and rises slowly, because a new jammer leaks at first.
    numbers[at.FLOOR] = floor = min(floor * min(leak / floor, 4.0) ** 0.3, 1.3 * leak)
    # A heavy loading hides what lies outside the span, so the input's power bounds that from below.
    crowding = max(numbers[at.POWER] / numbers[at.LEAK] * leak / floor - 1.0, 0.0)
    outside = max(numbers[at.OUTSIDE], crowding / (crowding + _HALF_CROWDED), _LEAST_OUTSIDE)
    learnt = (weight / (weight + min(length, _LEARNING_VECTORS))) ** 1.5
    noise = min(floor, _noise_in_error(numbers, watched))
    target = max(_LOADING_FACTOR * learnt * length * noise / outside, _LIGHTEST_LOADING)
    # The loading fades with the rest, so it is right in the middle of the interval.
    fading = math.exp(min(0.5 * numbers[at.INTERVAL] / numbers[at.MEMORY], math.log(_MOST_SWING)))
    if not lazy:
        return target * fading
    # It is topped up from `swing` times too light to as much too heavy.
    swing = max(
        math.exp(min(length / (6 * _TOP_UP_COST * numbers[at.MEMORY]), math.log(_MOST_SWING))), _LEAST_SWING
    )
    if age < length / 8 or 1.0 / swing < loading / (target * fading) < 1.5 * swing:
        return loading
    return target * max(fading, swing ** min(age / numbers[at.MEMORY], 1.0) if loading < target else 1.0)
