"""Changes the sample rate."""

import dataclasses
import math
from typing import Any

import numpy as np

from receiver.dsp.tuner import Tuner
from receiver.errors import InputError
from receiver.settings import Settings, setting
from receiver.stages.base import Stage, rate_step
from receiver.stream import StreamInfo


class ResampleSettings(Settings):
    rate: float | None = setting(None, "The new sample rate", unit="Hz", gt=0)


class Resample(Stage):
    """Any ratio, with linear phase. It is flat to 0.4 of the lower rate, and 70 dB down from 0.5.

    A lower rate keeps the band around the stream's `if_hz`, which moves to 0 Hz.
    """

    Settings = ResampleSettings

    def reset(self) -> None:
        info, rate = self.info, self.settings.rate
        if rate is None:
            raise InputError("resample needs the new rate: --set resample.rate=HZ")
        self.output_rate = None if rate == info.sample_rate else rate
        self._carrier_hz = info.if_hz if rate < info.sample_rate else 0.0
        self._tuner: Tuner | None = None
        self._bad_samples = 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        if self.output_rate is None:
            return samples
        if self._tuner is None:
            origin = float(self.output_position * rate_step(self.info.sample_rate, self.output_rate))
            self._tuner = Tuner(
                self.info, self.output_rate, self._carrier_hz, self.position, origin=origin, remove_dc=False
            )
        self._tuner.push(samples)
        return self._tuner.read().T

    def flush(self) -> np.ndarray:
        tuner, self._tuner = self._tuner, None
        assert tuner is not None, "only a stream that has begun is flushed"
        # One sample to spare, since the tuner counts in floating point. The receiver drops what is over.
        tuner.push(np.zeros((math.ceil(tuner.step), self.info.channels), np.complex64))
        tuner.finish()
        self._bad_samples += tuner.input.bad_samples
        return tuner.read().T

    def output_info(self, guess: StreamInfo) -> StreamInfo:
        info = self.info
        if self.output_rate is None:
            return guess
        if not self._carrier_hz:  # An IF beyond half the old rate was an alias, and stays where it fell.
            return dataclasses.replace(guess, if_hz=math.remainder(info.if_hz, info.sample_rate))
        # Beside an IF that the user gave, a source's frequency may be the tuning's or the carrier's.
        centre_hz = None if info.centre_is_tuning else info.centre_hz
        return dataclasses.replace(guess, if_hz=0.0, real=False, centre_hz=centre_hz, centre_is_tuning=False)

    def report(self) -> dict[str, Any]:
        bad = self._bad_samples + (self._tuner.input.bad_samples if self._tuner else 0)
        rates = {"input_rate": self.info.sample_rate, "rate": self.settings.rate}
        warnings = ["some samples are not finite or are far too large, and count as 0"] * bool(bad)
        return {**rates, "bad_samples": bad, "warnings": warnings}
