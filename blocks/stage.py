"""One stage: antenna samples in, antenna samples out.

In and out: `chips`. The wire after the first stage is `chips1`, and so on.
"""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from blocks.layouts import records_message
from blocks.runtime.block import SETUP_PATIENCE, Block
from blocks.runtime.message import END, Message
from blocks.topology import CHIPS, EVENT, SETUP, take_object, with_object
from receiver.chain.config import RunConfig
from receiver.chain.stages import build_stage
from receiver.errors import InputError
from receiver.metrics.spectrogram import Spectrogram
from receiver.stages.runner import StageRunner
from receiver.state import StateError, freeze, thaw
from receiver.stream import Chunk, StreamInfo

_MESSAGE_VALUES = 1 << 19
_PATIENCE = 10.0


@dataclass
class StageState:
    """In a checkpoint the stage is `frozen`, since its class may have to be loaded before it is thawed.

    `counts` are those in the `meta` of the latest samples, which also go with any that are drained.
    """

    info: StreamInfo
    runner: StageRunner
    position: int = 0
    settings: Any = None
    frozen: Any = None
    unsaved: str = ""
    counts: dict[str, int] = field(default_factory=dict)


class StageBlock(Block):
    commands = ("set", "check", "make_spectra", "describe")
    config: RunConfig
    state: StageState

    def snapshot(self) -> StageState | None:
        if self.state is None:
            return None
        stage, frozen = self.state.runner.stage, None
        try:
            frozen = freeze(stage)
        except StateError as error:
            self.state.unsaved = f"{error}, so a restart would begin this stage afresh"
        saved = copy.copy(self.state)
        saved.frozen, saved.settings = frozen, stage.settings.model_dump(exclude_unset=True)
        saved.runner = copy.copy(saved.runner)
        del saved.runner.stage
        return saved

    def resume(self, snapshot: StageState | None) -> None:
        if snapshot is None:
            return
        self.state, fresh = snapshot, build_stage(self.config, self.name, snapshot.info)
        if snapshot.frozen is None:
            fresh.update(snapshot.settings)
            snapshot.runner.start_afresh(fresh.stage)
        else:
            snapshot.runner.stage = thaw(*snapshot.frozen)
        snapshot.frozen, self._spectrogram = None, Spectrogram(fresh.info, self.config.watched)

    def wants(self) -> tuple[str, ...]:
        return self.inputs

    def handle(self, port: str, message: Message) -> None:
        if message.kind == CHIPS:
            self._push(message)
            return
        if message.kind == SETUP:
            info = take_object(message, "info")[1]
            self.state = StageState(info, build_stage(self.config, self.name, info))
            self._spectrogram = Spectrogram(self.state.runner.info, self.config.watched)
            message = with_object(message, "info", self.state.runner.info)
        elif message.kind == END or message.meta["event"] == "loop":
            self._send(self.state.runner.drain(), self.state.counts)
            self.finished = message.kind == END
            if self.finished:
                self._send_records(at_end=True)
            message = message._replace(first=self.state.runner.output_index(message.first))
        self.emit(self.outputs[0], message)

    def patience(self) -> float:
        return SETUP_PATIENCE if self.state is None else _PATIENCE

    def set(self, changes: dict[str, Any], token: int) -> dict[str, Any]:
        if self.finished:
            raise InputError("the stream has ended")
        runner = self.state.runner
        runner.update(changes)
        done = {f"{self.name}.{key}": getattr(runner.stage.settings, key) for key in changes}
        result = {"sample": round(self.state.position * runner.info.source_step), "changes": done}
        self.emit(self.outputs[0], Message(EVENT, meta={"event": "set", "token": token, **result}))
        return result

    def check(self, changes: dict[str, Any]) -> dict[str, Any]:
        self.state.runner.stage.settings.changed_live(changes, f"{self.name} setting")
        return {}

    def make_spectra(self) -> dict[str, Any]:
        self._spectrogram.is_on = True
        return {}

    def describe(self) -> dict[str, Any]:
        declarations = self.state.runner.stage.settings.declarations()
        return {
            f"{self.name}.declarations": [asdict(entry) for entry in declarations],
            f"{self.name}.info": freeze(self.state.runner.info),
        }

    def telemetry(self) -> dict[str, Any]:
        if self.state is None:
            return {}
        runner, report = self.state.runner, self.state.runner.report()
        if self.state.unsaved:
            report["warnings"] = [*report.get("warnings", ()), self.state.unsaved]
        return {
            "position": self.state.position,
            "report": report,
            "view": runner.stage.view(),
            "settings": runner.stage.settings.model_dump(mode="json"),
            **self._spectrogram.telemetry(),
        }

    def _push(self, message: Message) -> None:
        runner, meta = self.state.runner, message.meta
        chunks = runner.push(Chunk(message.first, message.arrays["samples"]))
        if runner.changes_rate:  # The first such stage is the last to see the source's gaps exactly.
            meta = {"lost": runner.samples_lost, **meta}
        self.state.counts = {name: meta[name] for name in ("labelled", "lost") if name in meta}
        self._send(chunks, meta)

    def _send(self, chunks: list[Chunk], meta: Mapping[str, Any]) -> None:
        self._send_records(at_end=False)
        most = _MESSAGE_VALUES // self.state.runner.info.channels
        for first, samples in chunks:
            for start in range(0, len(samples), most):
                part = {"samples": samples[start : start + most]}
                self.emit(self.outputs[0], Message(CHIPS, first + start, meta, part))
            self.state.position = first + len(samples)
            self._spectrogram.add(Chunk(first, samples))

    def _send_records(self, at_end: bool) -> None:
        records = self.state.runner.take_records(at_end)
        # A stage that restarts afresh may emit other records, but must send as many messages as before.
        if self.config.writes_records and (records or self.state.unsaved):
            self.emit(self.outputs[0], records_message(records, at_end))
