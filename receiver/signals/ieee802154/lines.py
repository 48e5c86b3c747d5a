"""The compiled search of spectra for the lines of a preamble. `preambles` gives the method."""

from typing import NamedTuple

import numpy as np

from receiver.dsp.hermitian import invert_factor
from receiver.kernels.linalg import squared
from receiver.kernels.simd import lean
from receiver.signals.ieee802154.whitening import Bands, whiten

DELAYS = 64
# Lines on each side of the carrier, which cover the main lobe. The gate is written for five times eight.
LINES = 20
# Data has lines too, at every eighth place, since its symbols are shifts of each other by 4 chips.
_DATA_LINE_STEP = 8


class Comb(NamedTuple):
    """Line m lies `offsets[m]` bins from the carrier, and `template[m]` is its conjugate amplitude.

    `cosines` and `sines`, (lines, DELAYS), undo each delay. Carriers are sought in the bins of each
    row of `spans`, (n, 2). A preamble that is found is erased from the bins at `erased` from its carrier.
    `gate` and `threshold` are the levels of the two tests.
    """

    offsets: np.ndarray
    template: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray
    erased: np.ndarray
    spans: np.ndarray
    gate: float
    threshold: float


class Scratch(NamedTuple):
    """Room for the search, so that it allocates nothing. `excess` has a margin of zeros on each side."""

    excess: np.ndarray
    offsets: np.ndarray
    combs: np.ndarray
    lines: np.ndarray
    sums: np.ndarray
    carriers: np.ndarray
    scores: np.ndarray


def new_scratch(comb: Comb, antennas: int, bins: int) -> Scratch:
    return Scratch(
        excess=np.zeros(bins + 2 * (comb.offsets[-1] + 1), np.float32),
        offsets=comb.offsets - comb.offsets[0],
        combs=np.zeros((2, bins + 2), np.float32),
        lines=np.zeros((len(comb.offsets), antennas), np.complex128),
        sums=np.zeros((2 * antennas + 1, DELAYS), np.float32),
        carriers=np.zeros(bins, np.int64),
        scores=np.zeros(bins),
    )


@lean
def _gate(comb: Comb, scratch: Scratch, lowest: int, highest: int, count: int) -> int:
    """Add to the `count` carriers listed those whose lines stand out, the strongest eighth aside."""
    total, most = scratch.combs[0, : highest - lowest + 2], scratch.combs[1]
    excess, step = scratch.excess[lowest:], _DATA_LINE_STEP
    for k in range(len(total)):
        total[k] = most[k] = 0
    for first in range(step):
        at = scratch.offsets[first:]
        a, b, c = excess[at[0] :], excess[at[step] :], excess[at[2 * step] :]
        d, e = excess[at[3 * step] :], excess[at[4 * step] :]
        for k in range(len(total)):
            part, before = a[k] + b[k] + c[k] + d[k] + e[k], most[k]
            total[k] += part if part < before else before
            most[k] = before if part < before else part
    for k in range(1, len(total) - 1):
        if total[k] > comb.gate and total[k] >= total[k - 1] and total[k] > total[k + 1]:
            scratch.carriers[count], scratch.scores[count] = lowest - 1 + k, np.inf
            count += 1
    return count


@lean
def _match(
    spectrum: np.ndarray, bands: Bands, comb: Comb, scratch: Scratch, carrier: int, gains: np.ndarray
) -> tuple[float, float]:
    """The best score at one carrier bin, and its delay in steps. Fills the (J,) `gains` of that fit."""
    antennas, bins = spectrum.shape
    lines, sums, matrix, whitener = scratch.lines, scratch.sums, bands.matrix, bands.whitener
    for i in range(antennas):
        for j in range(antennas):
            matrix[i, j] = 0
    for m in range(len(lines)):
        k = min(max(carrier + comb.offsets[m], 0), bins - 1)
        band, template = bands.of_bin[k], comb.template[m] * (k == carrier + comb.offsets[m])
        for i in range(antennas):
            value = 0j
            for j in range(antennas):
                value += bands.inverses[band, i, j] * spectrum[j, k]
                matrix[i, j] += bands.inverses[band, i, j] * squared(template)
            lines[m, i] = value * template
    invert_factor(matrix, whitener)
    scores, middle = sums[2 * antennas], len(lines) // 2
    for delay in range(DELAYS):
        scores[delay] = 0
    for i in range(antennas):
        real, imaginary = sums[2 * i], sums[2 * i + 1]
        for delay in range(DELAYS):
            real[delay] = imaginary[delay] = 0
        # Lines on opposite sides of the carrier share their cosine and sine.
        for m in range(middle + 1):
            below = above = 0j
            for j in range(i + 1):
                below += whitener[i, j] * lines[m, j]
                above += whitener[i, j] * lines[2 * middle - m, j] * (m < middle)
            even, odd = np.complex64(below + above), np.complex64(below - above)
            for delay in range(DELAYS):
                real[delay] += even.real * comb.cosines[m, delay] - odd.imag * comb.sines[m, delay]
                imaginary[delay] += even.imag * comb.cosines[m, delay] + odd.real * comb.sines[m, delay]
        for delay in range(DELAYS):
            scores[delay] += real[delay] * real[delay] + imaginary[delay] * imaginary[delay]
    best, peak = 0, scores[0]
    for delay in range(DELAYS):
        if scores[delay] > peak:
            best, peak = delay, scores[delay]
    for j in range(antennas):
        gains[j] = 0
        for i in range(j, antennas):
            gains[j] += whitener[i, j].conjugate() * complex(sums[2 * i, best], sums[2 * i + 1, best])
    before, after = scores[best - 1], scores[(best + 1) % DELAYS]
    return float(peak), best + 0.5 * (after - before) / max(2 * peak - before - after, 1e-9)


@lean
def _erase(spectrum: np.ndarray, bands: Bands, comb: Comb, carrier: int, gains: np.ndarray) -> None:
    """Take what comes from the direction `gains` out of a preamble's lines."""
    antennas, bins = spectrum.shape
    for offset in comb.erased:
        k = carrier + offset
        if 0 <= k < bins:
            along, norm = 0j, 0.0
            for i in range(antennas):
                for j in range(antennas):
                    weight = gains[i].conjugate() * bands.inverses[bands.of_bin[k], i, j]
                    along += weight * spectrum[j, k]
                    norm += (weight * gains[j]).real
            for i in range(antennas):
                spectrum[i, k] -= gains[i] * along * (1 / norm)


@lean
def search(
    spectra: np.ndarray, bands: Bands, comb: Comb, scratch: Scratch, peaks: np.ndarray, gains: np.ndarray
) -> None:
    """Search (W, J, bins) spectra, and use them up.

    Fills `peaks`, (W, most, 3), with score, carrier bin and delay, best first, and `gains`, (W, most, J).
    """
    reach, carriers, scores = comb.offsets[-1] + 1, scratch.carriers, scratch.scores
    for window in range(len(spectra)):
        spectrum = spectra[window]
        whiten(spectrum, bands, scratch.excess[reach : reach + spectra.shape[2]])
        # Plain constants would make Numba compile each callee twice.
        count, last = int(np.int64(0)), np.int64(-1)
        for span in range(len(comb.spans)):
            count = _gate(comb, scratch, comb.spans[span, 0], comb.spans[span, 1], count)
        for found in range(peaks.shape[1]):
            best, fit = -1, gains[window, found]
            for i in range(count):
                changed = last < 0 or abs(carriers[i] - last) <= comb.erased[-1] + reach
                if changed and scores[i] > comb.threshold:
                    scores[i] = _match(spectrum, bands, comb, scratch, carriers[i], fit)[0]
                if scores[i] > comb.threshold and (best < 0 or scores[i] > scores[best]):
                    best = i
            if best < 0:
                break
            last = carriers[best]
            score, delay = _match(spectrum, bands, comb, scratch, last, fit)
            peaks[window, found, 0], peaks[window, found, 1], peaks[window, found, 2] = score, last, delay
            _erase(spectrum, bands, comb, last, fit)
