"""What the live sources share: chunks waiting to be read, counters and warnings."""

from collections import deque
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.recordings.options import SourceOptions
from receiver.recordings.retunes import Retunes
from receiver.stream import Chunk, StreamInfo

WAIT_SECONDS = 0.05
_MOST_WARNINGS = 50


def check_live_options(url: str, options: SourceOptions) -> None:
    if options.loop or options.start:
        raise InputError(f"--loop and --start are for recordings, and {printable(url)} is a live stream")


class LiveSource:
    """A `SampleSource` that never ends. Subclasses set `info`, and add to `_ready` in `_receive`."""

    seekable = False
    info: StreamInfo

    def __init__(self, url: str, options: SourceOptions) -> None:
        self.name = printable(url)
        check_live_options(url, options)
        self.warnings: list[str] = []
        self._ready: deque[Chunk] = deque()
        self._retunes = Retunes(first_hz=options.centre_hz)
        self._position = self._refused = self._interruptions = 0

    @property
    def can_wait(self) -> bool:
        """Whether the sender holds its samples back for a slow reader."""
        return False

    def _receive(self, seconds: float) -> None:
        """Take in what arrives within `seconds`."""
        raise NotImplementedError

    def read(self, most: int) -> Chunk:
        if not self._ready:
            self._receive(WAIT_SECONDS)
        first = self._ready[0].first if self._ready else self._position
        parts, end = [np.empty((0, self.info.channels), np.complex64)], first
        while self._ready and self._ready[0].first == end and end < first + most:
            samples = self._ready.popleft().samples
            parts.append(samples[: first + most - end])
            end += len(parts[-1])
            if len(parts[-1]) < len(samples):
                self._ready.appendleft(Chunk(end, samples[len(parts[-1]) :]))
            elif not self._ready and end < first + most:
                self._receive(0)
        self._position = end
        self._retunes.forget_before(first)
        return Chunk(first, np.ascontiguousarray(np.concatenate(parts)))

    def centre_at(self, index: int) -> float | None:
        return self._retunes.at(index)

    def seek(self, first: int) -> None:
        raise InputError(f"{self.name} is a live stream and cannot be rewound")

    def status(self) -> dict[str, Any]:
        return {"messages_refused": self._refused, "interruptions": self._interruptions}

    def _check_channels(self, options: SourceOptions, channels: int) -> None:
        if options.channels not in (None, channels):
            raise InputError(f"--channels is {options.channels}, but {self.name} has {channels} antennas")

    def _warn_of_retune(self, hertz: float) -> None:
        self._warn(f"{self.name} was retuned to {hertz / 1e6:.10g} MHz; each retune is a gap")

    def _warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(text)

    def close(self) -> None:
        raise NotImplementedError
