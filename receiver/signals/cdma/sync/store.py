"""The recent samples, read as matched-filter outputs at any chip timing."""

import copy
import math

import numpy as np

from receiver.dsp.buffers import SampleBuffer
from receiver.dsp.oscillator import mixed
from receiver.dsp.resampling import resample_complex
from receiver.signals.cdma.sync.parameters import SyncParameters


class SampleStore:
    """A position is the leading edge of a chip, in nominal chips from source sample 0.

    Reads outside the samples give zeros. `closed` says that no more samples will come.
    The samples are mixed down by `tuning` cycles a chip, and then conjugated if `mirrored`.
    """

    def __init__(
        self, params: SyncParameters, first: int, tuning: float = 0.0, mirrored: bool = False
    ) -> None:
        self.closed = False
        self.tuning, self.mirrored = tuning, mirrored
        self.origin = first / params.samples_per_chip
        self._pulse, self._margin = params.pulse, params.pulse.margin
        self._width = params.samples_per_chip / params.decimation
        self._planes = SampleBuffer(2 * params.link.antennas, np.float32, axis=1)

    @property
    def start(self) -> float:
        return self.origin + self._planes.first / self._width

    @property
    def end(self) -> float:
        return self.origin + self._planes.end / self._width

    def append(self, planes: np.ndarray) -> None:
        self._planes.append(mixed(planes, self._planes.end, self.tuning / self._width, self.mirrored))

    def retuned(self, cycles: float, mirror: bool) -> "SampleStore":
        """A copy that is mixed down by a further `cycles` a chip, and then conjugated if `mirror`."""
        other = copy.copy(self)
        other.tuning += -cycles if self.mirrored else cycles
        other.mirrored ^= mirror
        other._planes = self._planes.changed(lambda piece, at: mixed(piece, at, cycles / self._width, mirror))
        return other

    def carrier(self, cycles: float) -> float:
        """The transmitter's offset in cycles a chip, given what is left of it in these samples."""
        return cycles + (-self.tuning if self.mirrored else self.tuning)

    def reaches(self, position: float) -> bool:
        """Whether chips before `position` will read the same whatever comes later."""
        return self.closed or position + (self._margin + 2) / self._width <= self.end

    def discard_before(self, position: float) -> None:
        self._planes.discard_before((position - self.origin) * self._width - self._margin - 2)

    def chips(
        self, position: float, step: float, count: int, antennas: int, slope: bool = False
    ) -> np.ndarray:
        """(antennas, count) complex64 chips, `step` nominal chips apart, or their slope per chip."""
        centre = (position - self.origin + 0.5) * self._width - 0.5
        stride, margin = step * self._width, self._margin + 1
        base = math.floor(centre) - margin
        planes = self._planes.read(base, math.ceil(centre + stride * count) + margin, 2 * antennas)
        return resample_complex(planes, 0, self._pulse, centre - base, stride, range(count), slope)

    def to_nearest_sample(self, position: float) -> float:
        """The shift, in chips, that would put `position` on a sample."""
        index = (position - self.origin) * self._width
        return (round(index) - index) / self._width
