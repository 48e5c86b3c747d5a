"""Lanczos's process: an orthonormal basis of p, R p, R^2 p, ... in which R is real and tridiagonal."""

import math

import numpy as np

from receiver.detectors.solvers.hermitian import multiply, quadratic_form
from receiver.detectors.solvers.vectors import add_scaled, copy_scaled, dot, energy
from receiver.kernels.compiling import kernel
from receiver.kernels.simd import LANES, fma, fnma, load, splat, store, total
from receiver.kernels.split_complex import BLOCK

# A product with less than this share of its norm outside the basis adds only rounding noise.
_EXHAUSTED = 1e-10
# How far rounding errors may have been amplified before they are removed at every step.
_MOST_GROWTH = 1e4
# As a share of the squared error, or of the output's power if that is less.
_NEGLIGIBLE_GAIN = 0.005


@kernel
def _three_terms(basis: np.ndarray, k: int, beta: float) -> tuple[float, float]:
    """Take from row k its parts along rows k - 1 and k - 2, the latter being `beta`.

    Returns the former, and the energy that is left.
    """
    width = basis.shape[1]
    z, q, older = k * width, (k - 1) * width, max(k - 2, 0) * width
    real = imag = splat(0.0)
    for at in range(0, width, BLOCK):
        real = fma(load(basis, q + at), load(basis, z + at), real)
        imag = fma(load(basis, q + at + LANES), load(basis, z + at + LANES), imag)
    alpha = total(real + imag)
    a, b = splat(alpha), splat(beta)
    real = imag = splat(0.0)
    for at in range(0, width, BLOCK):
        to = at + LANES
        x = fnma(a, load(basis, q + at), fnma(b, load(basis, older + at), load(basis, z + at)))
        y = fnma(a, load(basis, q + to), fnma(b, load(basis, older + to), load(basis, z + to)))
        store(basis, z + at, x)
        store(basis, z + to, y)
        real, imag = fma(x, x, real), fma(y, y, imag)
    return alpha, total(real + imag)


@kernel
def lanczos(
    matrix: np.ndarray, stack: np.ndarray, row: int, basis: np.ndarray, alpha: np.ndarray, beta: np.ndarray,
    reference_energy: float, floor: float,
) -> int:  # fmt: skip
    """Fill the stack `basis` from p = stack[row], and return how many rows the Krylov space can fill.

    In that basis R has the diagonal `alpha`, and `beta[1:]` beside it. `beta[0]` is |p|.
    With a `floor`, the least of R's eigenvalues, it stops once more rows could gain next to nothing: they
    can lower the squared error by no more than |R w - p|^2 / floor. A floor of 0 never stops it.
    """
    beta[0] = math.sqrt(energy(stack, row))
    if not beta[0] > 0.0:
        return 0
    copy_scaled(basis, 0, 1.0 / beta[0], stack, row)
    growth, strongest, pivot, rest, explained = 1.0, 0.0, 0.0, beta[0], 0.0
    for k in range(1, len(basis)):
        multiply(matrix, basis, k - 1, k)
        alpha[k - 1], left = _three_terms(basis, k, beta[k - 1] if k > 1 else 0.0)
        beta[k] = math.sqrt(left)
        # The basis drifts from orthogonal by about this factor a step: fast under a strong jammer.
        strongest = max(strongest, alpha[k - 1] + beta[k])
        growth *= strongest / beta[k]
        if growth > _MOST_GROWTH:
            for earlier in range(k):
                add_scaled(basis, k, -dot(basis, earlier, basis, k), basis, earlier)
            beta[k] = math.sqrt(energy(basis, k))
        if not beta[k] > _EXHAUSTED * alpha[k - 1]:
            return k
        pivot = alpha[k - 1] - (beta[k - 1] ** 2 / pivot if k > 1 else 0.0)
        explained += rest * rest / pivot
        rest *= beta[k] / pivot
        if rest * rest < _NEGLIGIBLE_GAIN * floor * min(explained, reference_energy - explained):
            return k
        copy_scaled(basis, k, 1.0 / beta[k], basis, k)
    alpha[len(basis) - 1] = quadratic_form(matrix, basis, len(basis) - 1)
    return len(basis)
