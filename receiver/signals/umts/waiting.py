"""Holds the stream while there is no carrier, and looks for one at fixed places in it."""

import numpy as np

from receiver.signals.umts.acquisition import acquire, likely_bands
from receiver.signals.umts.stretches import Tuning
from receiver.stream import Chunk, StreamInfo

SHORTEST_SECONDS = 0.011
# An attempt searches the start of its window, and measures the clock over all of it.
_WINDOW_SECONDS, _SEARCHED_SECONDS, _SPACING_SECONDS = 0.1, 0.035, 0.2
_DEEP_EVERY = 10
_CHECK = "or the sample rate may be misstated"


class Waiting:
    """What is held reaches back to the attempt before the last, so a carrier's start is not lost."""

    def __init__(self, info: StreamInfo, carrier_hz: float | None) -> None:
        self._info, self._near_hz = info, None if carrier_hz is None else info.if_hz + carrier_hz
        self.other_bands: list[float] = []
        self._chunks: list[Chunk] = []
        self._next_attempt = self._longest = self._attempts = 0

    def push(self, first_sample: int, samples: np.ndarray) -> Tuning | None:
        if not self._chunks:
            self._next_attempt = first_sample
        self._chunks.append(Chunk(first_sample, samples.copy()))
        while (start := self._first_held(self._next_attempt)) + self._count(_WINDOW_SECONDS) <= self._end():
            if tuning := self._attempt(start, start + self._count(_WINDOW_SECONDS)):
                return tuning
            self._next_attempt = start + self._count(_SPACING_SECONDS)
            self._discard_before(start + self._count(_SEARCHED_SECONDS))
        return None

    def finish(self) -> Tuning | None:
        """The window that the end cut short, and then the last samples."""
        if not self._chunks:
            return None
        start, end = self._first_held(self._next_attempt), self._end()
        last = max(end - self._count(_SEARCHED_SECONDS), self._chunks[0].first)
        is_far = abs(last - start) > self._count(_SEARCHED_SECONDS) or start >= end
        return self._attempt(start, end) or (self._attempt(last, end) if is_far else None)

    def release(self) -> list[Chunk]:
        chunks, self._chunks = self._chunks, []
        return chunks

    def why_none(self) -> str:
        if self._longest < self._count(SHORTEST_SECONDS):
            held = f"{1e3 * self._longest / self._info.sample_rate:.3g} ms"
            return f"{held} is too short for UMTS: finding a cell takes {1e3 * SHORTEST_SECONDS:g} ms"
        if self.other_bands:
            places = " and ".join(f"{(hz - self._info.if_hz) / 1e6:+.1f}" for hz in self.other_bands)
            return f"no UMTS cell is in the band at {places} MHz from the tuning: it may be LTE, " + _CHECK
        return "no UMTS cell, and no band of its width: the frequency may be wrong, " + _CHECK

    def _attempt(self, start: int, end: int) -> Tuning | None:
        window, held = np.zeros((max(end - start, 0), self._info.channels), np.complex64), 0
        for first, samples in self._chunks:
            part = samples[max(start - first, 0) : max(end - first, 0)]
            window[max(first - start, 0) :][: len(part)] = part
            held += len(part)
        self._longest = max(self._longest, held)
        if held < self._count(SHORTEST_SECONDS):
            return None
        bands = likely_bands(self._info, window) if self._near_hz is None else []
        tuning = acquire(self._info, window, bands, self._near_hz, self._attempts % _DEEP_EVERY == 0)
        self._attempts += 1
        self.other_bands = [hz for hz in bands if not tuning or abs(hz - tuning.carrier_hz) > 2e6]
        return tuning

    def _first_held(self, sample: int) -> int:
        ends = (max(first, sample) for first, samples in self._chunks if first + len(samples) > sample)
        return next(ends, sample)

    def _discard_before(self, sample: int) -> None:
        kept = [chunk for chunk in self._chunks if chunk.first + len(chunk.samples) > sample]
        self._chunks = [
            Chunk(max(first, sample), samples[max(sample - first, 0) :]) for first, samples in kept
        ]

    def _end(self) -> int:
        return self._chunks[-1].first + len(self._chunks[-1].samples) if self._chunks else 0

    def _count(self, seconds: float) -> int:
        return round(seconds * self._info.sample_rate)
