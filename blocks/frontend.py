"""The array front end: antenna samples in, space-time vectors and their known symbols out.

In: `chips`. Out: `vectors`.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from blocks.layouts import records_message, vectors_message
from blocks.runtime.block import Block
from blocks.runtime.message import END, Message
from blocks.topology import CHIPS, EVENT, RECORDS, SETUP, VECTORS, take_object, with_object
from receiver.chain.batches import Batch
from receiver.chain.config import RunConfig
from receiver.chain.front_end import FrontEndRunner
from receiver.errors import InputError, NoSignal
from receiver.stream import Chunk, StreamInfo

# Looking for a signal takes seconds on a large array, and may start at any time.
_SEARCH_PATIENCE = 120.0
# The monitor writes records as the stream goes on, and is told so often how far it has come.
_TICK_SECONDS = 0.1


class FrontEndBlock(Block):
    commands = ("set", "check", "describe")
    config: RunConfig
    state: FrontEndRunner

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        config.signal()  # A user's classes must be loaded before a checkpoint is.

    @classmethod
    def low_priority(cls, config: RunConfig) -> bool:
        return True

    def start(self) -> None:
        if self.has_own_process and self.config.stages:
            self.config.signal().preload()

    def wants(self) -> tuple[str, ...]:
        return self.inputs

    def handle(self, port: str, message: Message) -> None:
        runner, meta = self.state, message.meta
        if runner is not None and runner.done:
            self._await_last_records(message)
        elif message.kind == CHIPS:
            runner.labelled = meta.get("labelled", runner.labelled)
            runner.source_samples_lost = meta.get("lost")
            runner.front_end.backlog_s = meta.get("backlog_s")
            before = runner.stream_seconds
            batches = runner.push(Chunk(message.first, message.arrays["samples"]))
            self._send(
                batches, meta.get("epoch"), before // _TICK_SECONDS < runner.stream_seconds // _TICK_SECONDS
            )
        elif message.kind == SETUP:
            self._set_up(*take_object(message, "info"))
        elif message.kind == END:
            self._finish(meta["stopped"], meta["live"])
        else:
            if meta["event"] == "loop":
                self._send(runner.start_again(message.first))
            if not self.finished:
                self.emit(VECTORS, message)

    def patience(self) -> float:
        return _SEARCH_PATIENCE if self.state is None or self.state.front_end.searches else super().patience()

    def set(self, changes: dict[str, Any], token: int) -> dict[str, Any]:
        """Change the signal's live settings."""
        if self.finished:
            raise InputError("the stream has ended")
        self.state.update(changes)
        result = {"changes": {key: getattr(self.state.settings, key) for key in changes}}
        self.emit(VECTORS, Message(EVENT, meta={"event": "set", "token": token, **result}))
        return result

    def check(self, changes: dict[str, Any]) -> dict[str, Any]:
        self.state.settings.changed_live(changes)
        return {}

    def describe(self) -> dict[str, Any]:
        return {"signal_declarations": [asdict(entry) for entry in self.state.settings.declarations()]}

    def telemetry(self) -> dict[str, Any]:
        return (
            {}
            if self.state is None
            else {"position": self.state.vectors_given, "done": self.state.done, **self.state.telemetry()}
        )

    def _set_up(self, message: Message, info: StreamInfo) -> None:
        self.state = FrontEndRunner(self.config, info)
        silence = Chunk(0, np.zeros((2 * self.state.setup.link.window, info.channels), np.complex64))
        self.warm_ups.append(lambda: FrontEndRunner(self.config, info).push(silence))
        self.warm_ups.append(self.config.signal().warm_up_front_end)
        if self.state.has_tracks:
            message = message._replace(meta={**message.meta, "tracks": True})
        self.emit(VECTORS, with_object(message, "setup", self.state.setup))

    def _send(self, batches: list[Batch], epoch: float | None = None, ticks: bool = False) -> None:
        meta = {"epoch": epoch, **({"labelled": self.state.labelled} if self.state.labelled else {})}
        for batch in batches:
            self.emit(VECTORS, vectors_message(batch, meta))
        records, runner = self.state.take_records(), self.state
        seconds = runner.stream_seconds if ticks and not runner.done else None
        if self.config.writes_records and (records or seconds):
            self.emit(VECTORS, records_message(records, seconds=seconds))
        if runner.done and not (self.config.writes_records and self.config.stages):
            self._end()

    def _finish(self, stopped: bool, live: bool) -> None:
        try:
            self._send(self.state.finish() if not stopped else self.state.stop() if live else [])
        except NoSignal as error:
            if not self.config.writes_records:
                raise
            self._send([])
            self._end(error=str(error))  # The monitor raises it, once it has written the records.
        self._end()

    def _await_last_records(self, message: Message) -> None:
        """It has given all that `--symbols` asks for. The stages end once the source has been stopped."""
        if message.kind == END:
            self._end()
        elif message.meta.get("event") == RECORDS:
            self.emit(VECTORS, message)

    def _end(self, error: str | None = None) -> None:
        if not self.finished:
            if (records := self.state.take_records(at_end=True)) and self.config.writes_records:
                self.emit(VECTORS, records_message(records, at_end=True))
            self.emit(VECTORS, Message(END, meta={"seconds": self.state.end_seconds, "error": error}))
        self.finished = True
