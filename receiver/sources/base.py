"""What a user's own source is."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from receiver.plugins import Registry
from receiver.settings import Settings as BaseSettings
from receiver.stream import Chunk

SOURCES = Registry("source", "receiver.sources.base:Source", {})


class Source(ABC):
    """A radio or a generator. Only `read` is required, and `sample_rate` unless the user gives it.

    The receiver builds a source with no arguments, gives it `settings`, and calls `open`. Rates and
    frequencies are in Hz. `can_wait` is False for a radio that loses what is not read in time.

    A source that also has `seek(first)` is treated as a file: it is paced, and a restart loses nothing.
    Without it, the time that a restart takes is a gap.
    """

    Settings: ClassVar[type[BaseSettings]] = BaseSettings
    settings: Any
    sample_rate: float | None = None
    channels: int = 1
    real: bool = False
    if_hz: float = 0.0
    centre_hz: float | None = None
    can_wait: bool = True

    def open(self) -> None:  # noqa: B027
        """Connect, and set the attributes that only the device knows."""

    @abstractmethod
    def read(self, most: int) -> np.ndarray | Chunk | None:
        """About `most` samples, (n, channels) or (n,), of any numeric type; None at the end.

        An empty array says that nothing has come yet. After a loss, `Chunk(first, samples)` gives the
        index of the first sample, counting those lost.
        """

    def close(self) -> None:  # noqa: B027
        """Release the device."""
