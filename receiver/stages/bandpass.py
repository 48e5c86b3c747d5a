"""A band-pass filter."""

import numpy as np

from receiver.dsp.buffers import Blocks
from receiver.dsp.faults import LARGEST_FILTERED, zero_bad
from receiver.errors import InputError
from receiver.settings import Settings, setting
from receiver.stages.base import Stage

_STOP_BAND_DB = 60.0
_USUAL_TRANSITION = 0.1
_MOST_TAPS = (1 << 17) + 1
_SHORTEST_BLOCK = 256


class BandSettings(Settings):
    low_hz: float | None = setting(None, "Lower edge, from the centre; none for no edge", unit="Hz")
    high_hz: float | None = setting(None, "Upper edge, from the centre; none for no edge", unit="Hz")
    transition_hz: float | None = setting(
        None, "Width of each slope, outside the band; none for a tenth of the band", unit="Hz", gt=0
    )


class BandPass(Stage):
    """A linear-phase filter with a Kaiser window, 60 dB down outside the band, run by overlap-save.

    Real samples stay real: their band is given by its positive frequencies.
    """

    Settings = BandSettings
    _output: np.ndarray

    def reset(self) -> None:
        taps = self._design()
        self._overlap = len(taps) - 1
        size = 1 << max(_SHORTEST_BLOCK, 2 * self._overlap).bit_length()
        self._response = np.fft.fft(taps, size)[:, None]
        self._hop = size - self._overlap
        self.delay = self._hop + self._overlap // 2
        self._start_empty()

    def process(self, samples: np.ndarray) -> np.ndarray:
        from scipy import fft

        parts, samples = [self._output], samples.copy()
        zero_bad(samples, LARGEST_FILTERED)
        for block in self._blocks.push(samples):
            output = fft.ifft(fft.fft(block, axis=0) * self._response, axis=0)[self._overlap :]
            parts.append((output.real if self.info.real else output).astype(np.complex64))
        ready = np.concatenate(parts)
        self._output = ready[len(samples) :].copy()
        return ready[: len(samples)]

    def flush(self) -> np.ndarray:
        last = super().flush()
        self._start_empty()
        return last

    def _start_empty(self) -> None:
        self._blocks = Blocks(len(self._response), self.info.channels, overlap=self._overlap)
        self._blocks.filled = self._overlap
        self._output = np.zeros((self._hop, self.info.channels), np.complex64)

    def _design(self) -> np.ndarray:
        from scipy.signal import kaiserord

        settings, rate = self.settings, self.info.sample_rate
        lowest = 0.0 if self.info.real else -rate / 2
        if settings.low_hz is None and settings.high_hz is None:
            raise InputError("bandpass needs a band: --set bandpass.low_hz=... --set bandpass.high_hz=...")
        low = lowest if settings.low_hz is None else settings.low_hz
        high = rate / 2 if settings.high_hz is None else settings.high_hz
        if not lowest <= low < high <= rate / 2:
            raise InputError(
                f"bandpass from {low:.10g} to {high:.10g} Hz must rise, and lie within the stream's "
                f"{lowest:.10g} to {rate / 2:.10g} Hz"
            )
        slope = settings.transition_hz or _USUAL_TRANSITION * (high - low)
        count, beta = kaiserord(_STOP_BAND_DB + 1, min(2 * slope / rate, 1.0))
        if count > _MOST_TAPS:
            raise InputError(
                f"bandpass would need {count} taps, and the limit is {_MOST_TAPS}; "
                "widen bandpass.transition_hz"
            )
        lags = np.arange(count | 1) - count // 2
        low, high = (low - slope / 2) / rate, (high + slope / 2) / rate
        low, high = (max(low, 0.0), min(high, 0.5)) if self.info.real else (low, min(high, low + 1))
        ideal = (high - low) * np.sinc((high - low) * lags) * np.exp(1j * np.pi * (low + high) * lags)
        return np.kaiser(len(lags), beta) * (2 * ideal.real if self.info.real else ideal)
