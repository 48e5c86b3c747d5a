"""The short-time Fourier transform of `frames`, for an array: eight frames at once, one in each SIMD lane.

The covariance of a bin is a sum over frames, and a bin's weights are the same for all frames. With frames in
the lanes, those and the FFT itself are all plain vector arithmetic. With SciPy's FFT they took over
twice as long. Spectra are float32 of shape (bins, groups, J, 16): each group is eight frames, as real parts
and then imaginary parts.
"""

from functools import cache

import numpy as np

from receiver.dsp.lane_fft import fft_lanes, fft_tables
from receiver.kernels.compiling import aligned_zeros
from receiver.kernels.simd import LANES, lean
from receiver.kernels.singles import get, get_pair, put, put_pair, repeated, transposed
from receiver.kernels.split_complex import BLOCK
from receiver.stages.clean import frames
from receiver.stages.clean.scratch import scratch


def analyse(samples: np.ndarray, margin: int, points: int) -> np.ndarray:
    """The spectra of the frames that touch (J, n) `samples` inside a `margin` at either end.

    They hold until the next call.
    """
    bins = points if np.iscomplexobj(samples) else points // 2 + 1
    count = 2 * (samples.shape[1] - 2 * margin) // points + 1
    spectra = scratch("spectra", (bins, -(-count // LANES), len(samples), BLOCK))
    floats = samples.astype(np.complex64, copy=False).view(np.float32)
    work = scratch("frames in", (points, BLOCK))
    _analyse(floats, 2 * margin - points, count, *_tables(points), _present(count), work, spectra)
    return spectra


def combine(spectra: np.ndarray, filters: np.ndarray, points: int, length: int) -> np.ndarray:
    """(outputs, `length`) samples: output m has the spectrum sum over j of filters[m, j] x_j.

    `filters` is (outputs, bins, J, 2) float32.
    """
    real = len(spectra) < points
    if real:
        filters = filters.copy()
        filters[:, 1:-1] *= 2
    # Frames that only fill the last group get room to land in.
    output = np.zeros((len(filters), (LANES * spectra.shape[1] + 1) * points // 2), np.complex64)
    work = scratch("frames out", (len(filters), points, BLOCK))
    window, twiddles, order = _tables(points)
    _combine(spectra, filters, window / np.float32(points), twiddles, order, work, output.view(np.float32))
    return (output.real if real else output)[:, points // 2 : points // 2 + length]


@cache
def _tables(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The window, and the FFT's tables."""
    return frames.window(points, real=True), *fft_tables(points)


@cache
def _present(count: int) -> np.ndarray:
    """1 for each of `count` frames, and 0 for those that fill the last group."""
    present = aligned_zeros(count + LANES, np.float32)
    present[:count] = 1
    return present


@lean
def _analyse(
    samples: np.ndarray, first: int, count: int, window: np.ndarray, twiddles: np.ndarray,
    order: np.ndarray, present: np.ndarray, work: np.ndarray, spectra: np.ndarray,
) -> None:  # fmt: skip
    bins, groups, antennas, _ = spectra.shape
    points = len(work)
    for j in range(antennas):
        for group in range(groups):
            # A hop is `points` floats. Lanes past the last frame read it again, and are then zeroed.
            start, heard = j * samples.shape[1] + first + group * LANES * points, get(present, group * LANES)
            last = (count - 1 - group * LANES) * points
            for n in range(0, points, 4):
                at = start + 2 * n
                columns = transposed((
                    get(samples, at), get(samples, at + min(points, last)),
                    get(samples, at + min(2 * points, last)), get(samples, at + min(3 * points, last)),
                    get(samples, at + min(4 * points, last)), get(samples, at + min(5 * points, last)),
                    get(samples, at + min(6 * points, last)), get(samples, at + min(7 * points, last)),
                ))  # fmt: skip
                for k in range(4):
                    weight = repeated(window, n + k) * heard
                    put_pair(work, (n + k) * BLOCK, columns[2 * k] * weight, columns[2 * k + 1] * weight)
            fft_lanes(work, twiddles)
            for k in range(bins):
                real, imag = get_pair(work, order[k] * BLOCK)
                put_pair(spectra, ((k * groups + group) * antennas + j) * BLOCK, real, imag)


@lean
def _combine(
    spectra: np.ndarray, filters: np.ndarray, window: np.ndarray, twiddles: np.ndarray,
    order: np.ndarray, work: np.ndarray, output: np.ndarray,
) -> None:  # fmt: skip
    """Swapping real and imaginary parts, before and after, makes the FFT its own inverse."""
    bins, groups, antennas, _ = spectra.shape
    outputs, points, _ = work.shape
    zero = get(window, 0) - get(window, 0)
    for group in range(groups):
        for k in range(points):
            for m in range(outputs):
                real = imag = crossed = mixed = zero
                for j in range(antennas if k < bins else 0):
                    xr, xi = get_pair(spectra, ((k * groups + group) * antennas + j) * BLOCK)
                    at = 2 * ((m * bins + k) * antennas + j)
                    wr, wi = repeated(filters, at), repeated(filters, at + 1)
                    real, crossed = real + wr * xr, crossed + wi * xi
                    imag, mixed = imag + wr * xi, mixed + wi * xr
                put_pair(work, (m * points + k) * BLOCK, imag + mixed, real - crossed)
        for m in range(outputs):
            own = work[m]
            fft_lanes(own, twiddles)
            for n in range(0, points, 4):
                (ai, ar), (bi, br) = get_pair(own, order[n] * BLOCK), get_pair(own, order[n + 1] * BLOCK)
                (ci, cr), (di, dr) = get_pair(own, order[n + 2] * BLOCK), get_pair(own, order[n + 3] * BLOCK)
                a, b = repeated(window, n), repeated(window, n + 1)
                c, d = repeated(window, n + 2), repeated(window, n + 3)
                rows = transposed((ar * a, ai * a, br * b, bi * b, cr * c, ci * c, dr * d, di * d))
                for lane in range(LANES):
                    at = m * output.shape[1] + (group * LANES + lane) * points + 2 * n
                    put(output, at, get(output, at) + rows[lane])
