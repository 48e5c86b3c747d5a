"""Plays a recording in chunks, from a start offset and in a loop."""

import numpy as np

from receiver.errors import InputError, RunError
from receiver.files.text import printable
from receiver.recordings.options import SourceOptions, missing_facts
from receiver.recordings.recording import Recording
from receiver.recordings.retunes import Retunes
from receiver.stream import Chunk, StreamInfo

_MOST_VALUES_A_CHUNK = 1 << 22


def rate_source(recording: Recording, options: SourceOptions) -> str | None:
    """Where the rate in force was read."""
    if options.sample_rate:
        return "--sample-rate"
    return recording.rate_source or ("its metadata" if recording.sample_rate else None)


def stated_centre(recording: Recording, options: SourceOptions) -> float | None:
    """The radio frequency at the recording's own IF, as the flag or else the file gives it."""
    own_if_hz = 0.0 if recording.centre_is_tuning else recording.if_hz or 0.0
    return options.centre_hz + own_if_hz if options.centre_hz else recording.centre_hz


class Playback:
    """A `SampleSource`. Index 0 is the start offset, and `info.samples` spans one pass, gaps included.

    In a loop, pass p starts at index `p * period`. The period exceeds a pass, so the seam is a gap.
    """

    seekable = True
    can_wait = True

    def __init__(self, recording: Recording, options: SourceOptions) -> None:
        rate = options.sample_rate or recording.sample_rate
        if rate is None:
            raise missing_facts(recording.name, "sample_rate")
        self.warnings = list(recording.warnings)
        self._name, self._track, self.loop = recording.name, recording.track, options.loop
        if_hz = (recording.if_hz or 0.0) if options.if_hz is None else options.if_hz
        description = recording.description
        aligned = recording.chip_aligned and rate == recording.sample_rate and not if_hz
        step = description.frame.symbols * description.codes.shape[1] if aligned and description else 1
        start = self._start_index(options.start, rate, step)
        spans = self._track.spans[self._track.spans[:, 1] > start] - start
        self._start, self._firsts, self._ends = start, np.maximum(spans[:, 0], 0), spans[:, 1].copy()
        self._length = int(self._ends[-1])
        self.period = (self._length // step + 1) * step
        self._next, began = 0, options.start_time or recording.start_time
        centre_hz = stated_centre(recording, options)
        self._retunes = Retunes(recording.retunes.moved(-start), first_hz=centre_hz)
        self.info = StreamInfo(
            sample_rate=rate,
            channels=self._track.channels,
            real=self._track.real,
            if_hz=if_hz,
            centre_hz=self._retunes.at(int(self._firsts[0])) or centre_hz,
            samples=self._length,
            geometry=recording.geometry,
            description=description,
            chip_aligned=aligned,
            named_link=recording.named_link,
            start_time=began and began + start / rate,
            centre_is_tuning=bool(if_hz) and (recording.centre_is_tuning or not recording.if_hz),
        )
        self._rate_source = rate_source(recording, options)

    def status(self) -> dict[str, str | None]:
        return {"sample_rate_from": self._rate_source}

    def spans(self, end: int | None = None) -> np.ndarray:
        """(n, 2): the first index of each run of samples in a pass and the index after it, up to `end`."""
        spans = np.stack(
            [self._firsts, np.minimum(self._ends, min(end or self._length, self._length))], axis=1
        )
        return spans[spans[:, 0] < spans[:, 1]]

    def centre_at(self, index: int) -> float | None:
        return self._retunes.at(index % self.period)

    def _start_index(self, seconds: float, rate: float, step: int) -> int:
        end = int(self._track.spans[-1, 1])
        if seconds * rate + 0.5 >= end:
            raise InputError(
                f"--start {seconds:g} is past the end of {self._name}, which lasts {end / rate:.6g} s"
            )
        index, spare = divmod(round(seconds * rate), step)
        if spare:
            self.warnings.append(
                f"playing from {index * step / rate:.6g} s, where the frame at --start begins"
            )
        return index * step

    @property
    def progress(self) -> float:
        """The fraction of the current pass that has been played."""
        return min(1.0, (self._next % self.period if self.loop else self._next) / self._length)

    def read(self, most: int) -> Chunk | None:
        turn, index = divmod(self._next, self.period) if self.loop else (0, self._next)
        if index >= self._length:
            if not self.loop:
                return None
            turn, index = turn + 1, 0
        span = int(self._ends.searchsorted(index, "right"))
        first = index = max(index, int(self._firsts[span]))
        end = first + min(most, _MOST_VALUES_A_CHUNK // self.info.channels)
        parts = []
        while index < end and span < len(self._ends) and self._firsts[span] <= index:
            count = min(end, int(self._ends[span])) - index
            parts.append(self._fetch(index, count))
            index, span = index + count, span + 1
        self._next = turn * self.period + index
        if len(parts) != 1:
            parts = [np.concatenate([np.empty((0, self.info.channels), np.complex64), *parts])]
        return Chunk(turn * self.period + first, parts[0])

    def _fetch(self, index: int, count: int) -> np.ndarray:
        try:
            return self._track.read(self._start + index, count)
        except Exception as error:  # Each decompressor has its own exception for damaged data.
            raise RunError(f"cannot read {self._name} at sample {index}: {printable(error)}") from error

    def seek(self, first: int) -> None:
        self._next = max(0, int(first))

    def close(self) -> None:
        self._track.close()
