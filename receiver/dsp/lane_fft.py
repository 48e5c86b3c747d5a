"""Eight short FFTs at once, one in each SIMD lane, for use inside kernels."""

from typing import Any

import numpy as np

from receiver.kernels.simd import inline, lean
from receiver.kernels.singles import get_pair, put_pair, repeated
from receiver.kernels.split_complex import BLOCK


def fft_tables(points: int) -> tuple[np.ndarray, np.ndarray]:
    """exp(-2 pi i k / points) as floats, and the row in which the FFT leaves each bin."""
    twiddles = np.exp(-2j * np.pi * np.arange(points) / points).astype(np.complex64).view(np.float32)
    order = np.array([int(f"{k:0{points.bit_length() - 1}b}"[::-1], 2) for k in range(points)])
    return twiddles, order


@inline
def _put_turned(work: np.ndarray, at: int, real: Any, imag: Any, twiddles: np.ndarray, turn: int) -> None:
    cosine, sine = repeated(twiddles, 2 * turn), repeated(twiddles, 2 * turn + 1)
    put_pair(work, at, real * cosine - imag * sine, real * sine + imag * cosine)


@lean
def fft_lanes(work: np.ndarray, twiddles: np.ndarray) -> None:
    """Eight FFTs in place on (points, 16), by decimation in frequency. Bins end in bit-reversed rows."""
    points = size = len(work)
    while size >= 4:
        step, stride = size // 4 * BLOCK, points // size
        for start in range(0, points * BLOCK, size * BLOCK):
            for k in range(size // 4):
                at, turn = start + k * BLOCK, k * stride
                (ar, ai), (cr, ci) = get_pair(work, at), get_pair(work, at + 2 * step)
                (br, bi), (dr, di) = get_pair(work, at + step), get_pair(work, at + 3 * step)
                ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                put_pair(work, at, ar + br, ai + bi)
                _put_turned(work, at + step, ar - br, ai - bi, twiddles, 2 * turn)
                _put_turned(work, at + 2 * step, cr + di, ci - dr, twiddles, turn)
                _put_turned(work, at + 3 * step, cr - di, ci + dr, twiddles, 3 * turn)
        size //= 4
    if size == 2:
        for at in range(0, points * BLOCK, 2 * BLOCK):
            (ar, ai), (br, bi) = get_pair(work, at), get_pair(work, at + BLOCK)
            put_pair(work, at, ar + br, ai + bi)
            put_pair(work, at + BLOCK, ar - br, ai - bi)
