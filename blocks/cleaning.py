"""Source, stages and sink with no receiver after them. One thread reads while another cleans and writes."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Iterator
from typing import Any

from blocks.sinks import Sink, check_gaps, format_advice, open_sink
from blocks.source import open_radio
from receiver import __version__
from receiver.chain.config import RunConfig
from receiver.chain.feeds import EmulatorFeed, InputFeed, Portion
from receiver.chain.outputs import Outputs
from receiver.chain.report import REPORT_VERSION, stage_warnings
from receiver.chain.sources import is_radio, open_input, silent_source, source_names
from receiver.chain.stages import Stages
from receiver.errors import InputError, RunError, blaming
from receiver.files.pipes import has_reader
from receiver.recordings.playback import Playback
from receiver.records import RecordQueue
from receiver.stream import Chunk, StreamInfo

_WAIT_SECONDS = 0.001
_NEWS_SECONDS = 0.1
_FILE_PORTIONS = 4
# A radio is read on while the reader of the output stalls, until this much is waiting.
_RADIO_BYTES = 1 << 27
# A radio may take this long to begin or to come back, on top of the `seconds` that it still owes.
_RADIO_GRACE_SECONDS = 5.0
# A plug-in's `read` may never return.
_LAST_READ_SECONDS = 2.0


def empty_report(config: RunConfig, out: str | None) -> dict[str, Any]:
    """That of a run whose source or stages failed to start."""
    return {
        "format_version": REPORT_VERSION,
        "version": __version__,
        **({} if config.emulated else {"source": source_names(config)}),
        "out": out,
        **dict.fromkeys(("sample_rate", "antennas", "realtime_factor", "out_format", "out_scale")),
        **dict.fromkeys(
            ("samples", "samples_filled", "samples_lost", "samples_dropped", "samples_unheard"), 0
        ),
        **{"stages": {}, "emitters": [], "seconds": 0.0, "warnings": []},
    }


class Cleaning:
    """Call `run` once. `out` is what `open_sink` takes; `seconds` of signal, if given, end the stream."""

    def __init__(
        self, config: RunConfig, out: str | None, seconds: float | None, out_format: str | None = None
    ) -> None:
        self.out, self._format = out, out_format
        self._has_reader = "://" in (out or "") or any(
            map(has_reader, [*filter(None, [out]), *config.outputs])
        )
        self.stop_requested = self.waiting_for_reader = False
        with blaming("the source"):
            self._config, self._source = config, open_input(config, open_radio)
        self._sink: Sink | None = None
        self._outputs: Outputs | None = None
        self._portions: queue.SimpleQueue[Portion | Exception | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._closing = threading.Event()
        try:
            source = self._source
            self._feed = (
                EmulatorFeed(config) if source is None else InputFeed(config, source, needs_link=False)
            )
            info = self._feed.info
            self._limit = None if seconds is None else max(1, round(seconds * info.sample_rate))
            with blaming("a stage"):
                self._stages = Stages(config, info)
            if out and isinstance(source, Playback):
                spans = source.spans(self._limit) * self._stages.info.sample_rate / info.sample_rate
                check_gaps(out, self._stages.info, spans, out_format)
        except BaseException:
            self.close()
            raise
        self._can_wait, self._is_radio = source is None or source.can_wait, is_radio(config)
        self._centre_hz, self._records = info.centre_hz, RecordQueue(info.sample_rate)
        if isinstance(self._feed, EmulatorFeed) and config.symbols:
            self._feed.end = config.symbols + self._feed.emulation.overhang
        self._lost = self._dropped = self._next = self._seams = 0
        self._bytes_queued = self._bytes_taken = 0
        self._seconds = 0.0

    @property
    def info(self) -> StreamInfo:
        """Of the output."""
        return self._stages.info

    @property
    def samples(self) -> int:
        """Those in the output, without the zeros that fill a gap."""
        return 0 if self._sink is None else self._sink.samples

    @property
    def signal_seconds(self) -> float:
        return self.samples / self._stages.info.sample_rate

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
            self._sink = self._open_sink()
            self._outputs = Outputs(config, self._feed.info, None, {})
        began = news_at = time.monotonic()
        self._reader.start()
        try:
            for item in self._arrivals():
                if isinstance(item, Exception):
                    self._finish()
                    raise RunError(str(item)) from item
                if item is not None:
                    self._clean(item)
                    self._write_records(self._next / self._feed.info.sample_rate)
                if time.monotonic() >= news_at:
                    news_at = time.monotonic() + _NEWS_SECONDS
                    yield
            self._finish()
            if self._is_radio and not self._next:
                raise self._silence(time.monotonic() - began)
        except (RunError, KeyboardInterrupt) as error:
            # Whoever interrupts does not want to wait for a reader.
            if isinstance(error, RunError) or not any(map(has_reader, config.outputs)):
                with contextlib.suppress(RunError):
                    self._write_records()
            raise
        else:
            self._write_records()
        finally:
            self._seconds = time.monotonic() - began

    def warnings(self) -> list[str]:
        own = [text for part in (self._source, self._sink) if part for text in part.warnings]
        slow = ["the cleaning or its reader is slower than the radio, so samples are dropped"] * bool(
            self._dropped
        )
        own += [advice] if self.out and (advice := format_advice(self.out, self._format)) else []
        own += self._outputs.telemetry()["warnings"] if self._outputs else []
        return own + slow + stage_warnings(self._stages.reports())

    def report(self) -> dict[str, Any]:
        config, info, stages = self._config, self._feed.info, self._stages.reports()
        encoder, listings = (
            getattr(self._sink, "encoder", None),
            [each["emitters"] for each in stages.values() if "emitters" in each],
        )
        return {
            **empty_report(config, self.out),
            **getattr(self._source, "status", dict)(),
            **self._feed.notes(),
            "sample_rate": info.sample_rate,
            "antennas": info.channels,
            "samples": self.samples,
            "samples_filled": getattr(self._sink, "zeros", 0),
            "samples_lost": self._lost,
            "samples_dropped": self._dropped + getattr(self._source, "samples_dropped", 0),
            "samples_unheard": getattr(self._sink, "unheard", 0),
            **({"out_format": encoder.name, "out_scale": encoder.scale} if encoder else {}),
            "stages": stages,
            "emitters": listings[0] if listings else [],
            "seconds": round(self._seconds, 4),
            "realtime_factor": self.signal_seconds / self._seconds if self._seconds else None,
            "warnings": self.warnings(),
        }

    def close(self) -> None:
        self._closing.set()
        if self._reader.is_alive():
            self._reader.join(_LAST_READ_SECONDS)
        for part in (self._source, self._sink, self._outputs):
            if part is not None:
                part.close()

    def _open_sink(self) -> Sink:
        assert self.out is not None
        return open_sink(
            self.out, self.info, self._feed.notes(), self._config.overwrite, self._can_wait, self._format
        )

    def _arrivals(self) -> Iterator[Portion | Exception | None]:
        """What the reader gives, and None whenever it has had nothing for a moment."""
        silent_seconds = 0.0
        while True:
            try:
                if (item := self._portions.get(timeout=_NEWS_SECONDS)) is None:
                    return
                silent_seconds = 0.0
            except queue.Empty:
                item, silent_seconds = None, silent_seconds + _NEWS_SECONDS
                if self.stop_requested and self._is_radio and silent_seconds > _LAST_READ_SECONDS:
                    return
                owed_seconds = ((self._limit or math.inf) - self._next) / self._feed.info.sample_rate
                if self._is_radio and silent_seconds > owed_seconds + _RADIO_GRACE_SECONDS:
                    item = self._silence(silent_seconds)
            yield item

    def _clean(self, portion: Portion) -> None:
        first, samples = portion.chunk
        self._bytes_taken += samples.nbytes
        if portion.centre_hz not in (None, self._centre_hz):
            self._drain()
            self._centre_hz = portion.centre_hz
        if portion.seam:
            self._drain()
            self._seams += self._stages.output_index(first) - self._stages.output_index(self._next)
        else:
            self._lost += first - self._next
        self._next = first + len(samples)
        with blaming("a stage"):
            chunks = self._stages.push(portion.chunk)
        self._write(chunks)

    def _drain(self) -> None:
        with blaming("a stage"):
            chunks = self._stages.drain()
        self._write(chunks)

    def _finish(self) -> None:
        self._drain()
        with self._at_the_readers_pace():
            getattr(self._sink, "finish", list)()

    def _write(self, chunks: list[Chunk]) -> None:
        assert self._sink is not None
        # A stage may have moved the centre, and moves it as far after a retune.
        moved_hz = (self._stages.info.centre_hz or 0.0) - (self._feed.info.centre_hz or 0.0)
        retuned_to = self._centre_hz + moved_hz if self._centre_hz else None
        centre_hz = (
            self._stages.info.centre_hz if self._centre_hz == self._feed.info.centre_hz else retuned_to
        )
        for first, samples in chunks:
            with self._at_the_readers_pace():
                self._sink.write(Chunk(first - self._seams, samples), centre_hz)

    def _write_records(self, stream_seconds: float = math.inf) -> None:
        """By default it is the end of the run."""
        assert self._outputs is not None
        with blaming("a stage"):
            records = self._stages.take_records(at_end=stream_seconds == math.inf)
        if self._config.records_out:
            self._records.add(records)
            with self._at_the_readers_pace():
                self._outputs.write_records(self._records.release(stream_seconds))

    @contextlib.contextmanager
    def _at_the_readers_pace(self) -> Iterator[None]:
        self.waiting_for_reader = self._has_reader
        try:
            yield
        finally:
            self.waiting_for_reader = False

    def _read(self) -> None:
        try:
            with blaming("the source"):
                self._read_to_the_end()
        except (InputError, RunError) as error:
            self._portions.put(error)
        finally:
            self._portions.put(None)

    def _read_to_the_end(self) -> None:
        while not (self.stop_requested or self._closing.is_set()):
            if self._can_wait and self._portions.qsize() >= _FILE_PORTIONS:
                self._closing.wait(_WAIT_SECONDS)
                continue
            if (portion := self._feed.read(self._source)) is None:
                return
            first, samples = portion.chunk
            # What a radio sent before the output had its reader does not use up `--seconds`.
            limit = self._limit and self._limit + getattr(self._source, "samples_dropped", 0)
            kept = samples if limit is None else samples[: max(0, limit - first)]
            if self._bytes_queued - self._bytes_taken > _RADIO_BYTES:
                self._dropped += len(kept)
            elif len(kept):
                self._bytes_queued += kept.nbytes
                self._portions.put(portion._replace(chunk=Chunk(first, kept)))
            if limit is not None and first + len(samples) >= limit:
                return

    def _silence(self, seconds: float) -> RunError:
        assert self._source is not None
        before = self._feed.position / self._feed.info.sample_rate
        what = f"no usable samples in {seconds:.1f} s" + (
            f", after {before:.3g} s of signal" if before else ""
        )
        return silent_source(self._config, what, self._source.warnings)
