"""The base of the stages that work on whole blocks and follow the emitters."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from receiver.stages.base import Stage

if TYPE_CHECKING:
    from receiver.stages.clean.intake import Intake


class Blockwise(Stage):
    """Blocks are cut at fixed places, so the output does not depend on how the input arrives."""

    def begin(self, intake: "Intake", outputs: int, lag: int) -> None:
        """For `reset`. The output of `process_block` lags by `lag` samples."""
        self._intake, self.delay = intake, intake.block + lag
        self._waiting = np.zeros((intake.block, self.info.channels), np.complex64)
        self._done = np.zeros((outputs, intake.block), np.complex64)
        self._filled = 0
        self._end: int | None = None

    @abstractmethod
    def process_block(self, block: np.ndarray, first: int, count: int) -> np.ndarray:
        """(outputs, n) from (n, J). The block holds `count` samples of the stream, from `first` on."""

    def process_many(self, samples: np.ndarray, first: int) -> np.ndarray | None:
        """A shortcut: the output for any number of whole blocks at the start of `samples`."""
        return None

    def process(self, samples: np.ndarray) -> np.ndarray:
        output = np.empty((len(samples), len(self._done)), np.complex64)
        samples, done, size = np.asarray(samples, np.complex64), 0, len(self._waiting)
        origin = self.position
        while done < len(samples):
            if not self._filled and (many := self.process_many(samples[done:], origin + done)) is not None:
                output[done : done + size] = self._done.T
                output[done + size : done + many.shape[1]] = many[:, :-size].T
                done, self._done = done + many.shape[1], many[:, -size:]
                continue
            count = min(len(samples) - done, size - self._filled)
            here, there = slice(done, done + count), slice(self._filled, self._filled + count)
            block, output[here] = self._waiting, self._done[:, there].T
            if count == len(block):
                block = np.ascontiguousarray(samples[here])
            else:
                block[there] = samples[here]
            done, self._filled = here.stop, there.stop % size
            if not self._filled:
                first = origin + done - size
                real = size if self._end is None else min(max(self._end - first, 0), size)
                self._done = self.process_block(block, first, real)
        # A stage that is run by hand is not told its position.
        self.position = origin + len(samples)
        self._record(self._intake.scanner.take_gone())
        return output

    def flush(self) -> np.ndarray:
        self._end = self.position
        output = super().flush()
        self._intake.finish()
        self._filled, self._end = 0, None
        return output

    def emit_last_records(self) -> None:
        self._record(self._intake.scanner.take_gone(all_of_them=True))

    def findings(self) -> dict[str, Any]:
        """The report's keys that come from the intake."""
        intake = self._intake
        array = intake.conditioner.report() if intake.conditioner else {}
        return {"emitters": intake.scanner.emitters(), **array, "warnings": intake.warnings}

    def _record(self, emitters: list[dict[str, Any]]) -> None:
        for emitter in emitters:
            # A record's own `kind` is "emitter".
            fields = {("emitter_kind" if key == "kind" else key): value for key, value in emitter.items()}
            self.emit_record("emitter", emitter["end_s"] * self.info.sample_rate, **fields)
