"""Random access to stored samples by stream index, whatever holds them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

import numpy as np

from receiver.errors import RunError
from receiver.files.text import unreadable
from receiver.recordings.packing import Unpacker
from receiver.recordings.sample_types import SampleType


class Track(Protocol):
    """`spans` is (m, 2) int64: the rising, non-empty ranges [first, end) of stream indices that exist."""

    spans: np.ndarray
    channels: int
    real: bool

    def read(self, first: int, count: int) -> np.ndarray:
        """(count, channels) complex64 from within one span."""

    def close(self) -> None: ...


def whole_span(samples: int) -> np.ndarray:
    return np.array([[0, samples]] if samples else [], np.int64).reshape(-1, 2)


def open_binary(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None


def read_bytes(file: Any, offset: int, count: int) -> np.ndarray:
    """Exactly `count` bytes as uint8. Files are read and never mapped, so memory stays flat."""
    data = np.empty(count, np.uint8)
    file.seek(offset)
    if file.readinto(data.data) != count:
        raise RunError("the file is cut short, or became shorter while being read")
    return data


class InterleavedTrack:
    """Samples interleaved by channel. Each of `pieces` is (stream index, samples, byte offset)."""

    def __init__(self, file: IO[bytes], sample_type: SampleType, channels: int, pieces: Any) -> None:
        table = np.array(pieces, np.int64).reshape(-1, 3)
        table = table[table[:, 1] > 0]
        self.spans = np.stack([table[:, 0], table[:, 0] + table[:, 1]], axis=1)
        self.channels, self.real = channels, sample_type.real
        self._file, self._type = file, sample_type
        self._firsts, self._offsets = table[:, 0].copy(), table[:, 2].copy()

    def read(self, first: int, count: int) -> np.ndarray:
        piece = self._firsts.searchsorted(first, "right") - 1
        size = self._type.size * self.channels
        offset = int(self._offsets[piece]) + (first - int(self._firsts[piece])) * size
        return self._type.decode(read_bytes(self._file, offset, count * size), self.channels)

    def close(self) -> None:
        self._file.close()


class Framing(NamedTuple):
    """Every `records` records lie between a header and a footer of so many bytes."""

    header: int = 0
    records: int = 1
    footer: int = 0


class PackedTrack:
    """Records of bit fields, in `size` bytes from `offset`. `spare` bytes at the end are part of a record."""

    def __init__(
        self, file: IO[bytes], unpacker: Unpacker, offset: int, size: int, framing: Framing | None = None
    ) -> None:
        self._file, self._unpacker, self._offset = file, unpacker, offset
        self._framing = header, records, footer = framing or Framing()
        self._frame_size = header + records * unpacker.size + footer
        frames, rest = divmod(size, self._frame_size)
        more, self.spare = divmod(min(max(0, rest - header), records * unpacker.size), unpacker.size)
        self.spans = whole_span((frames * records + more) * unpacker.samples)
        self.channels, self.real = unpacker.channels, unpacker.real
        self._last = (-1, np.empty(0, np.uint8))

    def read(self, first: int, count: int) -> np.ndarray:
        record, skip = divmod(first, self._unpacker.samples)
        end = -(-(first + count) // self._unpacker.samples)
        # A read may end within a record. It is kept, since a step back restarts a compressed file.
        if self._last[0] == record:
            data = np.concatenate([self._last[1], self._records(record + 1, end)])
        else:
            data = self._records(record, end)
        self._last = (end - 1, data[-self._unpacker.size :])
        return self._unpacker.unpack(data)[skip : skip + count]

    def _records(self, first: int, end: int) -> np.ndarray:
        (header, records, footer), size = self._framing, self._unpacker.size
        if not header and not footer:
            return read_bytes(self._file, self._offset + first * size, (end - first) * size)
        parts = [np.empty(0, np.uint8)]
        while first < end:
            frame, place = divmod(first, records)
            count = min(end - first, records - place)
            start = self._offset + frame * self._frame_size + header + place * size
            parts.append(read_bytes(self._file, start, count * size))
            first += count
        return np.concatenate(parts)

    def close(self) -> None:
        self._file.close()


class OneAfterAnother:
    """Tracks as one. Index 0 of track j is index `firsts[j]`, and their spans do not overlap."""

    def __init__(self, tracks: Sequence[Track], firsts: Sequence[int]) -> None:
        self._tracks, self._firsts = tracks, np.array(firsts, np.int64)
        self.channels, self.real = tracks[0].channels, tracks[0].real
        own = [track.spans + first for track, first in zip(tracks, firsts, strict=True)]
        self.spans = np.concatenate(own)
        self._owners = np.repeat(np.arange(len(own)), [len(spans) for spans in own])

    def read(self, first: int, count: int) -> np.ndarray:
        place = int(self._owners[self.spans[:, 0].searchsorted(first, "right") - 1])
        return self._tracks[place].read(first - int(self._firsts[place]), count)

    def close(self) -> None:
        for track in self._tracks:
            track.close()


class Reopened:
    """A track that is open only from its first read to its last, since a process may hold few files open."""

    def __init__(self, track: Track, reopen: Callable[[], Track]) -> None:
        self.spans, self.channels, self.real = track.spans, track.channels, track.real
        self._reopen, self._opened = reopen, list[Track]()
        track.close()

    def read(self, first: int, count: int) -> np.ndarray:
        self._opened = self._opened or [self._reopen()]
        samples = self._opened[0].read(first, count)
        if first + count == self.spans[-1, 1]:
            self.close()
        return samples

    def close(self) -> None:
        while self._opened:
            self._opened.pop().close()


class SideBySide:
    """Several tracks as the channels of one, over the indices that all of them hold.

    Index 0 is index `skips[j]` of track j.
    """

    def __init__(self, tracks: Sequence[Track], skips: Sequence[int]) -> None:
        self._tracks = list(zip(tracks, skips, strict=True))
        self.channels = sum(track.channels for track in tracks)
        self.real = all(track.real for track in tracks)
        own_edges = [track.spans.ravel() - skip for track, skip in self._tracks]
        edges = np.unique(np.concatenate(own_edges))
        spans = np.stack([edges[:-1], edges[1:]], axis=1)
        for own in own_edges:
            # An index lies inside a span when an odd number of edges is at or before it.
            spans = spans[own.searchsorted(spans[:, 0], "right") % 2 == 1]
        self.spans = spans

    def read(self, first: int, count: int) -> np.ndarray:
        return np.concatenate([track.read(first + skip, count) for track, skip in self._tracks], axis=1)

    def close(self) -> None:
        for track, _ in self._tracks:
            track.close()
