"""What `clean` and `scan` both do first with each block, so that they find the same emitters."""

import math

import numpy as np

from receiver.array.health import Antennas, clipped_share
from receiver.dsp.conditioning import Conditioner
from receiver.dsp.faults import LARGEST, is_bad
from receiver.emitters.scanner import Scanner
from receiver.stages.clean import kernels
from receiver.stream import StreamInfo

# A block is the largest power of two that lasts no longer than this, within these limits in samples.
_BLOCK_SECONDS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 5e-3, 1 << 10, 1 << 15
_HEAP_BYTES = 30 << 20
# The antennas and the clipping are examined after each survey, and once in this many blocks.
_ROUTINE_BLOCKS = 64
# An antenna with this share of bad values in a block is dropped from it, so that the others are kept.
_MOSTLY_BAD = 0.125


class Intake:
    """Tidies the array, takes out bad values and antennas, and shows the result to the `scanner`.

    `power` is the last block's mean.
    """

    def __init__(self, info: StreamInfo, least_offset: int = 1) -> None:
        # Once glibc has freed a large array it keeps smaller ones on the heap, and maps none anew each block.
        np.empty(_HEAP_BYTES, np.uint8)
        block = 2 ** math.floor(math.log2(max(info.sample_rate * _BLOCK_SECONDS, 1)))
        self.block = min(max(block, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        self.antennas, self.scanner = Antennas(info.channels), Scanner(info)
        self.conditioner = Conditioner(info, least_offset) if info.channels > 1 else None
        self.power = 0.0
        self._real, self._blocks, self._is_due = info.real, 0, True
        self._warnings: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        offsets = self.conditioner.warnings.values() if self.conditioner else ()
        return [*self._warnings.values(), *offsets, *self.scanner.warnings()]

    def admit(self, samples: np.ndarray, first: int, count: int, lead: int = 0) -> np.ndarray:
        """(J, lead + block): `lead` zeros and then finite samples, in memory of their own.

        The (block, J) `samples` hold `count` of the stream, from its sample `first` on, and then zeros.
        """
        if self.conditioner and count:
            shifts, samples = self.conditioner.shifts, self.conditioner.examine(samples, first, count)
            if self.conditioner.shifts != shifts:
                self.scanner.rewind(self.conditioner.suspect_from)
        padded: np.ndarray = np.empty((samples.shape[1], lead + len(samples)), np.complex64)
        padded[:, :lead] = 0
        kernels.split_antennas(samples.view(np.int64), padded.view(np.int64), lead)
        padded = padded.real.copy() if self._real else padded
        block, self.power = padded[:, lead:], self.scanner.measure(padded, lead)
        if not self.power < LARGEST**2 / block.size:
            self._zero_bad(block)
            self.power = self.scanner.measure(padded, lead)
        if self.conditioner and (self._is_due or self.antennas.changed(block)):
            self._warnings = self._warnings | self.antennas.inspect(block) | self._warnings
        self.watch(padded, lead, first, count)
        return padded

    def watch(self, padded: np.ndarray, lead: int, first: int, count: int) -> None:
        """The part of `admit` that a block needs once it is finite, tidy and measured."""
        if self._is_due and (share := clipped_share(padded[:, lead:])):
            text = f"{share:.0%} of the values are clipped, which spreads a jammer: lower the radio's gain"
            self._warnings.setdefault("clipped", text)
        self._blocks, surveys = self._blocks + 1, self.scanner.surveys
        if count:
            self.scanner.add(padded, lead, first, count, self.antennas.used)
        self._is_due = self._blocks % _ROUTINE_BLOCKS == 0 or self.scanner.surveys != surveys
        if count < self.block:
            self.finish()

    def finish(self) -> None:
        """At a gap or the end."""
        self.scanner.finish()
        if self.conditioner:
            self.conditioner.forget()

    def _zero_bad(self, block: np.ndarray) -> None:
        bad = is_bad(block)
        dropped = bad.mean(axis=1) > _MOSTLY_BAD
        dropped &= not dropped.all()
        # A hole in one antenna alone would let the jammer through.
        block[dropped], block[:, bad[~dropped].any(axis=0)] = 0, 0
        if bad.any():
            self._warnings.setdefault("nan", "some samples are NaN, infinite or huge, and were set to zero")
