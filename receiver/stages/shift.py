"""Moves the stream in frequency."""

import dataclasses

import numpy as np

from receiver.dsp.oscillator import mixed
from receiver.dsp.resampling import to_complex, to_planes
from receiver.errors import InputError
from receiver.settings import Settings, setting
from receiver.stages.base import Stage
from receiver.stream import StreamInfo


class ShiftSettings(Settings):
    hz: float = setting(0.0, "Added to every frequency; negative moves the signal down", unit="Hz", live=True)


class Shift(Stage):
    """y[n] = x[n] exp(2 pi i hz n / sample rate). The phase runs on through gaps and changes of `hz`.

    What the stream says of its carrier stays as it is, so a shift corrects a radio that was mistuned.
    """

    Settings = ShiftSettings

    def reset(self) -> None:
        self._check()
        # `_phase` is in cycles, and counts back to sample 0 at the present frequency.
        self._phase, self._next = 0.0, 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        self._next, cycles = self.position + len(samples), self.settings.hz / self.info.sample_rate
        return to_complex(mixed(to_planes(samples), self.position, -cycles, phase=-self._phase)).T

    def retune(self, previous: ShiftSettings) -> None:
        self._check()
        change = (previous.hz - self.settings.hz) / self.info.sample_rate
        self._phase = (self._phase + self._next * change) % 1

    def output_info(self, guess: StreamInfo) -> StreamInfo:
        return dataclasses.replace(guess, real=False)

    def _check(self) -> None:
        if abs(self.settings.hz) > self.info.sample_rate:
            raise InputError(
                f"shift.hz is {self.settings.hz:.10g}, over the sample rate, {self.info.sample_rate:.10g}"
            )
