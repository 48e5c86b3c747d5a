"""The normalised recursion when T has a single column, and w is a complex gain.

The least-squares T has rank one, so further columns can add nothing, and they do harm. Projected again,
they hold the reference itself, and w learns to copy it from them. It does so the faster, the shorter the
memory is beside JM, until the a priori output is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.detectors.core.guard import alarmed, guard_step, likeliest_symbol
from receiver.detectors.solvers.catching_up import hurried
from receiver.detectors.solvers.factor import INNOVATIONS, absorb, is_starved, span_of
from receiver.kernels.linalg import cell, set_cell, squared
from receiver.kernels.simd import inline, lean, poke
from receiver.kernels.split_complex import (
    BLOCK,
    add_conjugate_product,
    filled,
    load_block,
    minus,
    product,
    running_dot,
    store_block,
)
from receiver.rank.port import RankPort, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE, STOPPING, SUFFICIENT


class Column(NamedTuple):
    """A row or an entry for each user."""

    projections: np.ndarray  # T, as a stack of coefficients on the innovations
    weights: np.ndarray  # v = conj(w)
    anchors: np.ndarray  # v at the last review
    inverses: np.ndarray  # Phi, which is a number
    sums: np.ndarray  # scratch: the running sums of T^H r


@lean
def run_one_column(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guards: np.ndarray, users: np.ndarray,
    shares: np.ndarray, factor: np.ndarray, column: Column, forgetting: float, reproject: bool,
    largest_inverse: float, port: RankPort,
) -> int:  # fmt: skip
    """`estimates` is (n, users). Every rank gives the same output, and so the same evidence."""
    span, stop = span_of(factor), False
    for i in range(len(vectors)):
        left = absorb(factor, vectors, i, forgetting)
        for u in range(len(users)):
            T, v = column.projections[u], column.weights[u]
            rb = running_dot(factor, INNOVATIONS, T, column.sums)
            raw = v * rb
            estimates[i, u], d = guard_step(guards[u], raw, known[i, users[u]])
            if alarmed(guards[u]):
                stop = True
                continue

            aim = v.conjugate() * hurried(shares, u, raw, d, left, vectors.shape[1]) * (1.0 / squared(v))
            for at in range(0, span, BLOCK):
                gains = load_block(factor, INNOVATIONS + span + at)
                errors = minus(filled(aim), load_block(column.sums, at))
                store_block(T, at, add_conjugate_product(load_block(T, at), gains, errors))
            reprojected = aim + left * (rb - aim)

            seen, inverse = reprojected if reproject else rb, column.inverses[u] * (1.0 / forgetting)
            inverse /= 1.0 + inverse * squared(seen)
            column.weights[u] = adapted = v + inverse * seen.conjugate() * (d - v * seen)
            column.inverses[u] = min(inverse, largest_inverse)
            if not 0.25 < squared(v) < 4.0:
                _move_scale(factor, column, u, math.sqrt(squared(v)))

            if port.rule == SUFFICIENT:
                d = likeliest_symbol(guards[u], raw, known[i, users[u]])
            if port.rule != FIXED:
                output = adapted * reprojected if port.rule in (EXTENDED, MULTIPLE) else raw
                error = squared(d - output)
                first, others = (1.0, 0.0) if port.rule == STOPPING else (error, error)
                for rank in range(port.top):
                    poke(port.evidence, i * port.top + rank, others if rank else first)
                submit_evidence(port, i, u)
        if stop:
            return i + 1
    return len(vectors)


@lean
def _move_scale(factor: np.ndarray, column: Column, u: int, norm: float) -> None:
    """Move `norm` from w into T, which changes no output. Left alone, w would grow until it overflowed."""
    column.weights[u] *= 1.0 / norm
    column.anchors[u] *= 1.0 / norm
    column.inverses[u] *= 1.0 / norm**2
    for row in range(column.projections.shape[1] // 2):
        # The signal shrinks T as w grows. A row that gets no signal would keep all the growth.
        scale = min(norm, 1.0) if is_starved(factor, row) else norm
        set_cell(column.projections, u, row, scale * cell(column.projections, u, row))


@lean
def write_column_products(column: Column, products: np.ndarray, pulls: np.ndarray) -> None:
    """Fill the stack `products` with each user's T v, and give its pull the gain that w has added."""
    for u in range(len(products)):
        _multiply(column.projections, u, column.weights[u], products)
        _multiply(pulls, u, column.weights[u] * _inverse(column.anchors[u]), pulls)


@lean
def adopt_column_products(column: Column, products: np.ndarray) -> None:
    for u in range(len(products)):
        _multiply(products, u, _inverse(column.weights[u]), column.projections)
        column.anchors[u] = column.weights[u]


@inline
def _multiply(source: np.ndarray, row: int, factor: complex, target: np.ndarray) -> None:
    for at in range(row * source.shape[1], (row + 1) * source.shape[1], BLOCK):
        store_block(target, at, product(load_block(source, at), filled(factor)))


@inline
def _inverse(value: complex) -> complex:
    return value.conjugate() * (1.0 / squared(value))
