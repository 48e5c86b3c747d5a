"""Pulse shapes, and filtering with them at any instants: the core of shaping, matching and decimating."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from receiver.kernels.compiling import aligned_zeros

# Instants are rounded to this share of a pulse's period, which leaves errors about 65 dB down.
_PHASES_PER_PULSE = 1024
# Periods on each side over which a slope is taken.
_SLOPE_STEP = 1 / 16
# Filters are a whole number of vectors long.
_VECTOR_LANES = 8


class Pulse(NamedTuple):
    """A filter of unit gain at DC.

    `width` is the input samples in one period of the pulse. `reach` is the periods kept on each
    side of an rrc pulse, which is a sinc at `rolloff` 0. A rect pulse averages samples that are
    each held for one sample period.
    """

    shape: Literal["rect", "rrc"]
    width: float
    rolloff: float = 0.0
    reach: int = 8

    @property
    def margin(self) -> int:
        """Input samples that an output may need on each side."""
        periods = 0.5 + _SLOPE_STEP if self.shape == "rect" else self.reach
        half = _VECTOR_LANES // 2
        return half * math.ceil((periods * self.width + (self.shape == "rect")) / half)

    def response(self, lag: np.ndarray) -> np.ndarray:
        """The weight of a sample that lies `lag` samples from the output."""
        if self.shape == "rect":
            overlap = np.minimum(lag + 0.5, self.width / 2) - np.maximum(lag - 0.5, -self.width / 2)
            return np.maximum(overlap, 0) / self.width
        time = lag / self.width
        # Only the outer part is tapered, so that the main lobes stay matched.
        taper = np.sin(np.pi / 2 * np.clip(2 * (1 - np.abs(time) / self.reach), 0, 1)) ** 2
        return root_raised_cosine(time, self.rolloff) * taper / self.width


class LowPass(NamedTuple):
    """A sinc with zeros `width` samples apart, under a Kaiser window of `margin` samples on each side.

    `margin` is a multiple of 4. With the usual `beta`, the stop band is 70 dB down.
    """

    width: float
    margin: int
    beta: float = 7.2

    def response(self, lag: np.ndarray) -> np.ndarray:
        taper = np.i0(self.beta * np.sqrt(np.maximum(1 - (lag / self.margin) ** 2, 0))) / np.i0(self.beta)
        return np.sinc(lag / self.width) * taper / self.width


Filter = Pulse | LowPass


def root_raised_cosine(time: np.ndarray, rolloff: float) -> np.ndarray:
    """The unit-energy pulse at `time` chips, in a form that has no singular points."""
    edge = rolloff * time
    skirts = np.cos(np.pi * (time + 0.25)) * np.sinc(edge + 0.25)
    skirts += np.cos(np.pi * (time - 0.25)) * np.sinc(edge - 0.25)
    return (1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * skirts


def to_planes(samples: np.ndarray) -> np.ndarray:
    """(n, J) complex as (2J, n) float32: each antenna's real part, then its imaginary part."""
    return np.array(np.ascontiguousarray(samples, np.complex64).view(np.float32).T, order="C")


def resample_complex(
    planes: np.ndarray,
    base: int,
    pulse: Filter,
    origin: float,
    step: float,
    outputs: range,
    slope: bool = False,
) -> np.ndarray:
    """Filter at the sample indices `origin + step * outputs`; (J, len(outputs)) complex64.

    `planes[:, 0]` is sample `base`, and `planes` must reach `pulse.margin` + 1 past both ends.
    With `slope`, the result is the derivative with respect to the instant, per pulse period.
    """
    size = len(planes) * len(outputs)
    out = np.empty(size + _VECTOR_LANES, np.float32)
    if outputs:
        planes, taps = np.ascontiguousarray(planes), _taps(pulse, slope)
        lowest, highest = math.floor(origin + step * outputs[0]), math.floor(origin + step * outputs[-1])
        margin = taps.shape[1] // 2
        if lowest - base < margin or highest - base + margin >= planes.shape[1]:
            raise IndexError("the samples do not cover the filter")
        _filter_at()(planes, base, taps, float(origin), float(step), outputs[0], len(outputs), out)
    return out[:size].view(np.complex64).reshape(len(planes) // 2, len(outputs))


def resample(*arguments: Any, **keywords: Any) -> np.ndarray:
    """`resample_complex`, as (2J, len(outputs)) planes."""
    return to_planes(resample_complex(*arguments, **keywords).T)


def to_complex(planes: np.ndarray) -> np.ndarray:
    """(2J, n) float32 as (J, n) complex64."""
    joined = np.empty((len(planes) // 2, planes.shape[1]), np.complex64)
    joined.real, joined.imag = planes[0::2], planes[1::2]
    return joined


@cache
def _filter_at() -> Callable[..., None]:
    """Imported late, so that a process that only describes a pulse starts without Numba."""
    from receiver.dsp.polyphase import filter_at

    return filter_at


@lru_cache(maxsize=16)
def _taps(pulse: Filter, slope: bool) -> np.ndarray:
    """(phases + 1, taps): row p serves an instant p / phases of a sample after a whole index."""
    phases = 2 * math.ceil(_PHASES_PER_PULSE / 2 / max(pulse.width, 1))
    lag = np.arange(1 - pulse.margin, pulse.margin + 1) - np.arange(phases + 1)[:, None] / phases
    taps, shift = aligned_zeros(lag.shape, np.float32), _SLOPE_STEP * pulse.width
    if slope:
        taps[:] = (pulse.response(lag - shift) - pulse.response(lag + shift)) / (2 * _SLOPE_STEP)
    else:
        taps[:] = pulse.response(lag)
    return taps
