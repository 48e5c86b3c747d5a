"""The covariance across the antennas in each narrow band of one spectrum, and how far each bin stands out."""

import math
from typing import NamedTuple

import numpy as np

from receiver.dsp.hermitian import inverse_from, invert_factor
from receiver.kernels.simd import lean

# A band holds a few of a preamble's lines, and enough bins between them to measure the interference.
_BINS_PER_ANTENNA = 16
# Keeps a covariance invertible, as a share of its band's power and of the whole spectrum's mean.
_LOADING, _FLOOR = 1e-5, 1e-7
# The most that one bin counts, in deviations, so that a few tones cannot pass for a preamble.
_CAP = np.float32(3)


class Bands(NamedTuple):
    """Band b spans the bins from `edges[b]`, and `inverses[b]` is its R^-1. The rest is room to work in."""

    edges: np.ndarray
    of_bin: np.ndarray
    inverses: np.ndarray
    matrix: np.ndarray
    whitener: np.ndarray
    planes: np.ndarray


def new_bands(antennas: int, bins: int) -> Bands:
    count = max(bins // (_BINS_PER_ANTENNA * antennas), 1)
    edges = np.arange(count + 1) * bins // count
    return Bands(
        edges=edges,
        of_bin=np.repeat(np.arange(count), np.diff(edges)),
        inverses=np.zeros((count, antennas, antennas), np.complex128),
        matrix=np.zeros((antennas, antennas), np.complex128),
        whitener=np.zeros((antennas, antennas), np.complex128),
        planes=np.zeros((2 * antennas + 2, bins // count + 1)),
    )


@lean
def whiten(spectrum: np.ndarray, bands: Bands, excess: np.ndarray) -> None:
    """From a (J, bins) spectrum, fill each band's R^-1, and each bin's x^H R^-1 x in deviations."""
    total = np.float32(0)
    for i in range(len(spectrum)):
        for k in range(len(excess)):
            excess[k] = spectrum[i, k].real * spectrum[i, k].real + spectrum[i, k].imag * spectrum[i, k].imag
            total += excess[k]
    floor = _FLOOR * np.float64(total) / spectrum.size + 1e-36
    for band in range(len(bands.inverses)):
        levels = excess[bands.edges[band] : bands.edges[band + 1]]
        if len(spectrum) > 1:
            _whiten_band(spectrum, bands, band, floor, levels)
            continue
        power = np.float32(0)
        for k in range(len(levels)):
            power += levels[k]
        bands.inverses[band, 0, 0] = gain = np.float32(len(levels) / (power + floor * len(levels)))
        for k in range(len(levels)):
            levels[k] = levels[k] * gain - np.float32(1)
    for k in range(len(excess)):
        excess[k] = excess[k] if excess[k] < _CAP else _CAP


@lean
def _whiten_band(spectrum: np.ndarray, bands: Bands, band: int, floor: float, levels: np.ndarray) -> None:
    antennas, count, planes = len(spectrum), len(levels), bands.planes
    matrix, whitener = bands.matrix, bands.whitener
    for i in range(antennas):
        bins = spectrum[i, bands.edges[band] :]
        for k in range(count):
            planes[2 * i, k], planes[2 * i + 1, k] = bins[k].real, bins[k].imag
        for j in range(i + 1):
            real = imaginary = 0.0
            for k in range(count):
                real += planes[2 * i, k] * planes[2 * j, k] + planes[2 * i + 1, k] * planes[2 * j + 1, k]
                imaginary += planes[2 * i + 1, k] * planes[2 * j, k] - planes[2 * i, k] * planes[2 * j + 1, k]
            matrix[i, j] = complex(real / count, imaginary / count)
        matrix[i, i] += _LOADING * matrix[i, i].real + floor
    invert_factor(matrix, whitener)
    inverse_from(whitener, bands.inverses[band])
    reals, imaginaries, mean = planes[2 * antennas], planes[2 * antennas + 1], 0.0
    for k in range(count):
        levels[k] = 0
    for i in range(antennas):
        for k in range(count):
            reals[k] = imaginaries[k] = 0
        for j in range(i + 1):
            x, y = whitener[i, j].real, whitener[i, j].imag
            for k in range(count):
                reals[k] += x * planes[2 * j, k] - y * planes[2 * j + 1, k]
                imaginaries[k] += x * planes[2 * j + 1, k] + y * planes[2 * j, k]
        for k in range(count):
            level = reals[k] * reals[k] + imaginaries[k] * imaginaries[k]
            levels[k] += level
            mean += level / count
    # The mean is the number of live antennas, and so is the variance.
    scale = 1 / math.sqrt(max(mean, 1.0))
    for k in range(count):
        levels[k] = (levels[k] - mean) * scale
