"""Runs a stage on a stream: checks what it returns, takes out its delay, and drains it at gaps."""

import copy
import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from receiver.errors import InputError, RunError
from receiver.files.text import for_json
from receiver.limits import check_range
from receiver.records import Record, take_records
from receiver.stages.base import Stage
from receiver.stream import Chunk, StreamInfo, as_samples

_PROBE_SAMPLES = 1024
_MOST_DELAY = 1 << 24


class StageRunner:
    """Output sample n is input sample n, and there are as many. `info` describes the output.

    `given` is a stage's class, or an instance, which is copied.
    """

    def __init__(
        self, name: str, given: type[Stage] | Stage, info: StreamInfo, settings: Mapping[str, Any]
    ) -> None:
        self.name = name
        self.stage = start_stage(name, given, info, settings)
        check_range(f"the delay of stage {name}", self.stage.delay, _MOST_DELAY, lowest=0)
        self._channels: int | None = None
        self.info = self.stage.output_info(self._probe(start_stage(name, given, info, settings)))
        self._next_in: int | None = None
        self._next_out = self._to_drop = 0

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Take (n, J) samples. A jump in `first` is a gap, before which the stage is drained."""
        if not len(chunk.samples):
            return []
        chunks = self.drain() if chunk.first != self._next_in else []
        if self._next_in is None:
            self._next_out, self._to_drop = chunk.first, self.stage.delay
        self.stage.position, self._next_in = chunk.first, chunk.first + len(chunk.samples)
        return chunks + self._release(self.stage.process(chunk.samples), len(chunk.samples))

    def drain(self) -> list[Chunk]:
        """What the stage still holds, at a gap or the end of the stream."""
        position, self._next_in = self._next_in, None
        if position is None or not self.stage.delay:
            return []
        self.stage.position = position
        return self._release(self.stage.flush(), self.stage.delay)

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings. After an `InputError` nothing has changed."""
        previous = self.stage.settings
        self.stage.settings = previous.changed_live(changes, f"{self.name} setting")
        try:
            self.stage.retune(previous)
        except InputError:
            self.stage.settings = previous
            raise

    def take_records(self, at_end: bool = False) -> list[Record]:
        return take_records(self.stage, self.stage.info.sample_rate, at_end)

    def report(self) -> dict[str, Any]:
        """The stage's figures, with NumPy's values made plain."""
        text = json.dumps(self.stage.report(), default=for_json)
        return dict(json.loads(text))

    def _probe(self, twin: Stage) -> StreamInfo:
        """What a twin makes of noise shows the output's antennas, and loads any kernels."""
        info = twin.info
        noise = np.random.default_rng(0).standard_normal((_PROBE_SAMPLES, 2 * info.channels), np.float32)
        samples = noise.view(np.complex64)
        if info.real:
            samples.imag = 0
        parts = [self._checked(twin.process(samples), len(samples))]
        twin.position = len(samples)
        parts += [self._checked(twin.flush(), twin.delay)] if twin.delay else []
        channels = parts[0].shape[1]
        return dataclasses.replace(
            info,
            channels=channels,
            real=any(part.any() for part in parts) and not any(part.imag.any() for part in parts),
            geometry=info.geometry if channels == info.channels else None,
        )

    def _release(self, output: Any, count: int) -> list[Chunk]:
        samples = self._checked(output, count)[self._to_drop :]
        self._to_drop = max(0, self._to_drop - count)
        self._next_out += len(samples)
        return [Chunk(self._next_out - len(samples), samples)] if len(samples) else []

    def _checked(self, output: Any, count: int) -> np.ndarray:
        what = f"the {self.name} block's output on the port chips"
        samples = as_samples(output, what, self._channels)
        if len(samples) != count:
            raise RunError(f"{what} has {len(samples)} samples for {count}; a stage keeps the sample rate")
        self._channels = samples.shape[1]
        return samples


def start_stage(
    name: str, given: type[Stage] | Stage, info: StreamInfo, settings: Mapping[str, Any]
) -> Stage:
    stage = given() if isinstance(given, type) else copy.deepcopy(given)
    stage.info, stage.settings = info, stage.Settings.parse(settings, f"{name} setting")
    stage.reset()
    return stage
