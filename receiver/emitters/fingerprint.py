"""A cheap summary of some blocks of samples, which changes when an emitter comes, goes or moves."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from receiver.dsp.lane_fft import fft_lanes, fft_tables
from receiver.kernels.compiling import aligned_zeros, kernel
from receiver.kernels.simd import LANES

_POINTS, _RUN, _PIECE = 64, 128, 1024
# At most this many antennas are compared, since the cost grows with their square.
_MOST_ANTENNAS = 8
# The factors by which the parts may change and still be the same scene.
_POWER, _BIN, _BURSTS = math.log(1.4), math.log(3.2), math.log(2.0)
_STANDS_OUT = 1.5


class Fingerprint(NamedTuple):
    """`covariance` is the antennas', over the whole band. There is a `hole` where the stream falls silent.

    `levels` holds the logs of each bin's steady power, of the power that comes and goes, and of the peak.
    """

    covariance: np.ndarray
    levels: np.ndarray
    hole: bool

    def is_like(self, other: "Fingerprint", tolerance: float, slack: float) -> bool:
        """A `tolerance` of 1 is the usual one. The levels get `slack` times as much."""
        return _is_like(self.covariance, other.covariance, self.levels, other.levels, tolerance, slack)

    def stands_out(self, neighbours: list["Fingerprint"]) -> bool:
        """Whether it holds something that its `neighbours` lack, and so is no mere step between them."""
        together = sum(each.covariance for each in neighbours)
        return bool(np.linalg.eigvalsh(_STANDS_OUT * together - self.covariance)[0] < 0)


class Fingerprinter:
    """Measures each of so many `blocks` while it is still in the processor's cache."""

    def __init__(self, antennas: int, blocks: int) -> None:
        size = min(antennas, _MOST_ANTENNAS)
        self._sums = np.zeros((blocks, size, size), complex)
        self._cells = np.zeros((blocks, 2, _POINTS + 1))

    def measure(self, place: int, samples: np.ndarray, lead: int, antenna: int) -> float:
        """Takes (J, lead + n) samples as block `place`, with one `antenna`'s spectrum.

        Returns their power.
        """
        tables = _tables(samples.itemsize // 4)
        return _measure(
            samples.view(np.float32), lead, antenna, *tables, self._sums[place], self._cells[place]
        )

    def fingerprint(self, blocks: int) -> Fingerprint:
        """Of the first so many."""
        covariance, levels = np.empty_like(self._sums[0]), np.empty(_POINTS + 2)
        return Fingerprint(
            covariance, levels, _combine(self._sums[:blocks], self._cells[:blocks], covariance, levels)
        )


def shares_on(
    signature: np.ndarray, off: Fingerprint | None, on: Fingerprint, epochs: list[Fingerprint]
) -> list[float]:
    """For how much of each of the `epochs` an emitter was on, or nothing if its coming changes too little."""
    beam = np.linalg.solve(sum(each.covariance for each in (on, *epochs)), signature[:_MOST_ANTENNAS])
    most, *powers = (float(np.vdot(beam, each.covariance @ beam).real) for each in (on, *epochs))
    least = float(np.vdot(beam, off.covariance @ beam).real) if off else 0.0
    return (
        [min(max((power - least) / (most - least), 0), 1) for power in powers] if most > 1.5 * least else []
    )


@cache
def _tables(floats_a_sample: int) -> tuple[np.ndarray, np.ndarray, int]:
    window = aligned_zeros(_POINTS, np.float32)
    window[:] = np.kaiser(_POINTS, 7)
    return window, fft_tables(_POINTS)[0], floats_a_sample


@kernel
def _measure(
    floats: np.ndarray, lead: int, antenna: int, window: np.ndarray, twiddles: np.ndarray, step: int,
    sums: np.ndarray, cells: np.ndarray,
) -> float:  # fmt: skip
    """Fills the lower triangle of `sums` with the mean of x x^H.

    The rows of `cells` get each bin's mean power and mean log power, and last the least and the greatest run.
    """
    count, turned = floats.shape[1] // step - lead, np.zeros(_PIECE, np.float32)
    total, least, greatest = 0.0, math.inf, 0.0
    for i in range(len(sums)):
        for j in range(len(sums)):
            sums[i, j] = 0
    for start in range(lead * step, floats.shape[1] - _PIECE + 1, _PIECE):
        for i in range(len(floats)):
            own, length = floats[i, start:], _RUN if i == antenna else _PIECE
            for run in range(0, _PIECE, length):
                energy, part = np.float32(0), own[run:]
                for k in range(length):
                    energy += part[k] * part[k]
                total += float(energy)
                if i < len(sums):
                    sums[i, i] += energy / count
                if i == antenna:
                    least, greatest = min(least, float(energy)), max(greatest, float(energy))
            if 0 < i < len(sums):
                for k in range(_PIECE // 2 * (step - 1)):
                    turned[2 * k], turned[2 * k + 1] = own[2 * k + 1], -own[2 * k]
                for j in range(i):
                    other, real, imag = floats[j, start:], np.float32(0), np.float32(0)
                    for k in range(_PIECE):
                        real += own[k] * other[k]
                        imag += turned[k] * other[k]
                    sums[i, j] += complex(real / count, imag / count)
    work, room = np.zeros((_POINTS, 2 * LANES), np.float32), count // LANES
    for lane in range(LANES):
        # The frames lie at uneven places, so that they keep step with no period.
        at = lead + lane * room + int((lane * lane * 0.618 % 1) * (room - _POINTS))
        for k in range(_POINTS):
            for part_of in range(step):
                work[k, part_of * LANES + lane] = floats[antenna, (at + k) * step + part_of] * window[k]
    fft_lanes(work, twiddles)
    for k in range(_POINTS):
        mean, product = 0.0, 1.0
        for lane in range(LANES):
            power = float(work[k, lane]) ** 2 + float(work[k, LANES + lane]) ** 2 + 1e-37
            mean, product = mean + power / LANES, product * power
        cells[0, k], cells[1, k] = mean, math.log(product) / LANES
    cells[0, _POINTS], cells[1, _POINTS] = least, greatest
    return total / (count * len(floats))


@kernel
def _combine(sums: np.ndarray, cells: np.ndarray, covariance: np.ndarray, levels: np.ndarray) -> bool:
    """Fills a fingerprint's arrays from those of its blocks, and returns whether it has a hole."""
    blocks, trace, excess, least, greatest = len(sums), 0.0, 0.0, math.inf, 1e-60
    for i in range(len(covariance)):
        for j in range(i + 1):
            mean = 0j
            for block in range(blocks):
                mean += sums[block, i, j] * (1 / blocks)
            covariance[i, j], covariance[j, i] = mean, mean.conjugate()
        trace += covariance[i, i].real
    for i in range(len(covariance)):
        covariance[i, i] += 1e-6 * trace + 1e-60  # Single precision resolves no more.
    for k in range(_POINTS):
        power = steady = 0.0
        for block in range(blocks):
            power, steady = power + cells[block, 0, k] / blocks, steady + cells[block, 1, k] / blocks
        levels[k], excess = steady, excess + power * math.exp(-steady) / _POINTS
    for block in range(blocks):
        least, greatest = min(least, cells[block, 0, _POINTS]), max(greatest, cells[block, 1, _POINTS])
    levels[_POINTS], levels[_POINTS + 1] = math.log(excess), math.log(greatest)
    return least == 0


@kernel
def _is_like(
    one: np.ndarray, other: np.ndarray, levels: np.ndarray, others: np.ndarray, tolerance: float, slack: float
) -> bool:
    """No beam hears t times more of one covariance than of the other if t B - A is positive definite."""
    for k in range(len(levels)):
        if not abs(levels[k] - others[k]) < (_BIN if k < _POINTS else _BURSTS) * tolerance * slack:
            return False
    factor, size, work = math.exp(_POWER * tolerance), len(one), np.empty_like(one)
    for way in range(2):
        for i in range(size):
            for j in range(i + 1):
                work[i, j] = factor * one[i, j] - other[i, j] if way else factor * other[i, j] - one[i, j]
        for p in range(size):
            if not work[p, p].real > 0:
                return False
            for i in range(p + 1, size):
                for j in range(p + 1, i + 1):
                    work[i, j] -= work[i, p] * work[j, p].conjugate() * (1 / work[p, p].real)
    return True
