"""A stream of samples: what it holds, and the chunks that it comes in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from receiver.array.geometry import Geometry
from receiver.errors import RunError
from receiver.limits import MAX_ANTENNAS
from receiver.link.description import LinkDescription


@dataclass(frozen=True, eq=False)
class StreamInfo:
    """What a stream holds. Rates and frequencies are in Hz.

    `real` samples arrive with a zero imaginary part. `if_hz` is where the carrier sits in them.
    `samples` is the length per channel, if known. `chip_aligned` says that there is one sample a
    chip and that sample 0 opens a frame of `description`. `named_link` is a built-in signal's name.
    `start_time` is when sample 0 was taken, in seconds since 1970, where the source says.
    `centre_hz` is the radio frequency that sits at `if_hz`. With `centre_is_tuning` the source stated it of
    0 Hz, and knew nothing of an IF that the user gave.
    `source_step` is how many of the source's samples one sample lasts, after stages that change the rate.
    `one_timing` says whether all the users keep one clock and frame, where the source knows.
    """

    sample_rate: float
    channels: int
    real: bool = False
    if_hz: float = 0.0
    centre_hz: float | None = None
    samples: int | None = None
    geometry: Geometry | None = None
    description: LinkDescription | None = None
    chip_aligned: bool = False
    named_link: str | None = None
    start_time: float | None = None
    centre_is_tuning: bool = False
    source_step: float = 1.0
    one_timing: bool | None = None

    @property
    def tuned_hz(self) -> float | None:
        """The radio frequency at 0 Hz in the samples."""
        return (
            self.centre_hz if self.centre_is_tuning or self.centre_hz is None else self.centre_hz - self.if_hz
        )

    def described_by(self, link: LinkDescription) -> "StreamInfo":
        """With another description. The stream stays aligned only if that has the same timing."""
        timings = {(d.chip_rate, d.codes.shape[1], d.frame.symbols) for d in (self.description, link) if d}
        aligned = self.chip_aligned and self.description is not None and len(timings) == 1
        return replace(self, description=link, chip_aligned=aligned)


class Chunk(NamedTuple):
    """`samples` is (n, channels) complex64. `first` counts lost samples too, so a gap is a jump in it."""

    first: int
    samples: np.ndarray


def in_source_samples(figures: Any, keys: Collection[str], source_step: float) -> Any:
    """A copy of JSON values in which the numbers under `keys`, at any depth, count the source's samples."""

    def converted(value: Any, is_sample: bool) -> Any:
        if isinstance(value, Mapping):
            return {key: converted(item, key in keys) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [converted(item, is_sample) for item in value]
        if not is_sample or isinstance(value, bool) or not isinstance(value, Real):
            return value
        scaled = float(value) * source_step
        return round(scaled) if isinstance(value, Integral) else round(scaled, 3)

    return figures if source_step == 1 else converted(figures, False)


def as_samples(given: object, what: str, channels: int | None) -> np.ndarray:
    """A plug-in's (n, channels) or (n,) numbers as complex64. A copy, since it may reuse its buffer."""
    array = np.asarray(given)
    if array.dtype.kind not in "biufc":
        kind = array.dtype if isinstance(given, np.ndarray) else type(given).__name__
        raise RunError(f"{what} must be an array of numbers, not {kind}")
    shape, array = array.shape, array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or channels not in (None, array.shape[1]) or not 1 <= array.shape[1] <= MAX_ANTENNAS:
        raise RunError(f"{what} has shape {shape}, and must have shape (samples, {channels or 'antennas'})")
    with np.errstate(over="ignore"):
        return np.array(array, np.complex64, order="C")
