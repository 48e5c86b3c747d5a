"""Every user's bits in one window, by expectation propagation.

The unknowns are the bits of the current symbols, then of the later ones whose heads reach into the
window. Each is +-1. It is stood in for by a Gaussian "site", starting at N(0, 1), which gives the
linear MMSE estimate. A visit asks what the window and all other sites say about one bit, and moves
its site so that the Gaussian agrees with that bit's true posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.compiled import inlined, kernel
from receiver.detectors.multiuser.design import Design

SWEEPS = 3
# Half a log-likelihood ratio. Past it a bit is wrong about once in 20,000 times.
CERTAIN = 5.0
# A site whose move changes its bit's variance by less than this share moves only the mean.
NEGLIGIBLE = 0.15
DAMPING = 0.7
_LOOSEST_SITE = 0.3
_TIGHTEST_SITE = 100.0


class Beliefs(NamedTuple):
    """Working space, (D,) each. `field` is half the log-likelihood ratio of a bit, and `precision` its SINR.

    The posterior covariance is the design's less the sum of `steps[n] * outer(columns[n])`; only the
    columns that a visit needs are ever formed.
    """

    mean: np.ndarray
    variance: np.ndarray
    site_field: np.ndarray
    site_precision: np.ndarray
    field: np.ndarray
    precision: np.ndarray
    columns: np.ndarray
    steps: np.ndarray


@kernel
def empty_beliefs(bits: int) -> Beliefs:
    a, most = np.zeros((6, bits)), SWEEPS * bits + 1
    return Beliefs(a[0], a[1], a[2], a[3], a[4], a[5], np.zeros((most, bits)), np.zeros(most))


@inlined
def soft_bit(field: float) -> float:
    """The posterior mean, tanh(field)."""
    if abs(field) > CERTAIN:
        return math.copysign(1.0, field)
    return 1.0 - 2.0 / (math.exp(2.0 * field) + 1.0)


@kernel
def infer(design: Design, inputs: np.ndarray, current: int, bits: int, beliefs: Beliefs) -> None:
    """Fill `field` and `precision` of the first `current` bits. `inputs` is a window, then past symbols."""
    _start_linear(design, inputs, bits, beliefs)
    used = 0
    for sweep in range(SWEEPS):
        for position in range(len(design.order)):
            # Usually one pass over the current bits settles them, and the later ones need no visit.
            if position == current and _settled(beliefs, current, bits):
                return
            if position == current and sweep == SWEEPS - 1:
                break
            bit = design.order[position]
            if sweep == 0 or beliefs.field[bit] * beliefs.mean[bit] < CERTAIN:
                used = _visit(design.covariance, beliefs, bit, used, DAMPING if sweep else 1.0)
    _settled(beliefs, current, bits)


@inlined
def _start_linear(design: Design, inputs: np.ndarray, bits: int, beliefs: Beliefs) -> None:
    matched, covariance, mean, field = design.matched, design.covariance, beliefs.mean, beliefs.field
    scale = 2.0 / math.sqrt(bits)
    for symbol in range(len(matched)):
        real = imag = 0.0
        for n in range(len(inputs)):
            a, b = matched[symbol, n], inputs[n]
            real += a.real * b.real - a.imag * b.imag
            imag += a.real * b.imag + a.imag * b.real
        field[bits * symbol + bits - 1] = scale * imag
        field[bits * symbol] = scale * real
    for bit in range(len(mean)):
        total = 0.0
        for other in range(len(mean)):
            total += covariance[bit, other] * field[other]
        mean[bit] = total
        beliefs.variance[bit] = covariance[bit, bit]
        beliefs.site_field[bit] = 0.0
        beliefs.site_precision[bit] = 1.0


@inlined
def _look(beliefs: Beliefs, bit: int) -> None:
    """What everything but its own site says about a bit."""
    total = 1.0 / beliefs.variance[bit]
    beliefs.precision[bit] = max(total - beliefs.site_precision[bit], 0.0)
    beliefs.field[bit] = beliefs.mean[bit] * total - beliefs.site_field[bit]


@inlined
def _settled(beliefs: Beliefs, current: int, bits: int) -> bool:
    """Look at each current bit again: is the wanted user's symbol certain, and are few others in doubt?"""
    doubt = 0.0
    for bit in range(current):
        _look(beliefs, bit)
        doubt += (1.0 if bit < bits else 4.0 / current) * (abs(beliefs.field[bit]) < CERTAIN)
    return doubt < 1.0


@inlined
def _visit(covariance: np.ndarray, beliefs: Beliefs, bit: int, used: int, share: float) -> int:
    """Move one site by `share` of the way. Returns the number of columns now in use."""
    mean, variance, columns = beliefs.mean, beliefs.variance, beliefs.columns
    _look(beliefs, bit)
    field, precision = beliefs.field[bit], beliefs.precision[bit]
    soft = soft_bit(field)
    site = 1.0 / max(1.0 - soft * soft, 1.0 / (_TIGHTEST_SITE * (1.0 + precision))) - precision
    wanted_mean = mean[bit] + share * (soft - mean[bit])
    wanted_variance = variance[bit] + share * (1.0 / (max(site, _LOOSEST_SITE) + precision) - variance[bit])
    if abs(wanted_variance - variance[bit]) < NEGLIGIBLE * variance[bit]:
        wanted_variance = variance[bit]
    beliefs.site_precision[bit] = 1.0 / wanted_variance - precision
    beliefs.site_field[bit] = wanted_mean / wanted_variance - field
    pull = (wanted_mean - mean[bit]) / variance[bit]
    step = (variance[bit] - wanted_variance) / (variance[bit] * variance[bit])
    for other in range(len(mean)):
        columns[used, other] = covariance[bit, other]
    for n in range(used):
        weight = beliefs.steps[n] * columns[n, bit]
        for other in range(len(mean)):
            columns[used, other] -= weight * columns[n, other]
    for other in range(len(mean)):
        value = columns[used, other]
        mean[other] += pull * value
        variance[other] -= step * value * value
    beliefs.steps[used] = step
    return used + (step != 0.0)
