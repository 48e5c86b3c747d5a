"""Carry a review out: pull each filter towards its code, and set the trials for the next one."""

import math

import numpy as np

from receiver.detectors.core.guard import guard_turn
from receiver.detectors.solvers.code_span import keep_code_part
from receiver.detectors.solvers.factor import pivots_of, scale_inverse
from receiver.detectors.solvers.substitution import (
    add_loading,
    back_substitute,
    forward_substitute,
    multiply_back,
)
from receiver.detectors.solvers.vectors import add_scaled, copy_scaled, dot, energy
from receiver.detectors.tuning import state as at
from receiver.detectors.tuning.state import Tuning
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import ZERO, cell, set_cell, squared

_FILTER, _CODE_PART, _RESPONSE = ZERO + np.arange(3)
# Knuth's multiplicative hash gives the probe its signs.
_HASH = 2654435761
# One pass would let through the interference that a heavy loading spares, and so ask for a heavier one.
_PROBE_PASSES = 3


@kernel
def rescale_factor(
    factor: np.ndarray, filters: np.ndarray, length: int, discount: float, extra: float
) -> None:
    """R <- discount R + extra I. The stack `filters` goes in as coefficients, and comes out as conj(p)."""
    scale_inverse(factor, 1.0 / discount)
    for user in range(len(filters)):
        multiply_back(factor, filters[user])
    if extra != 0.0:
        add_loading(factor, length, extra)


@kernel
def steer(
    tuning: Tuning,
    factor: np.ndarray,
    crosses: np.ndarray,
    guards: np.ndarray,
    latest: np.ndarray,
    antennas: int,
) -> np.ndarray:
    """Put new pulls into `crosses`, the stack of conj(p + delta w0), and return the stack of coefficients.

    `latest` is the newest vector.
    """
    numbers, length = tuning.numbers, len(latest)
    coefficients, work = np.empty_like(crosses), np.empty((3, crosses.shape[1]))
    elapsed, outside = numbers[at.HELD] / min(numbers[at.AGE], numbers[at.MEMORY]), 0.0
    share, numbers[at.GAIN] = 1.0 - math.exp(-elapsed), 0.0
    for user in range(len(crosses)):
        add_scaled(crosses, user, complex(-numbers[at.KEPT]), tuning.pulls, user)
        copy_scaled(coefficients, user, 1.0, crosses, user)
        forward_substitute(factor, coefficients[user])
        if len(tuning.codes):
            outside += _pull(tuning, factor, coefficients, user, work, antennas) / len(crosses)
            add_scaled(crosses, user, 1 + 0j, tuning.pulls, user)
        copy_scaled(work, _FILTER, 1.0, coefficients, user)
        back_substitute(factor, work[_FILTER])
        numbers[at.GAIN] += energy(work, _FILTER) / len(crosses)
        turn = guard_turn(guards[user])
        for k in range(length):
            trend = cell(work, _FILTER, k) - tuning.means[user, k]
            tuning.means[user, k] += share * trend
            tuning.trends[user, k] = (turn * (share / elapsed) * trend).conjugate()
    numbers[at.OUTSIDE] = outside or 1.0
    numbers[at.HELD], numbers[at.FADED], numbers[at.KEPT] = 0.0, 0.0, 1.0
    _aim_probe(tuning, factor, latest, work)
    return coefficients


@kernel
def _pull(
    tuning: Tuning, factor: np.ndarray, coefficients: np.ndarray, user: int, work: np.ndarray, antennas: int
) -> float:
    """Make w0 the multiple of the filter's code part v that leaves v unloaded: v^H (w - w0) = 0.

    Returns the share of the filter's energy outside v.
    """
    loading, pivots = tuning.numbers[at.LOADING], pivots_of(factor)
    copy_scaled(work, _FILTER, 1.0, coefficients, user)
    back_substitute(factor, work[_FILTER])
    copy_scaled(work, _CODE_PART, 1.0, work, _FILTER)
    outside = keep_code_part(work[_CODE_PART], tuning.codes[user], tuning.decorrelators[user], antennas)
    copy_scaled(work, _RESPONSE, 1.0, work, _CODE_PART)
    forward_substitute(factor, work[_RESPONSE])
    whole, loaded = energy(work, _CODE_PART), 0.0
    for k in range(len(tuning.probe)):
        loaded += loading * squared(cell(work, _RESPONSE, k)) / factor[pivots + k]
    pull = 0j
    if whole - loaded > 1e-9 * whole:
        pull = dot(work, _CODE_PART, work, _FILTER) * (loading / (whole - loaded))
    add_scaled(coefficients, user, pull, work, _RESPONSE)
    copy_scaled(tuning.pulls, user, 0.0, work, _CODE_PART)
    add_scaled(tuning.pulls, user, pull, work, _CODE_PART)
    return outside


@kernel
def _aim_probe(tuning: Tuning, factor: np.ndarray, latest: np.ndarray, work: np.ndarray) -> None:
    """A power of R^-1 times a vector with scrambled signs, which points nowhere but avoids dead antennas."""
    age = int(tuning.numbers[at.AGE]) & 0xFFF
    for k in range(len(latest)):
        sign = ((k + age) ** 2 * _HASH >> 19 & 2) - 1
        set_cell(work, _FILTER, k, sign * latest[k])
    for _ in range(_PROBE_PASSES):
        forward_substitute(factor, work[_FILTER])
        back_substitute(factor, work[_FILTER])
        copy_scaled(work, _FILTER, 1.0 / math.sqrt(energy(work, _FILTER) + 1e-300), work, _FILTER)
    for k in range(len(latest)):
        tuning.probe[k] = cell(work, _FILTER, k).conjugate()
