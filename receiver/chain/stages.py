"""Builds a run's stages."""

from typing import Any

from receiver.chain.config import RunConfig
from receiver.records import Record
from receiver.stages.base import Stage
from receiver.stages.registry import STAGES
from receiver.stages.runner import StageRunner
from receiver.stream import Chunk, StreamInfo


def build_stage(config: RunConfig, name: str, info: StreamInfo) -> StageRunner:
    """The stage that the run calls `name`, for the stream that reaches it."""
    choice = config.stages[config.stage_names.index(name)]
    kind = STAGES.find(config.allowed(choice.name))
    return StageRunner(name, choice.name if isinstance(choice.name, Stage) else kind, info, choice.settings)


class Stages:
    """All of them, one after another, in one process. `info` describes the last one's output."""

    def __init__(self, config: RunConfig, info: StreamInfo) -> None:
        self.runners: list[StageRunner] = []
        for name in config.stage_names:
            self.runners.append(build_stage(config, name, info))
            info = self.runners[-1].info
        self.info = info

    @property
    def source_samples_lost(self) -> int | None:
        """What the gaps took, where the last stage's output cannot show that exactly."""
        return next((runner.samples_lost for runner in self.runners if runner.changes_rate), None)

    def output_index(self, index: int) -> int:
        """The first sample of the output at or after this one of the source."""
        for runner in self.runners:
            index = runner.output_index(index)
        return index

    def push(self, chunk: Chunk) -> list[Chunk]:
        chunks = [chunk] if len(chunk.samples) else []
        for runner in self.runners:
            chunks = [output for each in chunks for output in runner.push(each)]
        return chunks

    def drain(self) -> list[Chunk]:
        chunks: list[Chunk] = []
        for runner in self.runners:
            chunks = [output for each in chunks for output in runner.push(each)] + runner.drain()
        return chunks

    def take_records(self, at_end: bool = False) -> list[Record]:
        return [record for runner in self.runners for record in runner.take_records(at_end)]

    def reports(self) -> dict[str, dict[str, Any]]:
        return {runner.name: runner.report() for runner in self.runners}
