"""Exponentially weighted least squares on the first 1, 2, ... entries of a vector, all at once.

A `factor` splits each vector into innovations, each the part of an entry that the earlier ones do not
predict. They are uncorrelated, so the fit of order D is the first D terms of sum(coefficient * innovation).
"""

import numpy as np

from receiver.detectors.solvers.factor import INNOVATIONS, span_of
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import squared
from receiver.kernels.split_complex import entry, place


@kernel
def fit_output(factor: np.ndarray, coefficients: np.ndarray, order: int) -> complex:
    """The a priori output for the vector that the factor absorbed last."""
    output = 0j
    for j in range(order):
        output += coefficients[j] * entry(factor, INNOVATIONS + place(j))
    return output


@kernel
def fit_errors(factor: np.ndarray, coefficients: np.ndarray, symbol: complex, errors: np.ndarray) -> None:
    """Each order's squared a priori error against `symbol`, with nothing learnt."""
    for j in range(len(errors)):
        symbol -= coefficients[j] * entry(factor, INNOVATIONS + place(j))
        errors[j] = squared(symbol)


@kernel
def fit_reference(
    factor: np.ndarray, coefficients: np.ndarray, reference: complex, errors: np.ndarray, after_update: bool
) -> None:
    """Learn that vector's reference. `errors` takes each order's squared error, before or after."""
    error, conversion = reference, 1.0
    for j in range(len(coefficients)):
        innovation = entry(factor, INNOVATIONS + place(j))
        gain = entry(factor, INNOVATIONS + span_of(factor) + place(j)).conjugate()
        error -= coefficients[j] * innovation
        coefficients[j] += gain * error
        if after_update:
            conversion *= 1.0 - (gain * innovation).real
        errors[j] = squared(error) * conversion**2
