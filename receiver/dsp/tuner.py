"""Brings a carrier to 0 Hz, filters it, and changes its rate by any ratio."""

import math

import numpy as np

from receiver.dsp.buffers import SampleBuffer
from receiver.dsp.downconverter import Downconverter
from receiver.dsp.resampling import Filter, LowPass, resample_complex
from receiver.stream import StreamInfo

_PIECE_SECONDS = 0.004
# The usual filter is flat to 0.4 of the lower rate, and 70 dB down from 0.5. That takes so many periods.
_CUTOFF, _REACH = 0.45, 24


class Resampler:
    """Filters a stream at instants `step` samples apart, from `origin` on. Silence lies beyond its ends.

    The reader takes the output when it likes. If it takes fixed counts, a change of step falls on the same
    output however the input was cut. `taken` counts the outputs read.
    """

    def __init__(self, antennas: int, pulse: Filter, step: float, origin: float = 0.0, first: int = 0):
        self.step, self.taken = step, 0
        self._pulse, self._origin, self._since, self._ended = pulse, origin, 0, False
        self._planes = SampleBuffer(2 * antennas, np.float32, axis=1, first=first)

    def append(self, planes: np.ndarray, last: bool = False) -> None:
        self._planes.append(planes)
        self._ended = last

    def position(self, output: float) -> float:
        """The input sample at the filter's centre, for an output since the last change of step."""
        return self._origin + self.step * (output - self._since)

    @property
    def ready(self) -> int:
        """How many outputs can be read."""
        end = self._planes.end - (0 if self._ended else self._pulse.margin + 1)
        return max(math.ceil((end - self._origin) / self.step) + self._since - self.taken, 0)

    def read(self, most: int | None = None) -> np.ndarray:
        """The next outputs that are ready, as (J, n) complex64."""
        count, done = self.ready if most is None else min(most, self.ready), self.taken - self._since
        start, stop = (math.floor(self.position(self.taken + k)) for k in (0, max(count - 1, 0)))
        base = start - self._pulse.margin - 1
        planes = self._planes.read(base, stop + self._pulse.margin + 2)
        self._planes.discard_before(base + stop - start)
        self.taken += count
        return resample_complex(planes, base, self._pulse, self._origin, self.step, range(done, done + count))

    def change_step(self, step: float) -> None:
        """The next output stays in place, and those after it are `step` apart. The filter stays as it is."""
        self._origin, self._since, self.step = self.position(self.taken), self.taken, step


class Tuner(Resampler):
    """Gives the band around `carrier_hz` in an unbroken stream that opens at sample `first`, at `rate`.

    Output 0 lies at source sample `origin`, which is `first` unless given. The oscillator's phase counts
    from sample 0, so a new tuner after a gap keeps it. `pulse` is in source samples.
    """

    def __init__(
        self, info: StreamInfo, rate: float, carrier_hz: float = 0.0, first: int = 0,
        pulse: Filter | None = None, origin: float | None = None, remove_dc: bool = True,
    ) -> None:  # fmt: skip
        step = info.sample_rate / rate
        period = max(step, 1)
        pulse = pulse or LowPass(period / (2 * _CUTOFF), 4 * math.ceil(_REACH * period / 4))
        super().__init__(info.channels, pulse, step, first if origin is None else origin, first)
        cycles, piece = carrier_hz / info.sample_rate, round(_PIECE_SECONDS * info.sample_rate)
        self.input = Downconverter(info.channels, cycles, first, piece, pulse.width if remove_dc else None)

    def push(self, samples: np.ndarray) -> None:
        """Take the next (n, J) samples."""
        for planes in self.input.push(samples):
            self.append(planes)

    def finish(self) -> None:
        """Make every output up to the last sample ready."""
        self.append(self.input.finish(), last=True)
