"""What every front end offers."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from receiver.link.shape import Link


class Vectors(NamedTuple):
    """A run of consecutive space-time vectors.

    `first` counts vectors from the first frame (GPS: code period) found; a jump means lost symbols.
    `sample` is the source sample, possibly fractional, at which the first vector's window opens.
    `vectors` is (n, JM) complex64 and `known` is (n, K) complex128, 0 where the detector must decide.
    """

    first: int
    sample: float
    vectors: np.ndarray
    known: np.ndarray


class FrontEnd(Protocol):
    """Output never depends on how the input is cut into chunks."""

    link: Link
    symbol_rate: float
    vectors_per_symbol: int

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        """Take (n, J) complex64 samples. A jump in `first_sample` is a gap in the stream."""

    def start_again(self, first_sample: int) -> list[Vectors]:
        """The stream breaks off with no loss, as in a loop, and goes on at `first_sample`.

        Returns what was still held.
        """

    def finish(self) -> list[Vectors]:
        """End of stream: return what is still held. Raises `RunError` if no signal was ever found."""

    def status(self) -> dict[str, Any]:
        """Plain JSON values for the report: `locked`, `samples_lost`, and the front end's own keys."""
