"""What every front end offers."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from receiver.link.shape import Link
from receiver.records import RecordMaker
from receiver.stream import StreamInfo

Item = TypeVar("Item")
# The key in `Vectors.burst` that marks vectors in a compact form, which `Signal.unpack_burst` undoes.
PACKED = "packed"


class Vectors(NamedTuple):
    """A run of consecutive space-time vectors.

    `first` counts vectors from the first one found; a jump means lost symbols.
    `sample` is the source sample, possibly fractional, at which the first vector's window opens.
    `vectors` is (n, JM) complex64 and `known` is (n, K) complex128, 0 where the detector must decide.

    `burst` marks the run as one whole packet, and holds JSON values about it for the meter. A burst
    travels in one piece, and goes to `Signal.detect_burst`. Bursts are numbered with no jumps.
    """

    first: int
    sample: float
    vectors: np.ndarray
    known: np.ndarray
    burst: dict[str, Any] | None = None


def joined(runs: list[Vectors], samples_per_vector: float) -> list[Vectors]:
    """The same vectors, with runs that follow one another made one: later blocks pay by the message."""
    groups: list[list[Vectors]] = []
    held = 0
    for run in runs:
        head = groups[-1][0] if groups else run
        on_time = abs(run.sample - head.sample - held * samples_per_vector) < samples_per_vector / 2
        if held and on_time and run.first == head.first + held and run.burst is None and head.burst is None:
            groups[-1].append(run)
            held += len(run.vectors)
        else:
            groups.append([run])
            held = len(run.vectors)
    return [
        head._replace(
            vectors=np.concatenate([run.vectors for run in (head, *rest)]),
            known=np.concatenate([run.known for run in (head, *rest)]),
        )
        if rest
        else head
        for head, *rest in groups
    ]


class BaseFrontEnd(RecordMaker, ABC, Generic[Item]):
    """Samples in, vectors out. The output never depends on how the input is cut into chunks.

    A subclass sets `link` and `symbol_rate` (Hz), and keeps its state as plain data. `frame_vectors`
    and `training_vectors` are 0 without frames. `searches` allows a step to take many seconds.
    """

    link: Link
    symbol_rate: float
    vectors_per_symbol: int = 1
    frame_vectors: int = 0
    training_vectors: int = 0
    searches: bool = True
    # Set by a caller that will unpack bursts.
    may_pack: bool = False
    # Set before each push from a radio that cannot wait: the seconds of samples queued when these came.
    backlog_s: float | None = None

    @abstractmethod
    def push(self, first_sample: int, samples: np.ndarray) -> list[Item]:
        """Take (n, J) complex64 samples. A jump in `first_sample` is a gap in the stream."""

    def start_again(self, first_sample: int) -> list[Item]:
        """The stream breaks off with no loss, as in a loop, and goes on at `first_sample`.

        Returns what was still held.
        """
        return []

    def finish(self) -> list[Item]:
        """End of stream: return what is still held. Raises `NoSignal` if none was ever found."""
        return []

    def retune(self, settings: Any) -> None:
        """Follow a change of the signal's live settings. An `InputError` refuses it."""

    def status(self) -> dict[str, Any]:
        """JSON values for the report: `locked`, `samples_lost`, any `warnings`, and its own keys."""
        return {}


class FrontEnd(BaseFrontEnd[Vectors]):
    """The front end of a single transmitter. For several, see `receiver.signals.tracks`."""


class Setup(NamedTuple):
    """What the front end has made of the stream that `info` describes."""

    info: StreamInfo
    link: Link
    symbol_rate: float
    vectors_per_symbol: int
    frame_vectors: int
    training_vectors: int
