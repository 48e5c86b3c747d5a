"""The engine of the recursive least-squares detectors: a running covariance, kept as triangular factors.

The covariance is U^T D conj(U), with U unit upper triangular and D positive. Folding in a vector r by
square-root-free Givens rotations gives its innovations z = U^-T r and their gains g as by-products.
A filter is then held as coefficients c = U conj(w). Its output is sum(c z), and its RLS step towards d is

    c[i] += g[i] (d - sum of c[m] z[m] for m <= i).

That equals the usual recursion on P, for 4 (JM)^2 real multiply-adds where P needs at least 6. It cannot
lose symmetry or definiteness, and a floor under D bounds it when a direction gets no signal.

A factor is one float64 array. Its vectors are made of the blocks of `split_complex`. U is cut into
*panels* of eight rows, and each panel into *tiles* of one block a row, from the diagonal rightwards.
"""

from typing import Any

import numpy as np

from receiver.kernels.compiling import aligned_zeros
from receiver.kernels.linalg import ZERO, cell
from receiver.kernels.simd import (
    LANES,
    MANY_REGISTERS,
    above,
    changed_above,
    evens,
    fma,
    fnma,
    inline,
    lane,
    lean,
    least,
    load,
    odds,
    padded,
    running_total,
    shift_in,
    splat,
    splat_at,
    store,
    store_above,
)
from receiver.kernels.split_complex import (
    BLOCK,
    Block,
    add_conjugate_product,
    broadcast,
    load_block,
    minus,
    place,
    power,
    product,
    scaled,
    set_entry,
    store_block,
)

TILE = LANES * BLOCK

# Layout: the span, the limit of 1 / D, one tile of scratch, then z, conj(g), 1 / D and the tiles.
_SCRATCH = LANES
INNOVATIONS = _SCRATCH + TILE

# Added to every sample, so that a dead antenna's part of U never decays into slow subnormal numbers.
_DITHER = 1e-100


def new_factor(length: int, loading: float, floor: float = 1e-6) -> np.ndarray:
    """The factor of `loading` times the identity, for vectors of `length`. D never falls below `floor`."""
    span, panels = 2 * padded(length), padded(length) // LANES
    pivots = INNOVATIONS + 2 * span
    factor = aligned_zeros(pivots + span // 2 + TILE * panels * (panels + 1) // 2)
    factor[:2] = span, 1 / floor
    factor[pivots : pivots + span // 2] = 1 / loading
    return factor


@inline
def span_of(factor: np.ndarray) -> int:
    """The doubles in one vector of blocks. The gains follow the innovations at this distance."""
    return int(factor[0])


@inline
def pivots_of(factor: np.ndarray) -> int:
    """Where 1 / D begins. The tiles follow it."""
    return INNOVATIONS + 2 * span_of(factor)


@lean
def set_factor(factor: np.ndarray, root: np.ndarray) -> None:
    """Take U and D from the conjugate covariance's Cholesky factor, as `linalg.factorise` leaves it."""
    span, pivots = span_of(factor), pivots_of(factor)
    tile = pivots + span // 2
    for row in range(len(root)):
        panel, i, scale = 2 * (row & -LANES), row % LANES, 1.0 / cell(root, row, row).real
        factor[pivots + row] = scale * scale
        for at in range(panel, span, BLOCK):
            real, imag = scaled(load_block(root, row * span + at), scale)
            if at == panel:
                real, imag = above(real, i), above(imag, i)
            store_block(factor, tile + (at - panel) * LANES + i * BLOCK, (real, imag))
        if i == LANES - 1:
            tile += (span - panel) * LANES


@inline
def is_starved(factor: np.ndarray, index: int) -> bool:
    """Whether this innovation has been so faint that its pivot is near the floor."""
    return factor[pivots_of(factor) + index] > 0.1 * factor[1]


@lean
def scale_inverse(factor: np.ndarray, scale: float) -> None:
    """Multiply the inverse of the covariance by `scale`."""
    span = span_of(factor)
    for at in range(INNOVATIONS + 2 * span, INNOVATIONS + 2 * span + span // 2, LANES):
        store(factor, at, load(factor, at) * splat(scale))


@lean
def absorb(factor: np.ndarray, vectors: np.ndarray, row: int, forgetting: float) -> float:
    """Fold in `vectors[row]`, complex128. Returns the share of an error that a step leaves, 1 - k^H r."""
    length = vectors.shape[1]
    whole, dither = length & -LANES, splat(_DITHER)
    for at in range(0, 2 * whole, BLOCK):
        first, second = load_block(vectors, 2 * length * row + at)
        store_block(factor, INNOVATIONS + at, (evens(first, second) + dither, odds(first, second) + dither))
    if whole < length:
        store_block(factor, INNOVATIONS + 2 * whole, (splat(0.0), splat(0.0)))
        for index in range(whole, length):
            set_entry(factor, INNOVATIONS + place(index), vectors[row, index] + _DITHER)
    return absorb_staged(factor, forgetting, 1.0, ZERO)


@lean
def absorb_staged(factor: np.ndarray, forgetting: float, weight: float, skipped: int) -> float:
    """`absorb` the vector that has been written at INNOVATIONS, whose first `skipped` blocks are zero.

    A diagonal tile is one long chain of dependent steps. So each is solved as early as it can be. Where
    the registers allow, that is beside two tiles of the panel above, which keep the multipliers busy.
    """
    span = span_of(factor)
    first, end, growth = INNOVATIONS + skipped * BLOCK, INNOVATIONS + span, splat(1.0 / forgetting)
    tile = end + span + span // 2 + skipped * LANES * span - skipped * (skipped - 1) // 2 * TILE
    _solve_diagonal(factor, tile, first)
    energy = _find_gains(factor, first, span, splat(1.0 / weight), growth)
    for panel in range(first, end - BLOCK, BLOCK):
        following, column = tile + (end - panel) * LANES, panel + 2 * BLOCK
        _rotate_tile(factor, tile + TILE, panel, span, panel + BLOCK)
        _adapt_diagonal(factor, tile, panel + span)
        if MANY_REGISTERS and column + BLOCK < end:
            _rotate_two_tiles(factor, tile + 2 * TILE, panel, span, column, following)
            column += 2 * BLOCK
        else:
            _solve_diagonal(factor, following, panel + BLOCK)
        energy = _find_gains(factor, panel + BLOCK, span, energy, growth)
        while MANY_REGISTERS and column + BLOCK < end:
            _rotate_two_tiles(factor, tile + (column - panel) * LANES, panel, span, column, None)
            column += 2 * BLOCK
        while column < end:
            _rotate_tile(factor, tile + (column - panel) * LANES, panel, span, column)
            column += BLOCK
        tile = following
    _adapt_diagonal(factor, tile, end - BLOCK + span)
    return 1.0 / lane(energy, 0)


@inline
def _eliminate(factor: np.ndarray, tile: int, i: int, rest: Block) -> Block:
    """Row i of a diagonal tile. Lanes up to i hold innovations; the others go to the scratch as well."""
    z_real, z_imag = splat(lane(rest[0], i)), splat(lane(rest[1], i))
    u_real, u_imag = load_block(factor, tile + i * BLOCK)
    real = fma(z_imag, u_imag, fnma(u_real, z_real, rest[0]))
    imag = fnma(u_real, z_imag, fnma(u_imag, z_real, rest[1]))
    _store_row(factor, _SCRATCH, i, (above(real, i), above(imag, i)))
    return changed_above(rest[0], real, i), changed_above(rest[1], imag, i)


@inline
def _store_row(factor: np.ndarray, tile: int, i: int, row: Block) -> None:
    """Row i of a diagonal tile, whose lanes up to i are zero and stay so."""
    store_above(factor, tile + i * BLOCK, row[0], i)
    store_above(factor, tile + i * BLOCK + LANES, row[1], i)


@inline
def _solve_diagonal(factor: np.ndarray, tile: int, panel: int) -> None:
    rest = load_block(factor, panel)
    for i in range(LANES - 1):
        rest = _eliminate(factor, tile, i, rest)
    store_block(factor, panel, rest)


@inline
def _find_gains(factor: np.ndarray, panel: int, span: int, energy: Any, growth: Any) -> Any:
    """A panel's gains and pivots. `energy` is 1 + r^H P r / forgetting over the innovations so far."""
    pivots = INNOVATIONS + 2 * span + ((panel - INNOVATIONS) >> 1)
    z, inverse = load_block(factor, panel), load(factor, pivots) * growth
    energies = energy + running_total(power(z) * inverse)
    step = inverse / energies
    store_block(factor, panel + span, (step * z[0], step * z[1]))
    store(factor, pivots, least(step * shift_in(energy, energies), splat_at(factor, 1)))
    return splat(lane(energies, LANES - 1))


@inline
def _adapt_diagonal(factor: np.ndarray, tile: int, gains: int) -> None:
    for i in range(LANES - 1):
        u, rest = load_block(factor, tile + i * BLOCK), load_block(factor, _SCRATCH + i * BLOCK)
        _store_row(factor, tile, i, add_conjugate_product(u, broadcast(factor, gains + i), rest))


@inline
def _rotate(factor: np.ndarray, at: int, z: Block, gain: Block, rest: Block) -> Block:
    """Take from `rest` what innovation z predicts through one block of U, then adapt that block."""
    u = load_block(factor, at)
    rest = minus(rest, product(z, u))
    store_block(factor, at, add_conjugate_product(u, gain, rest))
    return rest


@inline
def _rotate_tile(factor: np.ndarray, tile: int, panel: int, span: int, column: int) -> None:
    rest = load_block(factor, column)
    for i in range(LANES):
        z, gain = broadcast(factor, panel + i), broadcast(factor, panel + span + i)
        rest = _rotate(factor, tile + i * BLOCK, z, gain, rest)
    store_block(factor, column, rest)


@inline
def _rotate_two_tiles(
    factor: np.ndarray, tile: int, panel: int, span: int, column: int, next_diagonal: int | None
) -> None:
    left, right = load_block(factor, column), load_block(factor, column + BLOCK)
    below = load_block(factor, panel + BLOCK)
    for i in range(LANES):
        if next_diagonal is not None:
            below = _eliminate(factor, next_diagonal, i, below)
        z, gain = broadcast(factor, panel + i), broadcast(factor, panel + span + i)
        left = _rotate(factor, tile + i * BLOCK, z, gain, left)
        right = _rotate(factor, tile + TILE + i * BLOCK, z, gain, right)
    if next_diagonal is not None:
        store_block(factor, panel + BLOCK, below)
    store_block(factor, column, left)
    store_block(factor, column + BLOCK, right)
