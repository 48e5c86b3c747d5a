"""A wire's unacknowledged messages, in a mapped file that outlives the block that wrote them."""

import mmap
import os
import struct
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from blocks.runtime.run_folder import naming_folder
from receiver.errors import InputError
from receiver.limits import MAX_MESSAGE_BYTES

SLOTS = 4096
CAPACITY = 2 * MAX_MESSAGE_BYTES
_INDEX_BYTES = 8 * (2 + 2 * SLOTS)
# After an early turn there is room for this many times the most that the ring has held,
# and at least these bytes.
_ROOM_FACTOR, _SHORTEST_TURN = 4, 1 << 21
_HEAD, _TAIL = 0, 1
_MOST_FRAMES = 31
_LENGTHS = struct.Struct(f"={_MOST_FRAMES + 1}q")


def map_file(path: Path, size: int) -> mmap.mmap:
    """Map `size` bytes, zero at first. They are reserved now, so a full disk is an error and no signal."""
    with naming_folder(path.parent), path.open("a+b") as file:
        if path.stat().st_size < size:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            file.truncate(size)
        return mmap.mmap(file.fileno(), size)


class Journal:
    """A ring of messages numbered from `tail` to `head` - 1.

    A message counts once `head` moves, which is the last store, so a kill never leaves half of one.
    A `compact` ring turns round early while it holds little, and so leaves most of its memory untouched.
    """

    def __init__(self, path: Path, capacity: int = CAPACITY, compact: bool = False) -> None:
        memory = map_file(path, _INDEX_BYTES + capacity)
        self._compact, self._most_held, self._last_size = compact, 0, 0
        if not compact:  # Touch every page now, so that memory use is flat from the start.
            np.frombuffer(memory, np.uint8)[:: mmap.PAGESIZE].max()
        view = memoryview(memory)
        self._index = view[:_INDEX_BYTES].cast("q")
        self._data = view[_INDEX_BYTES:]

    @property
    def head(self) -> int:
        return self._index[_HEAD]

    @property
    def tail(self) -> int:
        return self._index[_TAIL]

    @property
    def has_room(self) -> bool:
        """Whether another message like the last would fit."""
        return self._free_place(self._last_size) is not None

    def append(self, frames: list[Any]) -> bool:
        """Store a message. Returns False, with nothing changed, if there is no room yet."""
        lengths = [len(frame) for frame in frames]
        self._last_size = size = _LENGTHS.size + sum(lengths)
        if size > min(MAX_MESSAGE_BYTES, len(self._data)) or len(frames) > _MOST_FRAMES:
            raise InputError(f"a message of {size} bytes is over the limit of {MAX_MESSAGE_BYTES}")
        start = self._free_place(size)
        if start is None:
            return False
        _LENGTHS.pack_into(self._data, start, len(lengths), *lengths, *[0] * (_MOST_FRAMES - len(lengths)))
        at = start + _LENGTHS.size
        for frame, length in zip(frames, lengths, strict=True):
            self._data[at : at + length] = frame
            at += length
        slot = self._slot(self.head)
        self._index[slot], self._index[slot + 1] = start, at
        self._index[_HEAD] += 1
        return True

    def frames(self, number: int) -> list[memoryview]:
        """Views of a stored message, valid until it is released."""
        start = self._index[self._slot(number)]
        count, *lengths = _LENGTHS.unpack_from(self._data, start)
        at, frames = start + _LENGTHS.size, []
        for length in lengths[:count]:
            frames.append(self._data[at : at + length])
            at += length
        return frames

    def release(self, before: int) -> None:
        self._index[_TAIL] = max(self.tail, min(before, self.head))

    def _free_place(self, size: int) -> int | None:
        head, tail = self.head, self.tail
        if head == tail:
            return 0
        if head - tail == SLOTS:
            return None
        oldest, newest_end = self._index[self._slot(tail)], self._index[self._slot(head - 1) + 1]
        if newest_end <= oldest:
            return newest_end if newest_end + size <= oldest else None
        # Just after a release it holds little, but must have room for all that comes before the next one.
        self._most_held = max(self._most_held, newest_end - oldest + size)
        if self._compact and oldest >= max(_SHORTEST_TURN, _ROOM_FACTOR * self._most_held):
            return 0
        if newest_end + size <= len(self._data):
            return newest_end
        return 0 if size <= oldest else None

    @staticmethod
    def _slot(number: int) -> int:
        return 2 + 2 * (number % SLOTS)


class VolatileJournal:
    """A `Journal` that only holds references, for runs that do without recovery."""

    has_room = True

    def __init__(self) -> None:
        self.head = self.tail = 0
        self._messages: deque[list[Any]] = deque()

    def append(self, frames: list[Any]) -> bool:
        self._messages.append(frames)
        self.head += 1
        return True

    def frames(self, number: int) -> list[Any]:
        return self._messages[number - self.tail]

    def release(self, before: int) -> None:
        while self.tail < min(before, self.head):
            self._messages.popleft()
            self.tail += 1
