"""What a stage is."""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from receiver.records import RecordMaker
from receiver.settings import Settings as BaseSettings
from receiver.stream import StreamInfo


class Stage(RecordMaker, ABC):
    """Turns samples into samples. Only `process` is required.

    The receiver builds a stage with no arguments, gives it `info` (its input stream) and `settings`,
    and calls `reset`. State is kept in attributes, as plain data, so that a restart can restore it.

    `position` is the stream index of the first sample given to `process`. `delay` is the fixed number of
    samples by which the output lags; the receiver takes it out again, so sample n stays sample n.

    A stage that changes the rate sets `output_rate`, in Hz. Output m then stands for the time m / output_rate
    from sample 0, and `delay` counts outputs. `output_position` is the index of the next one that is owed.
    """

    Settings: ClassVar[type[BaseSettings]] = BaseSettings
    info: StreamInfo
    settings: Any
    position: int = 0
    delay: int = 0
    output_rate: float | None = None
    output_position: int = 0

    def reset(self) -> None:
        """Create the state, and set `delay` and `output_rate` if they depend on `info` or `settings`."""

    @abstractmethod
    def process(self, samples: np.ndarray) -> np.ndarray:
        """(n, J) complex64 in; (n, any fixed number) or (n,) out, of any numeric type.

        At another rate, it returns any number of the outputs whose time has come.
        """

    def flush(self) -> np.ndarray:
        """The samples still owed before a gap or the end. The first `delay` after a gap are dropped."""
        count = math.ceil(self.delay * rate_step(self.info.sample_rate, self.output_rate))
        return self.process(np.zeros((count, self.info.channels), np.complex64))

    def retune(self, previous: Any) -> None:
        """Follow a change of a live setting: `settings` has just replaced `previous`."""

    def output_info(self, guess: StreamInfo) -> StreamInfo:
        """Correct what the receiver has inferred of the output, such as its `if_hz` or `geometry`."""
        return guess

    def report(self) -> dict[str, Any]:
        """Its figures for the report, as JSON values.

        The user is shown `summary`, a sentence, at the end, and each text in `warnings` once.
        """
        return {}

    def view(self) -> dict[str, Any]:
        """For the dashboard alone, 20 times a second; it may hold arrays.

        `weights`, (J,) complex, is drawn as a beam pattern, so that nulls can be seen.
        """
        return {}


def rate_step(rate: float, output_rate: float | None) -> Fraction:
    """The input samples that one output lasts. A third of a rate gives 3, however that was rounded."""
    exact = Fraction(float(rate)) / Fraction(float(output_rate or rate))
    simple = exact.limit_denominator(1 << 20)
    return simple if math.isclose(simple, exact, rel_tol=1e-15) else exact
