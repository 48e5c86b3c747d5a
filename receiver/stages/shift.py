"""Moves the stream in frequency."""

import dataclasses
from typing import Any

import numpy as np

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
        # The phase, in cycles, at the sample from which the present frequency holds.
        self._cycles, self._origin, self._next = 0.0, 0, 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        self._next = self.position + len(samples)
        phase = 2 * np.pi * self._cycles_at(np.arange(self.position, self._next), self.settings.hz)
        cosine, sine = np.cos(phase).astype(np.float32)[:, None], np.sin(phase).astype(np.float32)[:, None]
        # Real products round alike wherever a chunk is cut; vectorised complex ones need not.
        shifted = np.empty_like(samples)
        shifted.real = samples.real * cosine - samples.imag * sine
        shifted.imag = samples.real * sine + samples.imag * cosine
        return shifted

    def retune(self, previous: ShiftSettings) -> None:
        self._check()
        self._cycles, self._origin = float(self._cycles_at(self._next, previous.hz)), self._next

    def output_info(self, guess: StreamInfo) -> StreamInfo:
        return dataclasses.replace(guess, real=False)

    def _cycles_at(self, sample: Any, hz: float) -> Any:
        return (self._cycles + (sample - self._origin) * (hz / self.info.sample_rate)) % 1

    def _check(self) -> None:
        if abs(self.settings.hz) > self.info.sample_rate:
            raise InputError(
                f"shift.hz is {self.settings.hz:.10g}, over the sample rate, {self.info.sample_rate:.10g}"
            )
