"""Source, stages and sink with no receiver after them. One thread reads while another cleans and writes."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from blocks.sinks import Sink, open_sink
from blocks.source import open_radio
from receiver import __version__
from receiver.chain.config import RunConfig
from receiver.chain.feeds import EmulatorFeed, InputFeed, Portion
from receiver.chain.report import REPORT_VERSION, stage_warnings
from receiver.chain.sources import open_input, source_names
from receiver.chain.stages import Stages
from receiver.errors import InputError, RunError
from receiver.stream import Chunk

_WAIT_SECONDS = 0.001
_NEWS_SECONDS = 0.1
_FILE_PORTIONS = 4
# A radio is read on while the reader of the output stalls, until this much is waiting.
_RADIO_BYTES = 1 << 27


class Cleaning:
    """Call `run` once. `out` is what `open_sink` takes; `seconds` of signal, if given, end the stream."""

    def __init__(self, config: RunConfig, out: str, seconds: float | None) -> None:
        self.out = out
        self._has_reader = "://" in out or out == "-" or Path(out).is_fifo()
        self.stop_requested = self.waiting_for_reader = False
        self._config, self._source = config, open_input(config, open_radio)
        self._sink: Sink | None = None
        self._portions: queue.SimpleQueue[Portion | Exception | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._closing = threading.Event()
        try:
            source = self._source
            self._feed = (
                EmulatorFeed(config) if source is None else InputFeed(config, source, needs_link=False)
            )
            self._stages = Stages(config, self._feed.info)
        except BaseException:
            self.close()
            raise
        info = self._feed.info
        self._can_wait = source is None or source.can_wait
        self._limit = None if seconds is None else max(1, round(seconds * info.sample_rate))
        if isinstance(self._feed, EmulatorFeed) and config.symbols:
            self._feed.end = config.symbols + self._feed.emulation.overhang
        self._samples = self._lost = self._dropped = self._next = self._seams = 0
        self._bytes_queued = self._bytes_taken = 0
        self._seconds = 0.0

    @property
    def signal_seconds(self) -> float:
        return self._samples / self._feed.info.sample_rate

    @property
    def progress(self) -> float | None:
        """From 0 to 1, where the end is known."""
        feed = self._feed
        if isinstance(feed, EmulatorFeed) and feed.end:
            return feed.symbol / feed.end
        lengths = [self._limit, None if self._config.source_options.loop else feed.info.samples]
        length = min(filter(None, lengths), default=None)
        return length and min(1.0, self._next / length)

    def run(self) -> Iterator[None]:
        """Clean to the end of the stream. Yields ten times a second, for whoever shows the progress."""
        config = self._config
        with self._at_the_readers_pace():
            self._sink = open_sink(
                self.out, self._stages.info, self._feed.notes(), config.overwrite, self._can_wait
            )
        began = news_at = time.monotonic()
        self._reader.start()
        try:
            while (item := self._portions.get()) is not None:
                if isinstance(item, Exception):
                    self._write(self._stages.drain())
                    raise RunError(str(item)) if isinstance(item, InputError) else item
                self._clean(item)
                if time.monotonic() >= news_at:
                    news_at = time.monotonic() + _NEWS_SECONDS
                    yield
            self._write(self._stages.drain())
        finally:
            self._seconds = time.monotonic() - began

    def warnings(self) -> list[str]:
        own = [text for part in (self._source, self._sink) if part for text in part.warnings]
        slow = ["the cleaning or its reader is slower than the radio, so samples are dropped"] * bool(
            self._dropped
        )
        return own + slow + stage_warnings(self._stages.reports())

    def report(self) -> dict[str, Any]:
        config, info = self._config, self._feed.info
        return {
            "format_version": REPORT_VERSION,
            "version": __version__,
            **getattr(self._source, "status", dict)(),
            **({} if config.emulated else {"source": source_names(config)}),
            **self._feed.notes(),
            "out": self.out,
            "sample_rate": info.sample_rate,
            "antennas": info.channels,
            "samples": self._samples,
            "samples_lost": self._lost,
            "samples_dropped": self._dropped,
            "samples_unheard": getattr(self._sink, "unheard", 0),
            "stages": self._stages.reports(),
            "seconds": round(self._seconds, 4),
            "realtime_factor": self.signal_seconds / self._seconds if self._seconds else None,
            "warnings": self.warnings(),
        }

    def close(self) -> None:
        self._closing.set()
        if self._reader.is_alive():
            self._reader.join()
        for part in (self._source, self._sink):
            if part is not None:
                part.close()

    def _clean(self, portion: Portion) -> None:
        first, samples = portion.chunk
        self._bytes_taken += samples.nbytes
        if portion.seam:
            self._write(self._stages.drain())
            self._seams += first - self._next
        else:
            self._lost += first - self._next
        self._next = first + len(samples)
        self._write(self._stages.push(portion.chunk))

    def _write(self, chunks: list[Chunk]) -> None:
        assert self._sink is not None
        for first, samples in chunks:
            with self._at_the_readers_pace():
                self._sink.write(Chunk(first - self._seams, samples))
            self._samples += len(samples)

    @contextlib.contextmanager
    def _at_the_readers_pace(self) -> Iterator[None]:
        self.waiting_for_reader = self._has_reader
        try:
            yield
        finally:
            self.waiting_for_reader = False

    def _read(self) -> None:
        try:
            while not (self.stop_requested or self._closing.is_set()):
                if self._can_wait and self._portions.qsize() >= _FILE_PORTIONS:
                    self._closing.wait(_WAIT_SECONDS)
                    continue
                if (portion := self._feed.read(self._source)) is None:
                    break
                first, samples = portion.chunk
                kept = samples if self._limit is None else samples[: max(0, self._limit - first)]
                if self._bytes_queued - self._bytes_taken > _RADIO_BYTES:
                    self._dropped += len(kept)
                elif len(kept):
                    self._bytes_queued += kept.nbytes
                    self._portions.put(portion._replace(chunk=Chunk(first, kept)))
                if self._limit is not None and first + len(samples) >= self._limit:
                    break
        except Exception as error:
            self._portions.put(error)
        self._portions.put(None)
