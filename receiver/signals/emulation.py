"""What a signal's emulator offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from receiver.stream import StreamInfo


class Preset(NamedTuple):
    """A demonstration: changes to the default scenario, and detectors to run beside the active one.

    `rank_delay` replaces the usual one, which would be many seconds in a slowed stream.
    `settings` are the signal's own, and `wanted` stands in for `--wanted`.
    """

    summary: str
    scenario: dict[str, Any]
    compare: tuple[str, ...] = ()
    rank_delay: int | None = None
    settings: Mapping[str, Any] = {}
    wanted: str | None = None


class Labels(NamedTuple):
    """What one of several transmitters sent: the (n,) uint8 labels of its vectors from number `first` on.

    That one starts at `sample`, which may be fractional. A label may come before its samples, not after.
    """

    first: int
    sample: float
    values: np.ndarray


class Emulation(ABC):
    """An endless stream that `scenario` and a seed fix, however it is cut. Its state is plain data.

    A subclass sets `info`, `scenario` and `symbol_rate` (Hz). `overhang` is how many symbols must follow
    one before it can be received. `channel` is the truth, if the bounds among the detectors can use it.
    """

    info: StreamInfo
    scenario: Any
    symbol_rate: float
    overhang: int = 0
    channel: Any = None

    @abstractmethod
    def emit(self, symbols: int) -> tuple[np.ndarray, np.ndarray | Mapping[str, Labels] | None]:
        """The (n, J) complex64 samples of the next `symbols` periods, and their uint8 labels or None.

        For a signal with tracks, the labels are `Labels` by the name of each transmitter that has any.
        """

    def symbol_line(self) -> tuple[float, float] | None:
        """Where `emit` gives labels: the symbol that starts at sample 0, and the symbols per sample."""
        return None

    def labels(self, first: int, sent: np.ndarray, wanted: str | Sequence[int]) -> np.ndarray:
        """(n, users) labels of the `wanted` users, where `emit` gave `sent` from symbol `first` on."""
        return sent[:, None]

    def run_length(self, symbols: int) -> int:
        """The symbols after which a run that wants to receive `symbols` of them gives up."""
        return symbols + self.overhang

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings from the next symbol on."""
        self.scenario = self.scenario.changed_live(changes, "scenario key")

    def directions(self) -> dict[str, Any] | None:
        """Where the transmitters are now, for the dashboard's markers."""
        return None
