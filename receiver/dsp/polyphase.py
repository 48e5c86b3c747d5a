"""The loop of the resampler: a filter whose taps depend on where each output lies between samples."""

import math
from typing import Any

import numpy as np

from receiver.kernels.linalg import ZERO
from receiver.kernels.simd import LANES, inline, lean
from receiver.kernels.singles import get, put, totals

# The complex outputs that fill one vector.
_GROUP = LANES // 2
# Two vectors whose lanes sum to a real and an imaginary output.
_Pair = tuple[Any, Any]


@inline
def _place(taps: np.ndarray, instant: float) -> tuple[int, int]:
    """The flat index of an output's taps, and its first sample."""
    phases, length = taps.shape[0] - 1, taps.shape[1]
    whole = math.floor(instant)
    return int((instant - whole) * phases + 0.5) * length, whole + 1 - length // 2


@inline
def _products(planes: np.ndarray, start: int, taps: np.ndarray, tap: int, place: tuple[int, int]) -> _Pair:
    """For eight taps from `tap` on, on the planes whose sample 0 is at flat index `start`."""
    weights, first = get(taps, place[0] + tap), start + place[1] + tap
    return weights * get(planes, first), weights * get(planes, first + planes.shape[1])


@inline
def _plus(a: _Pair, b: _Pair) -> _Pair:
    return a[0] + b[0], a[1] + b[1]


@lean
def filter_at(
    planes: np.ndarray,
    base: int,
    taps: np.ndarray,
    origin: float,
    step: float,
    first: int,
    count: int,
    out: np.ndarray,
) -> None:
    """Fill the flat float32 `out` with (J, count) complex outputs. It needs `LANES` floats to spare.

    `planes` is (2J, n), from sample `base` on. `taps` is (phases + 1, a multiple of `LANES`).
    """
    last, groups = first + count - 1, -(-count // _GROUP)
    for group in range(groups):
        # The last group goes first, since what it writes too much belongs to the next antenna.
        index = first + _GROUP * ((group or groups) - 1)
        p = _place(taps, origin + step * index)
        q = _place(taps, origin + step * min(index + 1, last))
        r = _place(taps, origin + step * min(index + 2, last))
        s = _place(taps, origin + step * min(index + 3, last))
        for antenna in range(len(planes) // 2):
            start = 2 * antenna * planes.shape[1] - base
            a, b = _products(planes, start, taps, ZERO, p), _products(planes, start, taps, ZERO, q)
            c, d = _products(planes, start, taps, ZERO, r), _products(planes, start, taps, ZERO, s)
            for tap in range(LANES, taps.shape[1], LANES):
                a = _plus(a, _products(planes, start, taps, tap, p))
                b = _plus(b, _products(planes, start, taps, tap, q))
                c = _plus(c, _products(planes, start, taps, tap, r))
                d = _plus(d, _products(planes, start, taps, tap, s))
            put(out, 2 * (antenna * count + index - first), totals((*a, *b, *c, *d)))
