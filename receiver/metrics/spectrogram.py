"""The rows of a waterfall: a stream's spectrum, interval by interval, at a bounded cost."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from receiver.stream import Chunk, StreamInfo

BINS = 512
ROWS = 256
_ROWS_A_SECOND = 20
_SEGMENTS_A_ROW = 16
_ANTENNAS = 2
# Segments closer together than this would only repeat each other.
_SHORTEST_HOP = 8
# A little over the usual pace, so that only a stream faster than real time loses rows.
_MOST_ROWS_A_SECOND = 1.5 * _ROWS_A_SECOND
# A short recording that loops is painted afresh, from end to end, this often.
_REPAINT_SECONDS = 4.0
_TAPER = (np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) ** 2).astype(np.float32)
_SILENCE = 1e-30


class Row(NamedTuple):
    """The samples from `first` up to `end`. `density_db` is (BINS,) float32, in dB/Hz, from -rate/2 up."""

    first: int
    end: int
    density_db: np.ndarray


def fits_whole(info: StreamInfo) -> bool:
    """Whether this is a recording so short that `ROWS` rows span all of it."""
    return bool(info.samples and info.samples < ROWS * info.sample_rate / _ROWS_A_SECOND)


class Spectrogram:
    """Each row is Welch's estimate from segments spread evenly over its interval, on the first two antennas.

    It serves the eye alone. It skips intervals where rows would come faster than anyone could watch,
    and does nothing unless it `is_on`.
    """

    def __init__(self, info: StreamInfo, is_on: bool = True) -> None:
        self.is_on = is_on
        whole = fits_whole(info)
        interval = (info.samples or 0) / ROWS if whole else info.sample_rate / _ROWS_A_SECOND
        self._hop = max(_SHORTEST_HOP, math.ceil(interval / _SEGMENTS_A_ROW))
        self._scale = 1 / (info.sample_rate * float(np.sum(_TAPER**2)))
        self._allowance = self._most_allowance = float(ROWS if whole else _ROWS_A_SECOND)
        self._earning = ROWS / _REPAINT_SECONDS if whole else _MOST_ROWS_A_SECOND
        self._needed, self._needed_when_spent = 1, ROWS if whole else 1
        self._allowed_at = time.monotonic()
        self._rows: list[Row] = []
        self._segments: list[np.ndarray] = []
        self._held = np.zeros((0, min(info.channels, _ANTENNAS)), np.complex64)
        self._next_sample = self._next_segment = -1

    def add(self, chunk: Chunk) -> None:
        if not self.is_on:
            return
        first, samples = chunk.first, chunk.samples[:, :_ANTENNAS]
        if first != self._next_sample:
            self._segments, self._held, self._next_segment = [], self._held[:0], first
        self._next_sample = end = first + len(samples)
        while self._next_segment + BINS <= end:
            if not self._segments and not self._may_begin_row():
                self._next_segment = end
                break
            start = self._next_segment - first
            parts = (self._held[start:][:BINS] if start < 0 else self._held[:0], samples[max(start, 0) :])
            self._segments.append(np.concatenate([parts[0], parts[1][: BINS - len(parts[0])]]))
            self._next_segment += self._hop
            if len(self._segments) == _SEGMENTS_A_ROW:
                self._finish_row()
        if self._next_segment < end:
            self._held = np.concatenate([self._held, samples[-BINS:]])[-BINS:]

    def take_rows(self) -> list[Row]:
        """Those made since the last call."""
        rows, self._rows = self._rows[-ROWS:], []
        return rows

    def telemetry(self) -> dict[str, Any]:
        return {"spectra": self.take_rows(), "makes_spectra": self.is_on}

    def _may_begin_row(self) -> bool:
        now = time.monotonic()
        earned = (now - self._allowed_at) * self._earning
        self._allowance, self._allowed_at = min(self._most_allowance, self._allowance + earned), now
        may = self._allowance >= self._needed
        self._needed = 1 if may else self._needed_when_spent
        return may

    def _finish_row(self) -> None:
        segments = np.stack(self._segments).transpose(0, 2, 1)
        spectra = np.fft.fft(np.where(np.isfinite(segments), segments, 0) * _TAPER)
        power = np.square(np.abs(spectra), dtype=np.float64).mean(axis=(0, 1)) * self._scale
        density_db = 10 * np.log10(np.fft.fftshift(np.fmin(power, 1 / _SILENCE)) + _SILENCE)
        first = self._next_segment - _SEGMENTS_A_ROW * self._hop
        self._rows.append(Row(first, self._next_segment, density_db.astype(np.float32)))
        self._segments = []
        self._allowance -= 1


class Band(NamedTuple):
    """The `bins` of a row that are worth showing, and the Hz at the outer edges of the first and last.

    They are radio frequencies if `is_true`, and otherwise as they are in the samples.
    """

    bins: slice
    low_hz: float
    high_hz: float
    is_true: bool


def band_of(info: StreamInfo) -> Band:
    """Real samples show everything twice, so only the half that holds the carrier is kept."""
    rate = info.sample_rate
    if_hz = (info.if_hz + rate / 2) % rate - rate / 2
    mirrored = if_hz < 0 and bool(info.centre_hz)
    first, end = (0, BINS) if not info.real else (0, BINS // 2) if mirrored else (BINS // 2, BINS)
    shift = info.centre_hz - if_hz if info.centre_hz else 0.0
    low, high = ((edge - 0.5 - BINS // 2) * rate / BINS + shift for edge in (first, end))
    return Band(slice(first, end), low, high, bool(info.centre_hz))
