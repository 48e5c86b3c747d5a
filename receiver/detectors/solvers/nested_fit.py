"""Exponentially weighted least squares on the first 1, 2, ... entries of a vector, all at once.

The covariance of the vector u is kept as a triangular factor, updated by Givens rotations without
square roots. The factor splits u into innovations f, each the part of an entry that the earlier ones do
not predict. They are uncorrelated, so the fit of order D is just the first D terms of sum(gain * f).
"""

from typing import NamedTuple

import numpy as np

from receiver.compiled import kernel
from receiver.detectors.solvers.vectors import BLOCK, energy, from_stack, new_stack, place_of
from receiver.linalg import solve_upper, squared
from receiver.rank.port import RankPort, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE
from receiver.simd import LANES, fma, fnma, load, splat, store

# The least power of an innovation, relative to the vector's energy. It bounds the gains of dead entries.
_FLOOR = 1e-10


class NestedFit(NamedTuple):
    """Row j of the stack `factor` is what innovation j adds to each entry; `powers` are their weighted sums.

    The rest describes the newest vector, by order: its innovation, the step that takes an error to a
    change of gain, and the factor from the a priori to the a posteriori error.
    """

    factor: np.ndarray
    powers: np.ndarray
    gains: np.ndarray
    innovations: np.ndarray
    steps: np.ndarray
    conversions: np.ndarray


def new_fit(powers: np.ndarray, gains: np.ndarray) -> NestedFit:
    """A fit to entries that were uncorrelated so far, and had these powers and gains."""
    size = len(powers)
    factor = new_stack(size, size)
    entries = np.arange(size)
    factor[entries, entries + entries // LANES * LANES] = 1.0
    innovations, steps = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    return NestedFit(
        factor,
        np.array(powers, np.float64),
        np.array(gains, np.complex128),
        innovations,
        steps,
        np.ones(size),
    )


def fit_weights(fit: NestedFit, order: int) -> np.ndarray:
    """(order,) w such that the output of that order is w^H u."""
    weights = fit.gains[:order].conj()
    solve_upper(np.ascontiguousarray(from_stack(fit.factor[:order], order).T), weights, order)
    return weights


@kernel
def absorb(fit: NestedFit, stack: np.ndarray, row: int, forgetting: float) -> None:
    """Find the innovations of u = stack[row], which is used up, and add u to the factor."""
    factor, width = fit.factor, stack.shape[1]
    floor = _FLOOR * energy(stack, row) + 1e-300
    conversion = 1.0
    for j in range(len(fit.powers)):
        f = complex(stack[row, place_of(j)], stack[row, place_of(j) + LANES])
        before = max(forgetting * fit.powers[j], floor)
        fit.powers[j] = before + conversion * squared(f)
        share = conversion / fit.powers[j]
        step = complex(f.real * share, -f.imag * share)
        conversion = before * share
        fit.innovations[j], fit.steps[j], fit.conversions[j] = f, step, conversion
        a, b, c, d = splat(f.real), splat(f.imag), splat(step.real), splat(step.imag)
        # Entries up to j come out as exact zeros, so whole blocks need no mask.
        for at in range(j // LANES * BLOCK, width, BLOCK):
            u, t = row * width + at, j * width + at
            real, imag = load(factor, t), load(factor, t + LANES)
            x = fma(b, imag, fnma(a, real, load(stack, u)))
            y = fnma(b, real, fnma(a, imag, load(stack, u + LANES)))
            store(stack, u, x)
            store(stack, u + LANES, y)
            store(factor, t, fnma(d, y, fma(c, x, real)))
            store(factor, t + LANES, fma(d, x, fma(c, y, imag)))


@kernel
def fit_output(fit: NestedFit, order: int) -> complex:
    """The a priori output for the vector just absorbed."""
    output = 0j
    for j in range(order):
        output += fit.gains[j] * fit.innovations[j]
    return output


@kernel
def fit_reference(fit: NestedFit, reference: complex) -> complex:
    """Learn the reference of the vector just absorbed. Returns the a priori error of the highest order."""
    error = reference
    for j in range(len(fit.gains)):
        error -= fit.gains[j] * fit.innovations[j]
        fit.gains[j] += fit.steps[j] * error
    return error


@kernel
def weigh_orders(fit: NestedFit, reference: complex, port: RankPort, symbol: int) -> None:
    """Give the rank rule the error of each order. Call it before `fit_reference`."""
    if port.rule != FIXED:
        after_update = port.rule == EXTENDED or port.rule == MULTIPLE
        error = reference
        for j in range(port.top):
            error -= fit.gains[j] * fit.innovations[j]
            port.evidence[symbol, j] = squared(error) * (fit.conversions[j] ** 2 if after_update else 1.0)
        submit_evidence(port, symbol)
