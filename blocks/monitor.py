"""The monitor: runs the signal's meters, keeps the run's accounts, and writes the outputs.

In: `estimates`, and from the emulator `sent`.
"""

import json
import math
import sys
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.layouts import read_estimates, read_sent
from blocks.runtime.block import SETUP_PATIENCE, Block
from blocks.runtime.message import END, Message
from blocks.topology import ESTIMATES, EVENT, RECORDS, SENT, SETUP, TRACK_ESTIMATES, take_object
from receiver.chain.batches import BASE, TrackEstimates
from receiver.chain.columns import UserResults, as_table, names_each_user
from receiver.chain.config import RunConfig
from receiver.chain.outputs import Outputs
from receiver.chain.scoreboard import Scoreboard
from receiver.errors import NoSignal
from receiver.files.pipes import has_reader
from receiver.metrics.latency import LatencyHistogram
from receiver.records import RecordQueue
from receiver.signals.meter import Results

_CONSTELLATION_POINTS = 512
_POINT_SECONDS = 0.04
_SHORT_RUN_POINTS = 100


@dataclass
class MonitorState:
    """`waiting` lacks its `sent` symbols. `written` says how far each output has come."""

    board: Scoreboard | None = None
    sent_ended: bool = False
    waiting: Message | None = None
    latency: LatencyHistogram = field(default_factory=LatencyHistogram)
    written: dict[str, Any] = field(default_factory=dict)
    records: RecordQueue = field(default_factory=lambda: RecordQueue(1.0))
    points_made: int = 0


class MonitorBlock(Block):
    commands = ("reset",)
    config: RunConfig
    state: MonitorState

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._signal = config.signal()
        self._has_pipe = any(map(has_reader, config.outputs))
        # What has left for GNU Radio cannot be taken back.
        self.repeatable = config.estimates_to is None
        self._outputs: Outputs | None = None
        self._sink: Any = None
        self._points: list[dict[str, Any]] = []
        self._point_due = 0.0
        self._constellation = np.zeros(0, np.complex64)

    @classmethod
    def low_priority(cls, config: RunConfig) -> bool:
        return True

    def start(self) -> None:
        self.state = MonitorState()

    def snapshot(self) -> MonitorState:
        if self._outputs is not None:
            self.state.written = self._outputs.kept
        return self.state

    def resume(self, snapshot: MonitorState) -> None:
        self.state = snapshot
        if snapshot.board is not None:
            self._open_outputs()

    def wants(self) -> tuple[str, ...]:
        if self.state.board is None:
            return (ESTIMATES,)
        return (SENT,) if self.state.waiting else (ESTIMATES, SENT)

    def handle(self, port: str, message: Message) -> None:
        state, meta = self.state, message.meta
        if message.kind == SETUP:
            setup, gives_bits = (
                take_object(message, "setup")[1],
                bool(self.config.bits_out or self.config.llrs_out),
            )
            line, each = meta.get("symbol_line"), names_each_user(self.config)
            state.board = Scoreboard(setup, "tracks" in meta, line, gives_bits, each)
            state.board.follow({BASE: meta["lanes"]}, self._signal)
            state.records = RecordQueue(meta.get("source_rate", setup.info.sample_rate))
            # Opened only now, so that a run refused at the start overwrites nothing.
            self._open_outputs()
        elif message.kind == SENT:
            self._board.truth.add(read_sent(message), meta.get("labelled", 0))
        elif port == SENT:
            state.sent_ended = True
        elif message.kind in (ESTIMATES, TRACK_ESTIMATES):
            state.waiting = message
        elif message.kind == EVENT and meta["event"] == RECORDS:
            state.records.add(json.loads(meta["records"]), runs_ahead=not meta["at_end"])
            if meta["seconds"] is not None:
                self._write_records(meta["seconds"])
        elif message.kind == EVENT:
            self._board.note(meta, self._signal)
        elif message.kind == END:
            for results in self._board.finish():
                self._write(results)
            assert self._outputs is not None
            self._outputs.write_llrs(self._board.take_llrs(), at_end=True)
            state.records.end_at(meta.get("seconds"))
            self._write_records()
            self._outputs.end_records()
            if meta.get("error"):
                raise NoSignal(meta["error"])
            self._make_point()
            self.finished = True
        if state.waiting is not None:
            self._score_when_ready(state.waiting)

    def patience(self) -> float:
        if self._has_pipe:
            return math.inf  # Its reader sets the pace.
        return SETUP_PATIENCE if self.state.board is None else super().patience()

    def reset(self) -> dict[str, Any]:
        self._board.reset()
        self.state.latency = LatencyHistogram()
        return {"symbol": self._board.next_symbol}

    def telemetry(self) -> dict[str, Any]:
        if (board := self.state.board) is None or self._outputs is None:
            return {}
        points, self._points = self._points, []
        values = board.telemetry()
        values["report"]["latency_ms"] = self.state.latency.summary()
        if self._sink is not None:
            values["report"]["estimates_dropped"] = self._sink.lost
        return {
            **values,
            "outputs": self._outputs.telemetry(),
            "position": board.symbols,
            "keys": [score.lane["key"] for score in board.scores],
            "tokens": list(board.tokens),
            "events": list(board.events),
            "points": points,
            "constellation": self._constellation,
        }

    def close(self) -> None:
        try:
            # After a crash it will run again, and a pipe cannot take back records that came out of turn.
            if self._outputs and not self._outputs.has_failed and not (self._has_pipe and sys.exception()):
                self._write_records()
        finally:
            for output in filter(None, (self._outputs, self._sink)):
                output.close()

    @property
    def _board(self) -> Scoreboard:
        assert self.state.board is not None, "the setup message comes first"
        return self.state.board

    def _open_outputs(self) -> None:
        if self.config.estimates_to:
            from blocks.radios.gnuradio_sink import EstimateSink

            self._sink = EstimateSink(self.config.estimates_to)
        self._outputs = Outputs(
            self.config, self._board.setup.info, self._board.users, self.state.written, self.open_pipe
        )

    def _score_when_ready(self, message: Message) -> None:
        state, board, meta, detected = self.state, self._board, message.meta, read_estimates(message)
        if not state.sent_ended and board.lacks_labels(detected, meta.get("labelled", 0)):
            return
        state.waiting = None
        for results in board.add(detected, self._signal):
            self._write(results)
        for item in () if meta["epoch"] is None else detected.batch.items:
            if isinstance(item, TrackEstimates) and item.key == board.chosen.key:
                self._time(meta["epoch"], item.estimates.sample, len(item.estimates.known))
        # A short recording is over in a moment, so at first every message gets a point.
        if time.monotonic() >= self._point_due or (
            state.points_made < _SHORT_RUN_POINTS and not self.config.emulated
        ):
            self._make_point()

    def _write(self, results: Results) -> None:
        assert self._outputs is not None
        self._outputs.write(results)
        self._outputs.write_llrs(self._board.take_llrs())
        if (records := self._board.take_records()) and self.config.writes_records:
            self.state.records.add(records)
        self._outputs.write_by_user(parts := self._board.take_by_user())
        for part in parts:
            self._show_user(part)
        if len(symbols := results.symbols):
            if self._sink is not None:
                self._sink.send(self._board.next_symbol - len(symbols), symbols)
            latest = symbols[-_CONSTELLATION_POINTS:]
            recent = [self._constellation.reshape(-1, *latest.shape[1:]), latest]
            self._constellation = np.concatenate(recent, dtype=np.complex64)[-_CONSTELLATION_POINTS:]

    def _show_user(self, part: UserResults) -> None:
        """Its symbols go to the constellation, and the first user's to GNU Radio."""
        if not len(part.symbols):
            return
        assert self._outputs is not None
        users, latest = len(self._board.users), part.symbols[-_CONSTELLATION_POINTS:]
        if self._constellation.ndim == 1:
            self._constellation = np.zeros((_CONSTELLATION_POINTS, users), np.complex64)
        shown = self._constellation = self._constellation.copy()
        shown[:, part.column] = np.concatenate([shown[len(latest) :, part.column], latest])
        if self._sink is not None and not part.column:
            self._sink.send(part.row, as_table([part._replace(row=0)], users))
        elif self._sink is not None:
            self._outputs.warn("--estimates-to carries only the first user, since each has its own timing")

    def _write_records(self, stream_seconds: float = math.inf) -> None:
        assert self._outputs is not None
        self._outputs.write_records(self.state.records.release(stream_seconds))

    def _time(self, epoch: float, sample: float, count: int) -> None:
        """From the moment when each vector's last chip was on the air, until now."""
        setup = self._board.setup
        vector_seconds = 1 / (setup.symbol_rate * setup.vectors_per_symbol)
        window = setup.link.window / setup.link.gain if setup.frame_vectors else 1
        first_complete = epoch + sample / setup.info.sample_rate + window * vector_seconds
        self.state.latency.add(time.time() - first_complete - vector_seconds * np.arange(count))

    def _make_point(self) -> None:
        self._point_due = time.monotonic() + _POINT_SECONDS
        self.state.points_made += 1
        self._points.append({"symbol": self._board.next_symbol, "lanes": self._board.points()})
