"""The compiled loop of JIO-RLS. T is held as coefficients on the innovations; see `factor`."""

import math
from typing import NamedTuple

import numpy as np

from receiver.compiled import inlined, kernel
from receiver.detectors.factor import (
    BLOCK,
    INNOVATIONS,
    absorb,
    back_substitute,
    correct_block,
    place,
    scale_inverse,
    span_of,
)
from receiver.detectors.guard import alarmed, guard_step
from receiver.linalg import inner, squared
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import CROSS_VALIDATION, EXTENDED, FIXED, MULTIPLE, PREDICTION, STOPPING
from receiver.simd import LANES, fma, fnma, lane, load, splat, splat_at, store, with_lane

# The stopping rule needs T itself, which costs as much as several symbols.
STOPPING_INTERVAL = 32


class Filters(NamedTuple):
    """One filter, or for the `multiple` rule one of each rank, with zeros beyond that rank.

    `projections` is (filters, groups of 8 columns, JM, 2, 8) and `weights` (filters, top rank).
    Each row of `reduced` is the factor behind Phi, and each row of `averaged` the one behind Q.
    """

    projections: np.ndarray
    weights: np.ndarray
    reduced: np.ndarray
    averaged: np.ndarray


class Recursion(NamedTuple):
    forgetting: float
    printed: bool
    reproject: bool
    first_symbol: int


@kernel
def run_jio_rls(
    vectors: np.ndarray,
    known: np.ndarray,
    estimates: np.ndarray,
    guard: np.ndarray,
    factor: np.ndarray,
    filters: Filters,
    recursion: Recursion,
    port: RankPort,
) -> int:
    T, w = filters.projections, filters.weights
    count, top = w.shape
    sums = np.empty(T.size + LANES)
    sums = sums[-sums.ctypes.data // 8 % LANES :][: T.size].reshape(T.shape)
    rb, target, gain = np.empty_like(w), np.empty(top, np.complex128), np.empty(top, np.complex128)
    for i in range(len(vectors)):
        rank = rank_in_use(port, i)
        taken = 1.0 - absorb(factor, vectors, i, recursion.forgetting)
        for f in range(count):
            _project(factor, T[f], sums[f], rb[f])
        f = max(0, rank - 1 - top + count)
        estimates[i], d = guard_step(guard, inner(w[f], rb[f], rank), known[i, 0])
        if alarmed(guard):
            return i + 1
        if port.rule in (PREDICTION, CROSS_VALIDATION):
            _errors_by_rank(w[0], rb[0], d, port.evidence[i])
        for f in range(count):
            if recursion.printed:
                _rls_gain(filters.averaged[f], w, f, recursion.forgetting, target)
                target *= d
            else:
                scale = d * (1.0 / inner(w[f], w[f], top).real)
                for c in range(top):
                    target[c] = w[f, c] * scale
            _adapt_projection(factor, T[f], sums[f], target)
            if recursion.reproject:
                _reproject(rb[f], target, taken)
            _rls_gain(filters.reduced[f], rb, f, recursion.forgetting, gain)
            error = (d - inner(w[f], rb[f], top)).conjugate()
            for c in range(top):
                w[f, c] += gain[c] * error
            if not recursion.reproject:
                _reproject(rb[f], target, taken)
            if port.rule == MULTIPLE:
                port.evidence[i, top - count + f] = squared(d - inner(w[f], rb[f], top))
            elif port.rule == EXTENDED:
                _errors_by_rank(w[f], rb[f], d, port.evidence[i])
            size = inner(w[f], w[f], top).real
            if not 0.25 < size < 4.0:
                _fix_scale(filters, f, math.sqrt(size))
        if port.rule == STOPPING and (recursion.first_symbol + i) % STOPPING_INTERVAL == 0:
            _new_shares(factor, T[0], port.evidence[i])
        if port.rule != FIXED:
            submit_evidence(port, i)
    return len(vectors)


@kernel
def _project(factor: np.ndarray, T: np.ndarray, sums: np.ndarray, rb: np.ndarray) -> None:
    """rb = T^H r, eight columns at a time. The running sums are kept for the update."""
    groups, length = T.shape[:2]
    for group in range(groups):
        real = imag = splat(0.0)
        for row in range(length):
            at, z = (group * length + row) * BLOCK, INNOVATIONS + place(row)
            z_real, z_imag = splat_at(factor, z), splat_at(factor, z + LANES)
            t_real, t_imag = load(T, at), load(T, at + LANES)
            real += fnma(z_imag, t_imag, z_real * t_real)
            imag += fma(z_imag, t_real, z_real * t_imag)
            store(sums, at, real)
            store(sums, at + LANES, imag)
        for c in range(min(LANES, len(rb) - group * LANES)):
            rb[group * LANES + c] = complex(sums[group, -1, 0, c], sums[group, -1, 1, c])


@kernel
def _adapt_projection(factor: np.ndarray, T: np.ndarray, sums: np.ndarray, target: np.ndarray) -> None:
    """One RLS step of every column of T towards its entry of `target`, which is d t."""
    groups, length = T.shape[:2]
    gains = INNOVATIONS + span_of(factor)
    for group in range(groups):
        real = imag = splat(0.0)
        for c in range(min(LANES, len(target) - group * LANES)):
            real = with_lane(real, c, target[group * LANES + c].real)
            imag = with_lane(imag, c, target[group * LANES + c].imag)
        for row in range(length):
            at, g = (group * length + row) * BLOCK, gains + place(row)
            gain = splat_at(factor, g), splat_at(factor, g + LANES)
            correct_block(T, at, gain, real - load(sums, at), imag - load(sums, at + LANES))


@inlined
def _reproject(rb: np.ndarray, target: np.ndarray, taken: float) -> None:
    """T^H r after T's step, which removed the share `taken` of each column's error."""
    for c in range(len(rb)):
        rb[c] += (target[c] - rb[c]) * taken


@kernel
def _rls_gain(factor: np.ndarray, inputs: np.ndarray, row: int, forgetting: float, gain: np.ndarray) -> None:
    """Fold `inputs[row]` into a small factor, and give the usual gain vector k."""
    absorb(factor, inputs, row, forgetting)
    gains = INNOVATIONS + span_of(factor)
    for c in range(len(gain)):
        gain[c] = complex(factor[gains + place(c)], -factor[gains + place(c) + LANES])
    back_substitute(factor, gain)
    for c in range(len(gain)):
        gain[c] = gain[c].conjugate()


@kernel
def _errors_by_rank(w: np.ndarray, rb: np.ndarray, d: complex, errors: np.ndarray) -> None:
    for c in range(len(w)):
        d -= w[c].conjugate() * rb[c]
        errors[c] = squared(d)


@kernel
def _fix_scale(filters: Filters, f: int, norm: float) -> None:
    """Move the free scale from w into T. The output is unchanged; left alone, w would overflow."""
    for c in range(filters.weights.shape[1]):
        filters.weights[f, c] *= 1.0 / norm
    T = filters.projections[f]
    for at in range(0, T.size, LANES):
        store(T, at, load(T, at) * splat(norm))
    scale_inverse(filters.reduced[f], 1.0 / norm**2)
    scale_inverse(filters.averaged[f], norm**2)


@kernel
def _new_shares(factor: np.ndarray, T: np.ndarray, shares: np.ndarray) -> None:
    """The share of each column's norm that lies outside the span of the earlier columns."""
    length = T.shape[1]
    columns = np.empty((len(shares), length), np.complex128)
    for c in range(len(shares)):
        column = columns[c]
        for row in range(length):
            column[row] = complex(T[c // LANES, row, 0, c % LANES], T[c // LANES, row, 1, c % LANES])
        back_substitute(factor, column)
        whole = inner(column, column, length).real
        for earlier in range(c):
            overlap = inner(columns[earlier], column, length)
            for row in range(length):
                column[row] -= overlap * columns[earlier, row]
        rest = inner(column, column, length).real
        shares[c] = math.sqrt(rest / whole) if whole > 0.0 else 0.0
        scale = 1.0 / math.sqrt(rest) if rest > 1e-24 * whole else 0.0
        for row in range(length):
            column[row] *= scale
