"""The engine of the recursive least-squares detectors: a running covariance, kept as triangular factors.

The covariance is U^T D conj(U), with U unit upper triangular and D positive. Folding in a vector r
by square-root-free Givens rotations gives its innovations z = U^-T r and their gains g as by-products.
A filter is then held as coefficients c = U conj(w): its output is sum(c z), and the RLS step towards d is

    c[i] += g[i] (d - sum of c[m] z[m] for m <= i).

That is the usual recursion on P in exact arithmetic, for 4 (JM)^2 multiply-adds where P needs at least 6.
It cannot lose symmetry or definiteness, and a floor under D bounds it when a direction gets no signal.

A factor is one float64 array. Complex vectors in it are *blocks*: eight real parts, then their eight
imaginary parts. U is stored in *tiles* of eight rows, one block each, in the order they are used.
"""

from typing import Any

import numpy as np

from receiver.compiled import aligned_zeros, inlined, kernel
from receiver.simd import (
    LANES,
    above,
    evens,
    fma,
    fnma,
    lane,
    least,
    load,
    odds,
    padded,
    running_total,
    shift_in,
    splat,
    splat_at,
    store,
)

BLOCK = 2 * LANES
TILE = LANES * BLOCK

# Layout: the length, one tile of scratch, then z, conj(g), 1 / D and the tiles.
_SCRATCH = LANES
INNOVATIONS = _SCRATCH + TILE

_SMALLEST_PIVOT = 1e-6
# Added to every sample, so that a dead antenna's part of U never decays into slow subnormal numbers.
_DITHER = 1e-100


def new_factor(length: int, loading: float) -> np.ndarray:
    """The factor of `loading` times the identity, for vectors of `length`."""
    span, panels = 2 * padded(length), padded(length) // LANES
    pivots = INNOVATIONS + 2 * span
    factor = aligned_zeros(pivots + span // 2 + TILE * panels * (panels + 1) // 2)
    factor[0] = span
    factor[pivots : pivots + span // 2] = 1 / loading
    return factor


@inlined
def span_of(factor: np.ndarray) -> int:
    """The doubles in one vector of blocks. The gains follow the innovations at this distance."""
    return int(factor[0])


@inlined
def place(index: int) -> int:
    """Where the real part of entry `index` lies in a vector of blocks."""
    return index + (index & -LANES)


@kernel
def scale_inverse(factor: np.ndarray, scale: float) -> None:
    """Multiply the inverse of the covariance by `scale`."""
    span = span_of(factor)
    for at in range(INNOVATIONS + 2 * span, INNOVATIONS + 2 * span + span // 2, LANES):
        store(factor, at, load(factor, at) * splat(scale))


@kernel
def absorb(factor: np.ndarray, vectors: np.ndarray, row: int, forgetting: float) -> float:
    """Fold in `vectors[row]`, complex128. Returns the a posteriori error as a share of the a priori one."""
    span, length = span_of(factor), vectors.shape[1]
    whole = length & -LANES
    dither = splat(_DITHER)
    for at in range(0, 2 * whole, BLOCK):
        first, second = load(vectors, 2 * length * row + at), load(vectors, 2 * length * row + at + LANES)
        store(factor, INNOVATIONS + at, evens(first, second) + dither)
        store(factor, INNOVATIONS + at + LANES, odds(first, second) + dither)
    for index in range(whole, span // 2):
        value = vectors[row, index] + _DITHER if index < length else 0j
        factor[INNOVATIONS + place(index)] = value.real
        factor[INNOVATIONS + place(index) + LANES] = value.imag
    return absorb_staged(factor, forgetting)


@kernel
def absorb_staged(factor: np.ndarray, forgetting: float) -> float:
    """`absorb` the vector that has been written at INNOVATIONS."""
    span = span_of(factor)
    end = INNOVATIONS + span
    pivots = end + span
    tile = pivots + span // 2
    growth, energy = splat(1.0 / forgetting), splat(1.0)
    for panel in range(INNOVATIONS, end, BLOCK):
        real, imag = _eliminate_diagonal(factor, tile, panel)
        # `energy` is 1 + r^H P r / forgetting, summed over the innovations so far.
        inverse = load(factor, pivots) * growth
        energies = energy + running_total(fma(real, real, imag * imag) * inverse)
        step = inverse / energies
        store(factor, panel + span, step * real)
        store(factor, panel + span + LANES, step * imag)
        store(factor, pivots, least(step * shift_in(energy, energies), splat(1.0 / _SMALLEST_PIVOT)))
        energy = splat(lane(energies, LANES - 1))
        pivots += LANES

        for i in range(LANES - 1):
            rest_real, rest_imag = (
                load(factor, _SCRATCH + i * BLOCK),
                load(factor, _SCRATCH + i * BLOCK + LANES),
            )
            correct_block(
                factor, tile + i * BLOCK, _broadcast(factor, panel + span + i), rest_real, rest_imag
            )
        tile += TILE
        column = panel + BLOCK
        while column + BLOCK < end:
            _rotate_two_tiles(factor, tile, panel, span, column)
            tile, column = tile + 2 * TILE, column + 2 * BLOCK
        if column < end:
            _rotate_tile(factor, tile, panel, span, column)
            tile += TILE
    return 1.0 / lane(energy, 0)


@kernel
def _broadcast(factor: np.ndarray, at: int) -> tuple[Any, Any]:
    return splat_at(factor, at), splat_at(factor, at + LANES)


@kernel
def correct_block(array: np.ndarray, at: int, gain: tuple[Any, Any], real: Any, imag: Any) -> None:
    """The block at `at` += conj(gain) (real + i imag)."""
    store(array, at, fma(gain[1], imag, fma(gain[0], real, load(array, at))))
    store(array, at + LANES, fma(gain[0], imag, fnma(gain[1], real, load(array, at + LANES))))


@kernel
def _eliminate_diagonal(factor: np.ndarray, tile: int, panel: int) -> tuple[Any, Any]:
    """Turn one block into innovations, and leave in the scratch what remained after each row."""
    real, imag = load(factor, panel), load(factor, panel + LANES)
    for i in range(LANES - 1):
        z_real, z_imag = splat(lane(real, i)), splat(lane(imag, i))
        u_real, u_imag = load(factor, tile + i * BLOCK), load(factor, tile + i * BLOCK + LANES)
        real = fma(z_imag, u_imag, fnma(z_real, u_real, real))
        imag = fnma(z_imag, u_real, fnma(z_real, u_imag, imag))
        store(factor, _SCRATCH + i * BLOCK, above(real, i))
        store(factor, _SCRATCH + i * BLOCK + LANES, above(imag, i))
    store(factor, panel, real)
    store(factor, panel + LANES, imag)
    return real, imag


@kernel
def _rotate(factor: np.ndarray, at: int, z: Any, gain: Any, rest: Any) -> tuple[Any, Any]:
    """Take from `rest` what innovation z predicts through one block of U, then adapt that block."""
    u_real, u_imag = load(factor, at), load(factor, at + LANES)
    real = rest[0] - fnma(z[1], u_imag, z[0] * u_real)
    imag = rest[1] - fma(z[1], u_real, z[0] * u_imag)
    store(factor, at, fma(gain[1], imag, fma(gain[0], real, u_real)))
    store(factor, at + LANES, fma(gain[0], imag, fnma(gain[1], real, u_imag)))
    return real, imag


@kernel
def _rotate_tile(factor: np.ndarray, tile: int, panel: int, span: int, column: int) -> None:
    rest = load(factor, column), load(factor, column + LANES)
    for i in range(LANES):
        z, gain = _broadcast(factor, panel + i), _broadcast(factor, panel + span + i)
        rest = _rotate(factor, tile + i * BLOCK, z, gain, rest)
    store(factor, column, rest[0])
    store(factor, column + LANES, rest[1])


@kernel
def _rotate_two_tiles(factor: np.ndarray, tile: int, panel: int, span: int, column: int) -> None:
    """Two independent chains keep the multipliers busy, and share their broadcasts."""
    left = load(factor, column), load(factor, column + LANES)
    right = load(factor, column + BLOCK), load(factor, column + BLOCK + LANES)
    for i in range(LANES):
        z, gain = _broadcast(factor, panel + i), _broadcast(factor, panel + span + i)
        left = _rotate(factor, tile + i * BLOCK, z, gain, left)
        right = _rotate(factor, tile + TILE + i * BLOCK, z, gain, right)
    for offset, part in enumerate(left + right):
        store(factor, column + offset * LANES, part)


@kernel
def back_substitute(factor: np.ndarray, values: np.ndarray) -> None:
    """values <- U^-1 values, complex128. This turns a filter's coefficients into its conjugate weights."""
    span = span_of(factor)
    panels = span // BLOCK
    for i in range(len(values) - 2, -1, -1):
        panel = i // LANES
        earlier_tiles = panel * panels - panel * (panel + 1) // 2
        row = INNOVATIONS + 2 * span + span // 2 + earlier_tiles * TILE + (i % LANES) * BLOCK
        value = values[i]
        for j in range(len(values) - 1, i, -1):
            at = row + (j // LANES) * TILE + j % LANES
            value -= complex(factor[at], factor[at + LANES]) * values[j]
        values[i] = value
