"""The source block: transmitters and channel emulator, or a recording, or a radio.

Out: `chips` to the front end, and from the emulator the transmitted symbols, `sent`, to the monitor.
"""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from blocks.layouts import sent_message
from blocks.runtime.block import Block
from blocks.runtime.driver import TELEMETRY_SECONDS
from blocks.runtime.message import END, Message
from blocks.runtime.pacing import Pacer
from blocks.topology import CHIPS, EVENT, SENT, SETUP, with_object
from receiver.chain.config import RunConfig
from receiver.chain.feeds import EmulatorFeed, Feed, InputFeed, Portion, make_feed
from receiver.chain.sources import open_input
from receiver.errors import InputError
from receiver.metrics.spectrogram import Spectrogram
from receiver.metrics.survey import Survey
from receiver.recordings.base import SampleSource
from receiver.recordings.options import SourceOptions
from receiver.recordings.playback import Playback
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.state import clone, freeze

_SLOW_STORAGE_PATIENCE = 10.0
# Measuring the levels costs more than all the rest of the telemetry.
_LEVELS_SECONDS = 0.2


def open_radio(specs: Sequence[str], options: SourceOptions) -> SampleSource:
    from blocks.radios.opening import open_source

    return open_source(specs, options)


@dataclass
class SourceState:
    """`ready` is a portion that has been made, and waits until its last sample is due."""

    feed: Feed
    ready: Portion | None = None
    running: bool = False
    stopping: bool = False
    released_to: int = 0
    samples_dropped: int = 0
    has_sought: bool = False


class SourceBlock(Block):
    commands = ("run", "stop", "play", "set", "check", "make_spectra", "describe")
    config: RunConfig
    state: SourceState

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._writer: SigmfWriter | None = None
        if config.emulated:
            config.signal()  # A user's classes must be loaded before a checkpoint is.
        self._source = open_input(config, open_radio)
        self.repeatable = self._source is None or self._source.seekable

    @classmethod
    def low_priority(cls, config: RunConfig) -> bool:
        """A radio cannot wait."""
        return config.emulated

    def start(self) -> None:
        feed = make_feed(self.config, self._source, is_sent=self.has_own_process)
        self.state = SourceState(feed)
        self._prepare(resume_at=None)
        setup = Message(
            SETUP,
            meta={"symbol_line": feed.emulation.symbol_line()} if isinstance(feed, EmulatorFeed) else {},
        )
        setup = setup._replace(meta={**setup.meta, "source_rate": feed.info.sample_rate})
        self.emit(CHIPS, self._with_channel(with_object(setup, "info", feed.info)))

    def resume(self, snapshot: SourceState) -> None:
        self.state = snapshot
        if isinstance(snapshot.feed, InputFeed) and self._source is not None:
            snapshot.feed.reopened(self._source)
        self._prepare(resume_at=snapshot.released_to)

    def produce(self) -> float:
        state = self.state
        if state.stopping:
            return self._end(stopped=True)
        if not state.running:
            return self.held_up()
        portion = state.ready or self._read()
        if portion is None:
            return self._end(stopped=False)
        first, samples = portion.chunk
        if self._pacer is not None and state.ready is None and first != state.released_to:
            self._pacer.restart()  # A gap in a recording takes no time to play.
        if self._pacer is not None and (wait := self._pacer.wait(first + len(samples))):
            state.ready = portion
            return wait
        self._release(portion)
        return 0.0

    def can_wait(self) -> bool:
        return self._source is None or self._source.can_wait

    def held_up(self) -> float:
        """A radio goes on sending. Read it anyway, so that what is lost is counted."""
        if self.can_wait() or not self.state.feed.position or self.finished:
            return TELEMETRY_SECONDS
        if (portion := self._read()) is not None:
            self.state.samples_dropped += len(portion.chunk.samples)
            self._record(portion)
        return 0.0

    def patience(self) -> float:
        touches_storage = self.config.sources or self.config.record
        return _SLOW_STORAGE_PATIENCE if touches_storage else super().patience()

    def run(self, running: bool, token: int | None = None) -> dict[str, Any]:
        """Start, pause or carry on."""
        self.state.running = running
        if self._pacer is not None:
            self._pacer.restart()
        if token is not None and not self.finished:
            self.emit(CHIPS, Message(EVENT, meta={"event": "resume" if running else "pause", "token": token}))
        return {}

    def stop(self) -> dict[str, Any]:
        self.state.stopping = True
        return {}

    def play(self, seconds: float | None, loop: bool | None) -> dict[str, Any]:
        """Seek in a recording, or turn its looping on or off."""
        state = self.state
        if not (isinstance(state.feed, InputFeed) and isinstance(self._source, Playback)):
            raise InputError("only a recording can seek or loop")
        if self.finished:
            raise InputError("the stream has ended")
        if seconds is not None and state.ready is not None:
            self._release(state.ready)
        state.feed.play(self._source, seconds, loop)
        state.has_sought |= seconds is not None
        return {}

    def set(self, changes: dict[str, Any], token: int) -> dict[str, Any]:
        if self.finished:
            raise InputError("the stream has ended")
        state = self.state
        place = state.feed.update(changes)
        # What is already made was made with the old settings, so it goes out ahead of the event.
        if state.ready is not None:
            self._release(state.ready)
        settings = state.feed.settings()
        result = {**place, "changes": {key: getattr(settings, key) for key in changes}}
        self.emit(CHIPS, self._with_channel(Message(EVENT, meta={"event": "set", "token": token, **result})))
        return result

    def check(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Refuse what `set` would refuse, and change nothing."""
        clone(self.state.feed).update(changes)
        return {}

    def make_spectra(self) -> dict[str, Any]:
        self._spectrogram.is_on = True
        return {}

    def describe(self) -> dict[str, Any]:
        feed = self.state.feed
        declarations = [asdict(entry) for entry in feed.settings().declarations()]
        return {"source_declarations": declarations, "source.info": freeze(feed.info)}

    def telemetry(self) -> dict[str, Any]:
        feed = self.state.feed
        values: dict[str, Any] = {
            "position": feed.position,
            "sample_rate": feed.info.sample_rate,
            "progress": self._source.progress if isinstance(self._source, Playback) else None,
            "running": self.state.running,
            "samples_dropped": self.state.samples_dropped + getattr(self._source, "samples_dropped", 0),
            "settings": feed.settings().model_dump(),
            **self._spectrogram.telemetry(),
            "levels": self._recent_levels(),
            "seen": self._seen,
            "warnings": [text for part in (self._source, self._writer) if part for text in part.warnings],
        }
        if isinstance(feed, EmulatorFeed):
            return {**values, "directions": feed.emulation.directions()}
        if isinstance(self._source, Playback):
            values["playback"] = feed.playback(self._source)
        return {**values, **feed.notes(), "status": getattr(self._source, "status", dict)()}

    def close(self) -> None:
        for opened in (self._source, self._writer):
            if opened is not None:
                opened.close()

    def _prepare(self, resume_at: int | None) -> None:
        config, feed = self.config, self.state.feed
        self._survey, self._seen = Survey(feed.info), ""
        self._spectrogram = Spectrogram(feed.info, config.watched)
        self._levels, self._levels_due = self._survey.levels(), 0.0
        # Radios and pipes set their own pace.
        self._pacer = Pacer(feed.info.sample_rate) if config.paced and self.repeatable else None
        if isinstance(feed, EmulatorFeed):
            self.warm_ups.append(lambda: clone(feed).read())
        if config.record:
            self._writer = SigmfWriter(
                config.record, feed.info, notes=feed.notes(), resume_at=resume_at, overwrite=config.overwrite
            )

    def _recent_levels(self) -> dict[str, Any]:
        if time.monotonic() >= self._levels_due or not self._levels["level_db"] or self.finished:
            self._levels, self._levels_due = self._survey.levels(), time.monotonic() + _LEVELS_SECONDS
        return self._levels

    def _read(self) -> Portion | None:
        return self.state.feed.read(self._source)

    def _release(self, portion: Portion) -> None:
        self.state.ready = None
        first, samples = portion.chunk
        if portion.sent is not None:
            self.emit(SENT, sent_message(portion.first_symbol, portion.sent, first + len(samples)))
        if portion.seam:
            self.emit(CHIPS, Message(EVENT, first, {"event": "loop", "sought": self.state.has_sought}))
            self.state.has_sought = False
        if len(samples):
            self._record(portion)
            meta = {"epoch": self._pacer.epoch()} if self._pacer else {}
            if not self.can_wait():
                meta["backlog_s"] = self.queued(CHIPS) * len(samples) / self.state.feed.info.sample_rate
            if isinstance(portion.sent, dict):  # The monitor is to wait for these labels.
                meta["labelled"] = first + len(samples)
            self.emit(CHIPS, Message(CHIPS, first, meta, {"samples": samples}))

    def _record(self, portion: Portion) -> None:
        first, samples = portion.chunk
        if self._writer is not None:
            self._writer.write(portion.chunk, portion.centre_hz)
        if len(samples):
            self.state.released_to = first + len(samples)
            self._survey.add(samples)
            self._spectrogram.add(portion.chunk)

    def _with_channel(self, message: Message) -> Message:
        feed = self.state.feed
        if isinstance(feed, EmulatorFeed) and self.config.has_true_channel:
            return with_object(message, "channel", feed.emulation.channel)
        return message

    def _end(self, stopped: bool) -> float:
        self.emit(SENT, Message(END))
        self.emit(CHIPS, Message(END, meta={"stopped": stopped, "live": not self.repeatable}))
        self.finished, self._seen = True, self._survey.describe(self.config.stage_names)
        return 0.0
