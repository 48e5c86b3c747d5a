"""Finds the steady carriers in one spectrum, and tells them from the lines of something that repeats."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

_SEGMENT = 128
# Noise passes this many times its median in one bin of 10^9.
_THRESHOLD = 30.0
_MOST_LINES = 24
# A comb has this many more lines at the multiples of one spacing, out to this multiple either way.
_COMB_LINES, _COMB_REACH = 4, 5
# The bins on either side from which a line's envelope is read.
_ENVELOPE_BINS = 32


class Line(NamedTuple):
    """It lies at the fractional bin `place`, and stands over its surroundings for `reach` bins either way."""

    place: float
    reach: int


def find_tones(spectrum: np.ndarray, least_power: float) -> tuple[list[Line], int]:
    """The tones of a (bins,) `spectrum`, and the widest spacing in bins of any comb, or 0.

    A line counts if the sum of |bin|^2 over it is `least_power` or more.
    """
    power = spectrum.real**2 + spectrum.imag**2
    medians = np.sort(power.reshape(-1, _SEGMENT), axis=1)[:, _SEGMENT // 2]
    around = ndimage.maximum_filter1d(medians, 3, mode="nearest")
    high = np.flatnonzero(power.reshape(-1, _SEGMENT) > _THRESHOLD * around[:, None])
    high = high[(high > 1) & (high < len(power) - 2)]
    if not len(high):
        return [], 0
    peaks = high[(power[high] >= power[high - 1]) & (power[high] > power[high + 1])]
    tones: list[Line] = []
    spacing, taken = 0, np.zeros(len(peaks), bool)
    for index in np.argsort(-power[peaks])[:_MOST_LINES]:
        peak = int(peaks[index])
        if taken[index] or power[max(peak - 6, 0) : peak + 7].max() > power[peak]:
            continue
        if power[peak - 2 : peak + 3].sum() < least_power:
            continue
        # The taper's sidelobes fall as the cube of the distance.
        floor = max(
            float(medians[max(peak // _SEGMENT - 2, 0) : peak // _SEGMENT + 3].min()), 1e-11 * power[peak]
        )
        reach = max(round(1.3 * (400 * power[peak] / floor) ** (1 / 6)), 4)
        distances = abs(peaks - peak)
        sidelobes = power[peaks] < 4 * power[peak] / np.maximum(distances, 1) ** 2 / (
            1 + (distances / 16) ** 4
        )
        others = peaks[~sidelobes & (power[peaks] > 1e-3 * power[peak]) & (distances > 0)]
        taken |= sidelobes & (distances <= 2 * reach)
        if step := _comb_spacing(others - peak, power[others] / power[peak]):
            spacing = max(spacing, round(step))
            taken |= (power[peaks] < power[peak]) & (
                abs((distances / step + 0.5) % 1 - 0.5) * step < 1 + distances / step / 4
            )
        elif _is_steady(spectrum, peak, floor):
            near = power[peak - 1 : peak + 2]
            tones.append(Line(peak + float(near[2] - near[0]) / float(near.sum()), reach))
    return tones, spacing


def _comb_spacing(offsets: np.ndarray, heights: np.ndarray) -> float:
    """The spacing of the comb that a line belongs to, or 0.

    The other lines lie at these `offsets` from it.
    """
    if len(offsets) < _COMB_LINES:
        return 0.0
    nearest = np.argsort(abs(offsets))[:64]
    offsets, heights = offsets[nearest], heights[nearest]
    for step in abs(offsets[:4]).tolist():
        multiples = np.rint(offsets / step)
        on = (abs(multiples) <= _COMB_REACH) & (
            abs(offsets - multiples * step) <= np.minimum(abs(multiples) + 0.5, step / 5)
        )
        on &= multiples != 0
        # A tone that happens to lie on a comb towers over it.
        if len(set(multiples[on].tolist())) >= _COMB_LINES and heights[on].max() > 0.05:
            return float(offsets[on] @ multiples[on] / (multiples[on] @ multiples[on]))
    return 0.0


def _is_steady(spectrum: np.ndarray, peak: int, floor: float) -> bool:
    """Whether the line is on throughout, and holds most of the power around it."""
    near = spectrum.take(np.arange(peak - _ENVELOPE_BINS, peak + _ENVELOPE_BINS), mode="wrap")
    power = abs(near) ** 2
    close = abs(np.arange(len(near)) - _ENVELOPE_BINS) <= 6
    envelope = abs(fft.ifft(near * close))[len(near) // 8 : -len(near) // 8]
    around = power[~close].sum() - 1.5 * floor * np.count_nonzero(~close)
    return bool(envelope.min() > 0.5 * envelope.max() and power[close].sum() > around)
