"""What every source of samples offers, be it a file or a radio."""

from typing import Protocol

from receiver.stream import Chunk, StreamInfo, as_samples

__all__ = ["Chunk", "SampleSource", "StreamInfo", "as_samples"]


class SampleSource(Protocol):
    """`warnings` grows with things the user should hear once, such as a file cut mid-sample.

    One that can be retuned also has `centre_at(index)`, the frequency of a chunk that it has just given.
    """

    info: StreamInfo
    warnings: list[str]
    seekable: bool

    @property
    def can_wait(self) -> bool:
        """Whether the source holds its samples back for a slow reader, and so loses none."""

    def read(self, most: int) -> Chunk | None:
        """Up to `most` consecutive samples, or None at the end.

        A live source waits some tens of milliseconds at most, then returns an empty chunk.
        """

    def seek(self, first: int) -> None:
        """Make the next chunk start at index `first`, or at the first sample after it. Files only."""

    def close(self) -> None: ...
