"""Makes a user's `Source` behave as the chain expects of any source."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from receiver.errors import InputError, RunError
from receiver.limits import MAX_ANTENNAS, check_range
from receiver.plugins import label
from receiver.recordings.options import SourceOptions, missing_facts
from receiver.sources.base import SOURCES, Source
from receiver.stream import Chunk, StreamInfo, as_samples

_IDLE_SECONDS = 0.001


class PluggedSource:
    """A `SampleSource`. `given` is a name, a class or an instance."""

    def __init__(self, given: Any, settings: Mapping[str, Any], options: SourceOptions) -> None:
        kind, self._name = SOURCES.find(given), label(given)
        if options.loop or options.start:
            raise InputError(f"--loop and --start are for recordings, and {self._name} is not one")
        self._source: Any = given if isinstance(given, Source) else kind()
        source = self._source
        source.settings = kind.Settings.parse(settings, f"{self._name} setting")
        source.sample_rate = options.sample_rate or source.sample_rate
        source.channels = options.channels or source.channels
        source.open()
        try:
            if not source.sample_rate:
                raise missing_facts(self._name, "sample_rate")
            check_range(f"the number of channels of {self._name}", source.channels, MAX_ANTENNAS)
        except InputError:
            source.close()
            raise
        if_hz = source.if_hz if options.if_hz is None else options.if_hz
        self.info = options.correct(
            StreamInfo(
                float(source.sample_rate),
                source.channels,
                source.real,
                if_hz,
                source.centre_hz,
                centre_is_tuning=not source.if_hz,
            )
        )
        self.warnings: list[str] = []
        self.seekable, self.can_wait = hasattr(source, "seek"), bool(source.can_wait)
        self._held = Chunk(0, np.empty((0, source.channels), np.complex64))

    def read(self, most: int) -> Chunk | None:
        first, samples = self._held
        if not len(samples):
            if (given := self._source.read(most)) is None:
                return None
            what = f"what {self._name}.read returns"
            if isinstance(given, Chunk):
                if given.first < first:
                    raise RunError(f"{what} goes back from sample {first} to {given.first}")
                first, given = int(given.first), given.samples
            if not np.size(given):
                time.sleep(_IDLE_SECONDS)
                given = samples
            samples = as_samples(given, what, self.info.channels)
        self._held = Chunk(first + min(most, len(samples)), samples[most:])
        return Chunk(first, samples[:most])

    def seek(self, first: int) -> None:
        self._source.seek(first)
        self._held = Chunk(first, self._held.samples[:0])

    def close(self) -> None:
        self._source.close()
