"""The stage `clean`."""

from typing import Any

import numpy as np

from receiver.stages.base import Stage
from receiver.stages.clean.settings import CleanSettings

_LEAST_OF_THE_BAND = 0.7
_MOSTLY_EMPTY = (
    "an earlier stage has raised the rate, so the whole signal may pass for narrowband interference; "
    "put this stage before that one"
)


class Clean(Stage):
    """Takes out whatever stands over the noise, in space, time and frequency. It needs no training.

    The stream is cut into blocks at fixed places, so the output does not depend on how the input arrives.
    """

    Settings = CleanSettings
    settings: CleanSettings

    def reset(self) -> None:
        # Imported here, so that the settings can be read without Numba and SciPy.
        from receiver.stages.clean.cascade import Cascade

        self._cascade = Cascade(self.info, self.settings)
        block, outputs = self._cascade.block, 1 if self.settings.output == "one" else self.info.channels
        self.delay = block + self._cascade.lag
        self._waiting = np.zeros((block, self.info.channels), np.complex64)
        self._cleaned = np.zeros((outputs, block), np.complex64)
        self._filled = 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        output = np.empty((len(samples), len(self._cleaned)), np.complex64)
        samples, done, size = np.asarray(samples, np.complex64), 0, len(self._waiting)
        while done < len(samples):
            if not self._filled and (quiet := self._cascade.pass_quiet(samples[done:])) is not None:
                output[done : done + size] = self._cleaned.T
                output[done + size : done + quiet.shape[1]] = quiet[:, :-size].T
                done, self._cleaned = done + quiet.shape[1], quiet[:, -size:]
                continue
            count = min(len(samples) - done, size - self._filled)
            here, there = slice(done, done + count), slice(self._filled, self._filled + count)
            block, output[here] = self._waiting, self._cleaned[:, there].T
            if count == len(block):
                block = np.ascontiguousarray(samples[here])
            else:
                block[there] = samples[here]
            done, self._filled = here.stop, there.stop % size
            if not self._filled:
                self._cleaned = self._cascade.process(block, self.settings)
        return output

    def flush(self) -> np.ndarray:
        output = super().flush()
        self._cascade.forget_samples()
        self._filled = 0
        return output

    def report(self) -> dict[str, Any]:
        report = self._cascade.findings.report()
        if self.info.source_step < _LEAST_OF_THE_BAND:
            report["warnings"] = [*report.get("warnings", ()), _MOSTLY_EMPTY]
        return report

    def view(self) -> dict[str, Any]:
        nuller = self._cascade.nuller
        return {"weights": nuller.weights if nuller else np.ones(1, complex)}
