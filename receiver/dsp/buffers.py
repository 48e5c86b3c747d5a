"""Holding samples: the recent past by sample number, and blocks that ignore how the stream was cut."""

import copy
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike


class SampleBuffer:
    """Samples `first` to `end`, kept in the pieces that they came in. Time runs along `axis`, 0 or 1."""

    def __init__(self, width: int, dtype: DTypeLike = np.complex64, axis: int = 0, first: int = 0) -> None:
        self.first = self.end = first
        self._pieces: list[np.ndarray] = []
        self._starts: list[int] = []
        self._width, self._dtype, self._axis = width, np.dtype(dtype).str, axis

    def append(self, piece: np.ndarray) -> None:
        """The piece is kept, not copied."""
        self._pieces.append(piece)
        self._starts.append(self.end)
        self.end += piece.shape[self._axis]

    def read(self, start: int, stop: int, width: int = 0) -> np.ndarray:
        """Samples `start` to `stop`, or their first `width` values. Those not held are 0. May be a view."""
        width, parts = width or self._width, []
        opening = max(bisect_right(self._starts, start) - 1, 0)
        for index in range(opening, bisect_right(self._starts, stop - 1)):
            piece, at = self._pieces[index], self._starts[index]
            times = slice(max(start - at, 0), stop - at)
            parts.append(piece[:width, times] if self._axis else piece[times, :width])
        if start < self.first or stop > self.end or not parts:
            counts = (max(min(stop, self.first) - start, 0), max(stop - max(start, self.end), 0))
            before, after = (np.zeros((width, n) if self._axis else (n, width), self._dtype) for n in counts)
            parts = [before, *parts, after]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, self._axis)

    def covering(self, start: float, stop: float) -> tuple[np.ndarray, int]:
        """What is held from `start` to `stop`, and the number of its first sample."""
        first = max(math.floor(start), self.first)
        return self.read(first, min(math.ceil(stop), self.end)), first

    def changed(self, change: Callable[[np.ndarray, int], np.ndarray]) -> "SampleBuffer":
        """A copy that holds `change(piece, its first sample)` in place of each piece."""
        other = copy.copy(self)
        other._pieces, other._starts = list(map(change, self._pieces, self._starts)), list(self._starts)
        return other

    def discard_before(self, sample: float) -> None:
        if (spent := bisect_right(self._starts, sample) - 1) > 0:
            del self._pieces[:spent], self._starts[:spent]
            self.first = self._starts[0]


class Blocks:
    """Cuts a stream into (size, J) blocks, each of which opens with the last `overlap` samples before it.

    `block` is the one being filled: it starts at sample `start`, and holds `filled` samples.
    """

    def __init__(self, size: int, antennas: int, start: int = 0, overlap: int = 0, real: bool = False):
        self.block = np.zeros((size, antennas), np.float32 if real else np.complex64)
        self.start, self.filled, self._overlap = start, 0, overlap

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """Yield `block` each time that the samples fill it."""
        while len(samples):
            count = min(len(samples), len(self.block) - self.filled)
            self.block[self.filled : self.filled + count] = samples[:count]
            self.filled, samples = self.filled + count, samples[count:]
            if self.filled == len(self.block):
                yield self.block
                self.advance()

    def advance(self) -> None:
        hop = len(self.block) - self._overlap
        self.block[: self._overlap] = self.block[hop:]
        self.start, self.filled = self.start + hop, self.filled - hop
