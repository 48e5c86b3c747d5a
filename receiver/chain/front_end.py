"""Runs a signal's front end: checks its vectors, cuts them into messages, and stops at `--symbols`."""

from contextlib import suppress
from typing import Any

import numpy as np

from receiver.chain.config import RunConfig
from receiver.errors import NoSignal, RunError
from receiver.signals.front_end import Setup, Vectors, joined
from receiver.stream import Chunk, StreamInfo

_MESSAGE_BYTES = 1 << 21


class FrontEndRunner:
    """`done` turns true once it has given the symbols that the run asks for."""

    def __init__(self, config: RunConfig, info: StreamInfo) -> None:
        signal = config.signal()
        self.settings = signal.settings
        self.front_end = front_end = signal.front_end(info)
        link, per_symbol = front_end.link, front_end.vectors_per_symbol
        self.setup = Setup(
            info, link, front_end.symbol_rate, per_symbol, front_end.frame_vectors, front_end.training_vectors
        )
        self.vectors_given = 0
        self._limit = config.symbols and config.symbols * per_symbol
        most = min(config.vectors_per_message, _MESSAGE_BYTES // (8 * link.vector_length + 16 * link.users))
        self._most = most - (most % per_symbol if most > per_symbol else 0)
        self._next_sample: int | None = None
        self._samples_lost = self._samples_taken = 0

    @property
    def done(self) -> bool:
        return bool(self._limit and self.vectors_given >= self._limit)

    def push(self, chunk: Chunk) -> list[Vectors]:
        if self._next_sample is not None:
            self._samples_lost += max(0, chunk.first - self._next_sample)
        self._next_sample = chunk.first + len(chunk.samples)
        self._samples_taken += len(chunk.samples)
        return self._cut(self.front_end.push(chunk.first, chunk.samples))

    def start_again(self, first_sample: int) -> list[Vectors]:
        self._next_sample = None
        return self._cut(self.front_end.start_again(first_sample))

    def finish(self) -> list[Vectors]:
        runs = self._cut(self.front_end.finish())
        if not self.vectors_given and not self.front_end.status():
            raise NoSignal("no signal found: the front end gave no vectors")
        return runs

    def stop(self) -> list[Vectors]:
        """What is held when the user stops a radio, whose last samples cannot be played again."""
        with suppress(RunError):  # Stopping early is never "no signal".
            if self.status()["locked"]:
                return self.finish()
        return []

    def update(self, changes: dict[str, Any]) -> None:
        settings = self.settings.changed_live(changes)
        self.front_end.retune(settings)
        self.settings = settings

    def status(self) -> dict[str, Any]:
        usual = {"locked": self.vectors_given > 0, "samples_lost": self._samples_lost}
        return usual | self.front_end.status()

    def telemetry(self) -> dict[str, Any]:
        """`seconds` is how much of the signal it has been given."""
        seconds = self._samples_taken / self.setup.info.sample_rate
        return {
            "status": self.status(),
            "settings": self.settings.model_dump(mode="json"),
            "seconds": seconds,
        }

    def _cut(self, runs: list[Vectors]) -> list[Vectors]:
        setup, pieces = self.setup, []
        samples_per_vector = setup.info.sample_rate / (setup.symbol_rate * setup.vectors_per_symbol)
        for run in joined(list(map(self._checked, runs)), samples_per_vector):
            if self.done:
                break
            count = len(run.vectors)
            if run.burst is not None:
                pieces.append(run)
            else:
                count = min(count, self._limit - self.vectors_given) if self._limit else count
                for start in range(0, count, self._most):
                    rows = slice(start, min(start + self._most, count))
                    sample = run.sample + start * samples_per_vector
                    pieces.append(Vectors(run.first + start, sample, run.vectors[rows], run.known[rows]))
            self.vectors_given += count
        return pieces

    def _checked(self, run: Vectors) -> Vectors:
        link = self.setup.link
        vectors, known = np.asarray(run.vectors, np.complex64), np.asarray(run.known, np.complex128)
        for name, array, width in (("vectors", vectors, link.vector_length), ("known", known, link.users)):
            if array.shape != (len(vectors), width):
                raise RunError(
                    f"the frontend block's `{name}` on the port vectors have shape {array.shape}, "
                    f"and its link needs ({len(vectors)}, {width})"
                )
        return Vectors(int(run.first), float(run.sample), vectors, known, run.burst)
