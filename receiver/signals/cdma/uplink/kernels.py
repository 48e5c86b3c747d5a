"""The passes over the samples. Every array is float32, and a row's length is a multiple of 8.

Samples and waveforms are planes: each antenna's real part, then its imaginary part. Chips, weights and
outputs have their two parts side by side. The symbols `edges[r]` to `edges[r + 1]` are *run* r: they share
one waveform, which for symbol i lies on the samples from `starts[i]` on.
"""

from typing import Any

import numpy as np

from receiver.kernels.simd import LANES, inline, lean
from receiver.kernels.singles import get, put, repeated, totals


@lean
def spread(
    table: np.ndarray, taps: np.ndarray, cells: np.ndarray, phases: np.ndarray, chips: np.ndarray,
    per_chip: int, ramp: np.ndarray, scratch: np.ndarray, waveforms: np.ndarray,
) -> None:  # fmt: skip
    """Fill (runs, 2J, W) `waveforms`: each run's chips through its cell's (2J, D) taps, times `ramp`.

    `scratch` is (2, response + 16) zeros.
    """
    (runs, planes, window), (_, shapes, length) = waveforms.shape, table.shape
    gain, second, zero = chips.shape[1] // 2, scratch.shape[1], get(scratch, 0)
    for run in range(runs):
        code = run % len(chips) * 2 * gain
        for plane in range(0, planes, 2):
            weights = (cells[run] * planes + plane) * shapes
            for at in range(0, length, LANES):
                real = imag = zero
                for shape in range(shapes):
                    values = get(table, (phases[run] * shapes + shape) * length + at)
                    real = real + repeated(taps, weights + shape) * values
                    imag = imag + repeated(taps, weights + shapes + shape) * values
                put(scratch, LANES + at, real)
                put(scratch, second + LANES + at, imag)
            for at in range(0, window, LANES):
                rr = ii = ri = ir = zero
                first, last = (at - length) // per_chip + 1, (at + LANES - 1) // per_chip
                for chip in range(max(first, 0), min(last + 1, gain)):
                    a, b = repeated(chips, code + 2 * chip), repeated(chips, code + 2 * chip + 1)
                    place = LANES + at - per_chip * chip
                    x, y = get(scratch, place), get(scratch, second + place)
                    rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
                x, y, cos, sin = rr - ii, ri + ir, get(ramp, at), get(ramp, window + at)
                put(waveforms, (run * planes + plane) * window + at, x * cos - y * sin)
                put(waveforms, (run * planes + plane + 1) * window + at, x * sin + y * cos)


@lean
def subtract(
    samples: np.ndarray, starts: np.ndarray, edges: np.ndarray, waveforms: np.ndarray, weights: np.ndarray
) -> None:
    """Take each symbol's waveform, times its weight, from the samples."""
    (runs, planes, window), width = waveforms.shape, samples.shape[1]
    for run in range(runs):
        for plane in range(0, planes, 2):
            source = (run * planes + plane) * window
            for symbol in range(edges[run], edges[run + 1]):
                if weights[2 * symbol] == 0 and weights[2 * symbol + 1] == 0:
                    continue
                a, b = repeated(weights, 2 * symbol), repeated(weights, 2 * symbol + 1)
                to = plane * width + starts[symbol]
                for at in range(0, window, LANES):
                    x, y = get(waveforms, source + at), get(waveforms, source + window + at)
                    put(samples, to + at, get(samples, to + at) - a * x + b * y)
                    put(samples, to + width + at, get(samples, to + width + at) - a * y - b * x)


@inline
def _inner(filters: np.ndarray, values: np.ndarray, start: int, width: int, zero: Any) -> Any:
    """conj(filters) times as many values, in the first two lanes. The planes of these are `width` apart."""
    planes, window = filters.shape
    rr = ii = ri = ir = zero
    for plane in range(0, planes, 2):
        for at in range(0, window, LANES):
            a, b = get(filters, plane * window + at), get(filters, (plane + 1) * window + at)
            x, y = get(values, start + plane * width + at), get(values, start + (plane + 1) * width + at)
            rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
    return totals((rr + ii, ri - ir, zero, zero, zero, zero, zero, zero))


@lean
def match(
    samples: np.ndarray, starts: np.ndarray, edges: np.ndarray, waveforms: np.ndarray, inverses: np.ndarray,
    filters: np.ndarray, outputs: np.ndarray, energies: np.ndarray,
) -> None:  # fmt: skip
    """Filter each symbol with its waveform, times its run's (J, 2J) inverse covariance of the antennas.

    `energies` gets each run's output for the waveform itself. Both are zeros, with 8 values to spare.
    """
    (runs, planes, window), zero = waveforms.shape, get(outputs, 0)
    for run in range(runs):
        source = run * planes * window
        for plane in range(0, planes, 2):
            row = (run * planes + plane) * planes // 2
            for at in range(0, window, LANES):
                real = imag = zero
                for other in range(0, planes, 2):
                    a, b = repeated(inverses, row + other), repeated(inverses, row + other + 1)
                    place = source + other * window + at
                    x, y = get(waveforms, place), get(waveforms, place + window)
                    real, imag = real + a * x - b * y, imag + a * y + b * x
                put(filters, plane * window + at, real)
                put(filters, (plane + 1) * window + at, imag)
        put(energies, run, _inner(filters, waveforms, source, window, zero))
        for symbol in range(edges[run], edges[run + 1]):
            put(outputs, 2 * symbol, _inner(filters, samples, starts[symbol], samples.shape[1], zero))


@lean
def despread(
    samples: np.ndarray, starts: np.ndarray, edges: np.ndarray, weights: np.ndarray, transposed: np.ndarray,
    cells: np.ndarray, phases: np.ndarray, chips: np.ndarray, per_chip: int, ramp: np.ndarray,
    scratch: np.ndarray, taps: np.ndarray,
) -> None:  # fmt: skip
    """The adjoint of `spread` and `subtract`: add what the samples hold of each shape to each cell's taps.

    `scratch` is (5, W) zeros.
    """
    (_, planes, shapes), length, width = taps.shape, transposed.shape[1], samples.shape[1]
    gain, window = chips.shape[1] // 2, scratch.shape[1]
    zero = get(scratch, 4 * window)
    for run in range(len(cells)):
        code = run % len(chips) * 2 * gain
        for plane in range(0, planes, 2):
            for at in range(0, window, LANES):
                rr = ii = ri = ir = zero
                for symbol in range(edges[run], edges[run + 1]):
                    a, b = repeated(weights, 2 * symbol), repeated(weights, 2 * symbol + 1)
                    place = plane * width + starts[symbol] + at
                    x, y = get(samples, place), get(samples, place + width)
                    rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
                x, y, cos, sin = rr + ii, ri - ir, get(ramp, at), get(ramp, window + at)
                put(scratch, at, x * cos + y * sin)
                put(scratch, window + at, y * cos - x * sin)
            for at in range(0, length, LANES):
                rr = ii = ri = ir = zero
                for chip in range(gain):
                    a, b = repeated(chips, code + 2 * chip), repeated(chips, code + 2 * chip + 1)
                    x, y = get(scratch, at + per_chip * chip), get(scratch, window + at + per_chip * chip)
                    rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
                put(scratch, 2 * window + at, rr + ii)
                put(scratch, 3 * window + at, ri - ir)
            to = (cells[run] * planes + plane) * shapes
            for shape in range(0, shapes, LANES):
                real, imag = get(taps, to + shape), get(taps, to + shapes + shape)
                for at in range(length):
                    values = get(transposed, (phases[run] * length + at) * shapes + shape)
                    real = real + repeated(scratch, 2 * window + at) * values
                    imag = imag + repeated(scratch, 3 * window + at) * values
                put(taps, to + shape, real)
                put(taps, to + shapes + shape, imag)
