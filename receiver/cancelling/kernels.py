"""The canceller's passes over block spectra. All arrays are complex64.

The residual is (blocks, antennas, bins), in rising frequency. A chip spectrum is (blocks, size), in the order
of the FFT. It repeats at the chip rate, so the outer bins meet some of it a second time. A response is
(blocks, antennas, groups + 1): its values at the edges of groups of bins, between which it is interpolated.
"""

import numpy as np

from receiver.kernels.compiling import inlined, kernel

GROUP = 16
_RAMP = np.arange(GROUP, dtype=np.float32) / GROUP


@kernel
def combine(residual: np.ndarray, weights: np.ndarray, start: np.ndarray, spectrum: np.ndarray) -> None:
    """The chip spectrum `start`, plus conj(weights) times the residual summed over antennas and aliases."""
    blocks, antennas, bins = residual.shape
    size = spectrum.shape[1]
    fine = np.empty((2, bins), np.float32)
    for block in range(blocks):
        out, given = spectrum[block].view(np.float32), start[block].view(np.float32)
        for i in range(2 * size):
            out[i] = given[i]
        for antenna in range(antennas):
            _interpolate(weights[block, antenna], fine)
            row = residual[block, antenna].view(np.float32)
            for side in range(2):
                at, to = side * (bins // 2), 0 if side else 2 * size - bins
                e, x, real, imag = row[2 * at :], out[to:], fine[0, at:], fine[1, at:]
                for i in range(bins // 2):
                    x[2 * i] += real[i] * e[2 * i] + imag[i] * e[2 * i + 1]
                    x[2 * i + 1] += real[i] * e[2 * i + 1] - imag[i] * e[2 * i]


@kernel
def subtract(residual: np.ndarray, response: np.ndarray, spectrum: np.ndarray) -> None:
    """Take the response times a chip spectrum from the residual."""
    fine = np.empty((2, residual.shape[2]), np.float32)
    for block in range(len(residual)):
        for antenna in range(residual.shape[1]):
            _subtract_row(residual[block, antenna], response[block, antenna], spectrum[block], fine)


@kernel
def replace(
    residual: np.ndarray, response: np.ndarray, old: np.ndarray, new: np.ndarray, sums: np.ndarray,
    energies: np.ndarray,
) -> None:  # fmt: skip
    """Subtract the `new` chip spectrum in place of the `old`, and correlate it with what is left.

    `sums` gets each group's total of the residual times conj(new), and `energies` each block's of |new|^2.
    """
    blocks, antennas, bins = residual.shape
    groups, size = bins // GROUP, new.shape[1]
    products, change = np.empty((2, bins), np.float32), np.empty(size, np.complex64)
    for block in range(blocks):
        chips, before, step = (
            new[block].view(np.float32),
            old[block].view(np.float32),
            change.view(np.float32),
        )
        energy = np.float32(0)
        for i in range(2 * size):
            step[i] = chips[i] - before[i]
            energy += chips[i] * chips[i]
        energies[block] = energy
        for antenna in range(antennas):
            _subtract_row(residual[block, antenna], response[block, antenna], change, products)
            row = residual[block, antenna].view(np.float32)
            for side in range(2):
                at, to = side * (bins // 2), 0 if side else 2 * size - bins
                e, x, real, imag = row[2 * at :], chips[to:], products[0, at:], products[1, at:]
                for i in range(bins // 2):
                    real[i] = e[2 * i] * x[2 * i] + e[2 * i + 1] * x[2 * i + 1]
                    imag[i] = e[2 * i + 1] * x[2 * i] - e[2 * i] * x[2 * i + 1]
            out = sums[block, antenna].view(np.float32)
            for part in range(2):
                terms = products[part].reshape(groups, GROUP)
                for group in range(groups):
                    total = np.float32(0)
                    for i in range(GROUP):
                        total += terms[group, i]
                    out[2 * group + part] = total


@kernel
def _subtract_row(residual: np.ndarray, response: np.ndarray, spectrum: np.ndarray, fine: np.ndarray) -> None:
    row, chips, half = residual.view(np.float32), spectrum.view(np.float32), len(residual) // 2
    _interpolate(response, fine)
    for side in range(2):
        at, to = side * half, 0 if side else 2 * (len(spectrum) - half)
        e, x, real, imag = row[2 * at :], chips[to:], fine[0, at:], fine[1, at:]
        for i in range(half):
            e[2 * i] -= real[i] * x[2 * i] - imag[i] * x[2 * i + 1]
            e[2 * i + 1] -= real[i] * x[2 * i + 1] + imag[i] * x[2 * i]


@kernel
def cross_powers(residual: np.ndarray, stretch: np.ndarray, sums: np.ndarray) -> None:
    """Add each group's outer products, over antennas and aliases, to `sums[stretch[block]]`, unless -1."""
    blocks, antennas, _ = residual.shape
    points = sums.shape[1]
    for block in range(blocks):
        if stretch[block] < 0:
            continue
        rows, out = residual[block].view(np.float32), sums[stretch[block]]
        for one in range(2 * antennas):
            for other in range(one + 1):
                a = rows[one % antennas, one // antennas * points * 2 * GROUP :]
                b = rows[other % antennas, other // antennas * points * 2 * GROUP :]
                for group in range(min(points, len(a) // (2 * GROUP))):
                    real = imag = np.float32(0)
                    u, v = a[2 * GROUP * group :], b[2 * GROUP * group :]
                    for i in range(GROUP):
                        real += u[2 * i] * v[2 * i] + u[2 * i + 1] * v[2 * i + 1]
                        imag += u[2 * i + 1] * v[2 * i] - u[2 * i] * v[2 * i + 1]
                    out[group, one, other] += complex(real, imag)
                    if other != one:
                        out[group, other, one] += complex(real, -imag)


@kernel
def equaliser(
    response: np.ndarray, inverses: np.ndarray, stretch: np.ndarray, weights: np.ndarray, gains: np.ndarray
) -> None:
    """`weights` get the inverse covariance times the response, over its mean gain, and `gains` that gain."""
    blocks, antennas, edges = response.shape
    points = inverses.shape[1]
    for block in range(blocks):
        inverse, h, w = inverses[stretch[block]], response[block], weights[block]
        gain = 0.0
        for point in range(points):
            aliases = 2 if point + points < edges else 1
            for alias in range(aliases):
                for antenna in range(antennas):
                    total = np.complex64(0)
                    for other_alias in range(aliases):
                        for other in range(antennas):
                            entry = inverse[point, alias * antennas + antenna, other_alias * antennas + other]
                            total += entry * h[other, point + other_alias * points]
                    w[antenna, point + alias * points] = total
                    gain += (total.conjugate() * h[antenna, point + alias * points]).real
        gains[block] = gain / points
        scale = np.float32(1 / gains[block] if gain > 1e-30 else 0.0)
        parts = w.reshape(-1).view(np.float32)
        for i in range(len(parts)):
            parts[i] *= scale


@kernel
def cut_blocks(chips: np.ndarray, taper: np.ndarray, turns: np.ndarray, blocks: np.ndarray) -> None:
    """Each overlapping block is its chips times `taper`, (size,), and times its entry of `turns`."""
    hop = (len(chips) - len(taper)) // max(len(blocks) - 1, 1)
    for block in range(len(blocks)):
        _scale(chips[block * hop :], taper, turns[block], blocks[block])


@kernel
def join_blocks(blocks: np.ndarray, factors: np.ndarray, turns: np.ndarray, chips: np.ndarray) -> None:
    """The inverse of `cut_blocks`, from the middle of each block and the outer margins of the two last."""
    count, size = blocks.shape
    hop = (len(chips) - size) // max(count - 1, 1)
    for block in range(count):
        start = (size - hop) // 2 if block else 0
        stop = (size + hop) // 2 if block < count - 1 else size
        out = chips[block * hop + start : block * hop + stop]
        _scale(blocks[block, start:], factors[start:], turns[block], out)


@inlined
def _scale(values: np.ndarray, factors: np.ndarray, turn: np.complex64, out: np.ndarray) -> None:
    v, f, product = values.view(np.float32), factors.view(np.float32), out.view(np.float32)
    for i in range(len(out)):
        real = f[2 * i] * turn.real - f[2 * i + 1] * turn.imag
        imag = f[2 * i] * turn.imag + f[2 * i + 1] * turn.real
        product[2 * i] = v[2 * i] * real - v[2 * i + 1] * imag
        product[2 * i + 1] = v[2 * i] * imag + v[2 * i + 1] * real


@inlined
def _interpolate(edges: np.ndarray, fine: np.ndarray) -> None:
    parts = edges.view(np.float32)
    for part in range(2):
        out = fine[part].reshape(-1, GROUP)
        for group in range(len(out)):
            start = parts[2 * group + part]
            rise = parts[2 * group + 2 + part] - start
            for i in range(GROUP):
                out[group, i] = start + rise * _RAMP[i]
