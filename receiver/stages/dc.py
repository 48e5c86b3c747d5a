"""Removes the constant that many radios add."""

import math

import numpy as np

from receiver.dsp.faults import LARGEST_FILTERED, is_bad
from receiver.settings import Settings, setting
from receiver.stages.base import Stage


class DcSettings(Settings):
    memory: int = setting(16384, "Samples over which the constant is averaged", ge=2, le=10**9)


class RemoveDc(Stage):
    """y[n] = x[n] - m[n], where m is each antenna's mean, weighted exponentially into the past.

    The weights always sum to one, so a constant is gone from the first sample on.
    A bad sample is passed on, and not learned. The tuner's quicker way would delay the stream by a piece.
    """

    Settings = DcSettings

    def reset(self) -> None:
        self._sums = np.zeros((1, self.info.channels), np.complex128)
        self._count = 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        decay = 1 - 1 / self.settings.memory
        finite = np.where(is_bad(samples, LARGEST_FILTERED), 0, samples)
        sums, self._sums = lfilter([1 - decay], [1, -decay], finite, axis=0, zi=self._sums)
        seen = self._count + np.arange(1, len(samples) + 1)
        self._count += len(samples)
        return samples - sums * (-1 / np.expm1(seen * math.log(decay)))[:, None]
