"""Every user's bits in one window, by expectation propagation.

The unknowns are the bits of the current symbols, then of the later ones whose heads reach into the
window. Each is +-1. A Gaussian "site" stands in for it, starting at N(0, 1), which gives the linear
MMSE estimate. A visit asks what the window and all other sites say about one bit, and moves its site
so that the Gaussian agrees with that bit's true posterior.
"""

import math

import numpy as np

from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.simd import LANES, evens, fma, fnma, load, odds, splat, splat_at, store, swapped, total

SWEEPS = 2
# Half a log-likelihood ratio. Past it a bit is wrong about once in 3000 times.
CERTAIN = 4.0
# One of many wanted bits is nearly always short of that, and the search would never stop early.
SURE_AMONG_MANY = 1.2
# A bit whose SINR has reached this share of its ceiling has little more to gain.
CLEAN_WANTED = 0.97
CLEAN_OTHER = 0.75
# The search goes on while a wanted user, or this share of the current bits, is neither certain nor clean.
DOUBTFUL_SHARE = 0.2
# A move that would change its bit's variance by less than this share changes only the mean.
NEGLIGIBLE = 0.2
DAMPING = 0.7
LOOSEST_SITE = 0.3
TIGHTEST_SITE = 100.0

# Rows of the beliefs, with an entry per bit. FIELD is half its log-likelihood ratio, PRECISION its SINR.
# WANTED is, for the bits of wanted users, the field at which one is sure enough to stop the search; else 0.
FIELD, PRECISION, WANTED, _MEAN, _VARIANCE, _SITE_FIELD, _SITE_PRECISION, _COLUMNS = range(8)


@inlined
def empty_beliefs(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Working space for `infer`.

    The posterior covariance is the design's, less `steps[n]` times the outer product of row n of the
    beliefs for each n from _COLUMNS on. So only the columns that a visit needs are ever formed.
    """
    rows = _COLUMNS + SWEEPS * len(covariance) + 1
    beliefs = np.empty((rows, covariance.shape[1]))
    beliefs[:_COLUMNS] = 0.0
    return beliefs, np.empty(rows)


@inlined
def soft_bit(field: float) -> float:
    """The posterior mean, tanh(field)."""
    if abs(field) > CERTAIN:
        return math.copysign(1.0, field)
    return 1.0 - 2.0 / (math.exp(2.0 * field) + 1.0)


@kernel
def infer(
    matched: np.ndarray, covariance: np.ndarray, order: np.ndarray, ceilings: np.ndarray,
    inputs: np.ndarray, users: int, beliefs: np.ndarray, steps: np.ndarray,
) -> None:  # fmt: skip
    """Fill FIELD and PRECISION for the current bits. `inputs` is a window and the past symbols, padded."""
    bits = len(order) // len(matched)
    current, used = users * bits, _COLUMNS
    _start_linear(matched, covariance, inputs, bits, beliefs)
    for sweep in range(SWEEPS):
        for position in range(len(order) if sweep < SWEEPS - 1 else current):
            if position in (0, current) and _settled(beliefs, ceilings, current):
                return
            bit = order[position]
            if sweep == 0 or beliefs[FIELD, bit] * beliefs[_MEAN, bit] < CERTAIN:
                pull, steps[used] = _move_site(beliefs, bit, DAMPING if sweep else 1.0)
                _propagate(covariance, beliefs, steps, bit, used, pull)
                used += steps[used] != 0.0
    _settled(beliefs, ceilings, current)


@kernel
def _start_linear(
    matched: np.ndarray, covariance: np.ndarray, inputs: np.ndarray, bits: int, beliefs: np.ndarray
) -> None:
    scale, length, width = 2.0 / math.sqrt(bits), 2 * len(inputs), beliefs.shape[1]
    for symbol in range(len(matched)):
        real = crossed = splat(0.0)
        for n in range(0, length, 2 * LANES):
            w0, w1 = load(matched, symbol * length + n), load(matched, symbol * length + n + LANES)
            r0, r1 = load(inputs, n), load(inputs, n + LANES)
            real += fma(w0, r0, w1 * r1)
            crossed += fma(w0, swapped(r0, r0), w1 * swapped(r1, r1))
        # Each product appears twice in these.
        imag = (evens(crossed, crossed) - odds(crossed, crossed)) * splat(0.5)
        beliefs[FIELD, bits * symbol + bits - 1] = scale * total(imag)
        beliefs[FIELD, bits * symbol] = scale * total(real)
    for first in range(0, width, LANES):
        mean = splat(0.0)
        for bit in range(len(covariance)):
            mean = fma(splat_at(beliefs, FIELD * width + bit), load(covariance, bit * width + first), mean)
        store(beliefs, _MEAN * width + first, mean)
    for bit in range(len(covariance)):
        beliefs[_VARIANCE, bit] = covariance[bit, bit]
        beliefs[_SITE_FIELD, bit] = 0.0
        beliefs[_SITE_PRECISION, bit] = 1.0


@kernel
def _look(beliefs: np.ndarray, bit: int) -> None:
    """What everything but its own site says about a bit."""
    precision = 1.0 / beliefs[_VARIANCE, bit]
    beliefs[PRECISION, bit] = max(precision - beliefs[_SITE_PRECISION, bit], 0.0)
    beliefs[FIELD, bit] = beliefs[_MEAN, bit] * precision - beliefs[_SITE_FIELD, bit]


@kernel
def _settled(beliefs: np.ndarray, ceilings: np.ndarray, current: int) -> bool:
    """Look at each current bit again, and say whether the search may stop."""
    doubtful = 0
    for bit in range(current):
        _look(beliefs, bit)
        field, precision = abs(beliefs[FIELD, bit]), beliefs[PRECISION, bit]
        if field < beliefs[WANTED, bit] and precision < CLEAN_WANTED * ceilings[bit]:
            doubtful += current
        elif field < CERTAIN and precision < CLEAN_OTHER * ceilings[bit]:
            doubtful += 1
    return doubtful < DOUBTFUL_SHARE * current


@kernel
def _move_site(beliefs: np.ndarray, bit: int, share: float) -> tuple[float, float]:
    """Move a site `share` of the way. Returns the weights of its column in the means and the covariance."""
    _look(beliefs, bit)
    field, precision = beliefs[FIELD, bit], beliefs[PRECISION, bit]
    mean, variance, soft = beliefs[_MEAN, bit], beliefs[_VARIANCE, bit], soft_bit(field)
    site = 1.0 / max(1.0 - soft * soft, 1.0 / (TIGHTEST_SITE * (1.0 + precision))) - precision
    new_mean = mean + share * (soft - mean)
    new_variance = variance + share * (1.0 / (max(site, LOOSEST_SITE) + precision) - variance)
    if abs(new_variance - variance) < NEGLIGIBLE * variance:
        new_variance = variance
    beliefs[_SITE_PRECISION, bit] = 1.0 / new_variance - precision
    beliefs[_SITE_FIELD, bit] = new_mean / new_variance - field
    return (new_mean - mean) / variance, (variance - new_variance) / (variance * variance)


@kernel
def _propagate(
    covariance: np.ndarray, beliefs: np.ndarray, steps: np.ndarray, bit: int, used: int, pull: float
) -> None:
    """Form the bit's column of the posterior covariance in row `used`, and update every bit by it."""
    width = beliefs.shape[1]
    for first in range(0, width, 2 * LANES):
        # With an odd number of vectors in a row, the last is worked on twice.
        second = min(first + LANES, width - LANES)
        low, high = load(covariance, bit * width + first), load(covariance, bit * width + second)
        for n in range(_COLUMNS, used):
            weight = splat_at(steps, n) * splat_at(beliefs, n * width + bit)
            low = fnma(weight, load(beliefs, n * width + first), low)
            high = fnma(weight, load(beliefs, n * width + second), high)
        store(beliefs, used * width + first, low)
        store(beliefs, used * width + second, high)
    for first in range(0, width, LANES):
        column, mean, variance = (
            load(beliefs, used * width + first),
            _MEAN * width + first,
            _VARIANCE * width + first,
        )
        store(beliefs, mean, fma(splat(pull), column, load(beliefs, mean)))
        store(beliefs, variance, fnma(splat_at(steps, used) * column, column, load(beliefs, variance)))
