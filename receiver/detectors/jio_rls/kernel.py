"""The compiled loop of JIO-RLS.

T is held as coefficients on the innovations (see `factor`), a row for each innovation and a lane for
each column. v is conj(w). The other short vectors have a lane for each column too.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.detectors.core.guard import alarmed, guard_step, likeliest_symbol
from receiver.detectors.solvers.catching_up import hurried
from receiver.detectors.solvers.columns import project, step_columns
from receiver.detectors.solvers.factor import (
    INNOVATIONS,
    absorb,
    absorb_staged,
    is_starved,
    scale_inverse,
)
from receiver.detectors.solvers.substitution import back_substitute
from receiver.detectors.solvers.vectors import copy_scaled, dot
from receiver.kernels.linalg import ZERO, cell, set_cell
from receiver.kernels.simd import LANES, inline, lean, load, poke, splat, store, total
from receiver.kernels.split_complex import (
    BLOCK,
    add_conjugate_product,
    add_product,
    entry,
    filled,
    load_block,
    minus,
    place,
    power,
    product,
    running_dot,
    set_entry,
    store_block,
)
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import (
    CROSS_VALIDATION,
    EXTENDED,
    FIXED,
    MULTIPLE,
    PREDICTION,
    STOPPING,
    SUFFICIENT,
)

# The stopping rule needs T itself, which costs as much as several symbols.
STOPPING_INTERVAL = 16
_OUTPUTS, _TARGET, _REPROJECTED, _GAIN, SPARE_VECTORS = range(5)


class Filters(NamedTuple):
    """User by user: one filter, or one of each rank with zeros beyond that rank."""

    projections: np.ndarray  # T: (filters, JM, columns)
    weights: np.ndarray  # v: (filters, columns)
    anchors: np.ndarray  # v / |v|^2 at the last review, so that anchor^H v is the gain that w has added since
    reduced: np.ndarray  # for each filter, the factor behind Phi
    averaged: np.ndarray  # and the one behind the printed form's Q
    sums: np.ndarray  # scratch: the running sums of T^H r, shaped as one user's T; the last row is rb
    spare: np.ndarray  # scratch: short vectors
    columns: np.ndarray  # scratch: the columns of T


class Recursion(NamedTuple):
    forgetting: float
    printed: bool
    reproject: bool
    first_symbol: int


@lean
def run_jio_rls(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guards: np.ndarray, users: np.ndarray,
    shares: np.ndarray, factor: np.ndarray, filters: Filters, recursion: Recursion, port: RankPort,
) -> int:  # fmt: skip
    """`estimates` is (n, users). The step on P is taken once for all of them."""
    v, outputs, each = filters.weights, filters.spare[_OUTPUTS], len(filters.sums)
    first_rank, stop = port.top - each + 1, False
    for i in range(len(vectors)):
        left = absorb(factor, vectors, i, recursion.forgetting)
        for u in range(len(users)):
            for f in range(each):
                project(factor, filters.projections[u * each + f], filters.sums[f])
            rank = rank_in_use(port, i, u)
            f = max(0, rank - first_rank)
            running_dot(filters.sums[f, -1], 0, v[u * each + f], outputs)
            raw = entry(outputs, place(rank - 1))
            estimates[i, u], d = guard_step(guards[u], raw, known[i, users[u]])
            if alarmed(guards[u]):
                stop = True
                continue
            if port.rule in (PREDICTION, CROSS_VALIDATION):
                _write_errors(d, outputs, port.evidence[i], port.lowest, port.top)
            elif port.rule == SUFFICIENT:
                symbol = likeliest_symbol(guards[u], raw, known[i, users[u]])
                for f in range(each):
                    running_dot(filters.sums[f, -1], 0, v[u * each + f], outputs)
                    _write_errors(symbol, outputs, port.evidence[i], first_rank + f, first_rank + f)
            aim = hurried(shares, u, raw, d, left, vectors.shape[1])
            for f in range(each):
                _adapt(factor, filters, u * each + f, filters.sums[f], recursion, d, aim, left)
                if port.rule in (EXTENDED, MULTIPLE):
                    running_dot(filters.spare[_REPROJECTED], 0, v[u * each + f], outputs)
                    lowest = port.lowest if port.rule == EXTENDED else first_rank + f
                    _write_errors(d, outputs, port.evidence[i], lowest, first_rank + f)
            if port.rule == STOPPING and (recursion.first_symbol + i) % STOPPING_INTERVAL == 0:
                _write_new_shares(factor, filters.projections[u], filters.columns, port.evidence[i])
            if port.rule != FIXED:
                submit_evidence(port, i, u)
        if stop:
            return i + 1
    return len(vectors)


@lean
def write_products(filters: Filters, products: np.ndarray, pulls: np.ndarray) -> None:
    """Fill the stack `products` with T v of each user's top filter, and give its pull the gain of w."""
    T, v = filters.projections, filters.weights
    each = len(T) // len(products)
    for u in range(len(products)):
        top = (u + 1) * each - 1
        gain = dot(filters.anchors, top, v, top)
        for row in range(T.shape[1]):
            set_cell(products, u, row, _row_product(T, v, top, row))
            set_cell(pulls, u, row, gain * cell(pulls, u, row))


@lean
def adopt_products(filters: Filters, products: np.ndarray) -> None:
    """The least change of T that gives each user's top filter this product. Lower ones change alike."""
    T, v = filters.projections, filters.weights
    each, width = len(T) // len(products), v.shape[1]
    for f in range(len(T)):
        u, scale = f // each, 1.0 / _energy(v[f])
        copy_scaled(filters.anchors, f, scale, v, f)
        for row in range(T.shape[1]):
            change = filled((cell(products, u, row) - _row_product(T, v, (u + 1) * each - 1, row)) * scale)
            for block in range(0, width, BLOCK):
                at = (f * T.shape[1] + row) * width + block
                store_block(
                    T, at, add_conjugate_product(load_block(T, at), load_block(v, f * width + block), change)
                )


@inline
def _row_product(T: np.ndarray, v: np.ndarray, f: int, row: int) -> complex:
    sums, width = filled(0j), v.shape[1]
    for block in range(0, width, BLOCK):
        at = (f * T.shape[1] + row) * width + block
        sums = add_product(sums, load_block(T, at), load_block(v, f * width + block))
    return complex(total(sums[0]), total(sums[1]))


@inline
def _adapt(
    factor: np.ndarray, filters: Filters, f: int, sums: np.ndarray, recursion: Recursion,
    d: complex, goal: complex, left: float,
) -> None:  # fmt: skip
    """One step of T towards `goal`, then one of w towards d. T's step leaves the share `left` of an error."""
    T, v = filters.projections[f], filters.weights[f]
    target, reprojected, gain = filters.spare[_TARGET], filters.spare[_REPROJECTED], filters.spare[_GAIN]
    rb, width, size = sums[-1], v.size, _energy(v)
    if recursion.printed:
        _conjugate_gain(filters.averaged[f], v, recursion.forgetting, target)
    for at in range(0, width, BLOCK):
        if recursion.printed:
            aim = product(load_block(target, at), filled(goal))
        else:
            aim = add_conjugate_product(filled(0j), load_block(v, at), filled(goal * (1.0 / size)))
        store_block(target, at, aim)
        store_block(reprojected, at, add_product(aim, filled(complex(left)), minus(load_block(rb, at), aim)))

    seen = reprojected if recursion.reproject else rb
    _conjugate_gain(filters.reduced[f], seen, recursion.forgetting, gain)
    error = d - running_dot(seen, 0, v, filters.spare[_OUTPUTS])
    for block in range(0, width, BLOCK):
        store_block(v, block, add_product(load_block(v, block), load_block(gain, block), filled(error)))
    step_columns(factor, T, sums, target)
    if not 0.25 < size < 4.0:
        _move_scale(factor, filters, f, math.sqrt(size))


@inline
def _move_scale(factor: np.ndarray, filters: Filters, f: int, norm: float) -> None:
    """Move `norm` from w into T, which changes no output. Left alone, w would grow until it overflowed."""
    _scale(filters.weights[f], 1.0 / norm)
    _scale(filters.anchors[f], norm)
    _scale(filters.spare[_REPROJECTED], norm)
    scale_inverse(filters.reduced[f], 1.0 / norm**2)
    scale_inverse(filters.averaged[f], norm**2)
    for row in range(filters.projections.shape[1]):
        # The signal shrinks T as w grows. A row that gets no signal would keep all the growth.
        _scale(filters.projections[f, row], min(norm, 1.0) if is_starved(factor, row) else norm)


@lean
def _conjugate_gain(factor: np.ndarray, vector: np.ndarray, forgetting: float, gain: np.ndarray) -> None:
    """Fold `vector` into a small factor, and give conj(k) of the usual recursion."""
    for at in range(0, vector.size, LANES):
        store(factor, INNOVATIONS + at, load(vector, at))
    absorb_staged(factor, forgetting, 1.0, ZERO)
    for at in range(0, vector.size, BLOCK):
        real, imag = load_block(factor, INNOVATIONS + vector.size + at)
        store_block(gain, at, (real, -imag))
    back_substitute(factor, gain)


@inline
def _energy(blocks: np.ndarray) -> float:
    sums = splat(0.0)
    for at in range(0, blocks.size, BLOCK):
        sums += power(load_block(blocks, at))
    return total(sums)


@lean
def _scale(blocks: np.ndarray, scale: float) -> None:
    for at in range(0, blocks.size, LANES):
        store(blocks, at, load(blocks, at) * splat(scale))


@inline
def _write_errors(d: complex, outputs: np.ndarray, errors: np.ndarray, lowest: int, highest: int) -> None:
    for column in range(lowest - 1, highest):
        error = d - entry(outputs, place(column))
        poke(errors, column, error.real**2 + error.imag**2)


@lean
def _write_new_shares(factor: np.ndarray, T: np.ndarray, columns: np.ndarray, shares: np.ndarray) -> None:
    """By Gram-Schmidt, the share of each column's norm that lies outside the span of the earlier ones."""
    for c in range(len(shares)):
        column = columns[c]
        for row in range(len(T)):
            set_entry(column, place(row), entry(T[row], place(c)))
        back_substitute(factor, column)
        whole = _energy(column)
        for earlier in range(c):
            _remove_component(column, columns[earlier])
        rest = _energy(column)
        shares[c] = math.sqrt(rest / whole) if whole > 0.0 else 0.0
        _scale(column, 1.0 / math.sqrt(rest) if rest > 1e-24 * whole else 0.0)


@inline
def _remove_component(column: np.ndarray, unit: np.ndarray) -> None:
    sums = filled(0j)
    for at in range(0, column.size, BLOCK):
        sums = add_conjugate_product(sums, load_block(unit, at), load_block(column, at))
    overlap = filled(-complex(total(sums[0]), total(sums[1])))
    for at in range(0, column.size, BLOCK):
        store_block(column, at, add_product(load_block(column, at), overlap, load_block(unit, at)))
