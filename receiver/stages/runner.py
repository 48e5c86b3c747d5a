"""Runs a stage on a stream: checks what it returns, takes out its delay, and drains it at gaps."""

import copy
import dataclasses
import json
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from receiver.errors import InputError, RunError
from receiver.files.text import for_json
from receiver.limits import MAX_DECIMATION, MAX_INTERPOLATION, check_range
from receiver.records import Record, take_records
from receiver.stages.base import Stage, rate_step
from receiver.stream import Chunk, StreamInfo, as_samples, in_source_samples

_PROBE_SAMPLES = 1024
_MOST_DELAY = 1 << 24


class StageRunner:
    """Output sample n is input sample n, or at another rate falls at its own time. `info` describes them.

    `given` is a stage's class, or an instance, which is copied. `samples_lost` counts the input's gaps.
    """

    def __init__(
        self, name: str, given: type[Stage] | Stage, info: StreamInfo, settings: Mapping[str, Any]
    ) -> None:
        self.name = name
        stage = start_stage(name, given, info, settings)
        check_range(f"the delay of stage {name}", stage.delay, _MOST_DELAY, lowest=0)
        self._step = _checked_step(name, info.sample_rate, stage.output_rate).as_integer_ratio()
        self.changes_rate = self._step != (1, 1)
        self._channels: int | None = None
        self._next_in: int | None = None
        self._next_out = self._to_drop = self.samples_lost = 0
        self.stage = start_stage(name, given, info, settings)
        guess = self._probe()
        self.stage = stage
        self.info = stage.output_info(guess)
        if self.info.source_step != guess.source_step:
            self.info = dataclasses.replace(self.info, source_step=guess.source_step)

    def output_index(self, index: int) -> int:
        """The first output sample at or after this input sample."""
        return -(-index * self._step[1] // self._step[0])

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Take (n, J) samples. A jump in `first` is a gap, before which the stage is drained."""
        first, samples = int(chunk.first), chunk.samples
        if not len(samples):
            return []
        self.samples_lost += 0 if self._next_in is None else max(0, first - self._next_in)
        chunks = self.drain() if first != self._next_in else []
        if self._next_in is None:
            self._next_out, self._to_drop = self.output_index(first), self.stage.delay
        self._next_in = end = first + len(samples)
        self._place(first)
        output = self._checked(self.stage.process(samples), len(samples))
        if self.changes_rate and (over := len(output) - self._to_drop - self._owed(end)) > 0:
            raise self._off_its_rate(f"{over} more samples")
        return chunks + self._release(output)

    def drain(self) -> list[Chunk]:
        """What the stage still holds, at a gap or the end of the stream."""
        end, self._next_in = self._next_in, None
        if end is None:
            return []
        self._place(end)
        count = self._to_drop + self._owed(end)
        output = np.zeros((0, 0), np.complex64)
        if self.stage.delay or (self.changes_rate and type(self.stage).flush is not Stage.flush):
            output = self._checked(self.stage.flush(), self.stage.delay)
        if self.changes_rate and len(output) < count:
            raise self._off_its_rate(f"{count - len(output)} fewer samples, after its flush,")
        return self._release(output[:count])

    def start_afresh(self, stage: Stage) -> None:
        """Go on with a stage that has lost what it held."""
        self.stage = stage
        if self.changes_rate:
            self._next_in = None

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
        return dict(in_source_samples(json.loads(text), ("sample",), self.stage.info.source_step))

    def _probe(self) -> StreamInfo:
        """What a twin makes of noise shows the output's antennas, and loads any kernels."""
        info, step = self.stage.info, self._step[0] / self._step[1]
        noise = np.random.default_rng(0).standard_normal((_PROBE_SAMPLES, 2 * info.channels), np.float32)
        samples = noise.view(np.complex64)
        if info.real:
            samples.imag = 0
        parts = [chunk.samples for chunk in self.push(Chunk(0, samples)) + self.drain()]
        channels = parts[0].shape[1]
        return dataclasses.replace(
            info,
            sample_rate=float(self.stage.output_rate or info.sample_rate),
            channels=channels,
            real=any(part.any() for part in parts) and not any(part.imag.any() for part in parts),
            samples=info.samples and self.output_index(info.samples),
            geometry=info.geometry if channels == info.channels else None,
            chip_aligned=info.chip_aligned and not self.changes_rate,
            source_step=info.source_step * step,
        )

    def _place(self, position: int) -> None:
        self.stage.position = position
        if self.changes_rate:
            self.stage.output_position = self._next_out

    def _owed(self, end: int) -> int:
        return self.output_index(end) - self._next_out

    def _release(self, output: np.ndarray) -> list[Chunk]:
        samples, self._to_drop = output[self._to_drop :], max(0, self._to_drop - len(output))
        self._next_out += len(samples)
        return [Chunk(self._next_out - len(samples), samples)] if len(samples) else []

    def _checked(self, output: Any, count: int) -> np.ndarray:
        what = f"the {self.name} block's output on the port chips"
        if self.changes_rate and output is not None and not np.size(output):
            return np.zeros((0, 0), np.complex64)
        samples = as_samples(output, what, self._channels)
        if len(samples) != count and not self.changes_rate:
            raise RunError(
                f"{what} has {len(samples)} samples for {count}; "
                "a stage keeps the sample rate unless it sets output_rate"
            )
        self._channels = samples.shape[1]
        return samples

    def _off_its_rate(self, how: str) -> RunError:
        return RunError(
            f"the {self.name} block's output on the port chips has {how} "
            f"than its output_rate of {self.stage.output_rate:.10g} Hz calls for"
        )


def _checked_step(name: str, rate: float, output_rate: float | None) -> Fraction:
    lowest, highest = rate / MAX_DECIMATION, rate * MAX_INTERPOLATION
    if output_rate is not None and not lowest <= output_rate <= highest:
        raise InputError(
            f"the stage {name} can take {rate:.10g} Hz to between {lowest:.10g} and {highest:.10g} Hz, "
            f"not to {output_rate:.10g}; a second stage can take it further"
        )
    return rate_step(rate, output_rate)


def start_stage(
    name: str, given: type[Stage] | Stage, info: StreamInfo, settings: Mapping[str, Any]
) -> Stage:
    stage = given() if isinstance(given, type) else copy.deepcopy(given)
    stage.info, stage.settings = info, stage.Settings.parse(settings, f"{name} setting")
    stage.reset()
    return stage
