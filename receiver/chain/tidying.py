"""Tidies an array for a front end that has no stage before it to do so."""

import numpy as np

from receiver.array.health import Antennas
from receiver.dsp.conditioning import Conditioner
from receiver.dsp.faults import zero_bad
from receiver.stream import Chunk, StreamInfo

_BLOCK, _CHECK_BLOCKS = 8192, 16
# A smaller offset may be a path's, or the array's own size, and the detector's taps cover it.
_LEAST_OFFSET, _LEAST_SECONDS = 16, 4e-6
_SLOWEST_RADIO, _SOUND_SECONDS = 200e3, 0.01


class Tidier:
    """It adds no delay: each block is examined once it has passed, and what is learned serves the next."""

    def __init__(self, info: StreamInfo) -> None:
        seconds = _LEAST_SECONDS if info.sample_rate >= _SLOWEST_RADIO else _SOUND_SECONDS
        self._conditioner = Conditioner(info, max(_LEAST_OFFSET, round(seconds * info.sample_rate)))
        # A stream on the chips' grid is in step already, and its front end then needs no compiler.
        self._may_be_out_of_step = not info.chip_aligned
        self._antennas = Antennas(info.channels)
        self._faults: dict[str, str] = {}
        self._pieces: list[np.ndarray] = []
        self._next = self._filled = self._blocks = 0

    @property
    def warnings(self) -> list[str]:
        return [*self._faults.values(), *self._conditioner.warnings.values()]

    def push(self, chunk: Chunk) -> np.ndarray:
        """The chunk's (n, J) samples, tidied."""
        first, samples = chunk
        if first != self._next:
            self._pieces, self._filled = [], 0
            self._conditioner.forget()
        self._next, outputs, unchanged, at = first + len(samples), [], True, 0
        while at < len(samples):
            self._pieces.append(piece := samples[at : at + _BLOCK - self._filled])
            outputs.append(self._conditioner.tidied(self._pieces))
            at, self._filled, unchanged = (
                at + len(piece),
                self._filled + len(piece),
                unchanged and outputs[-1] is piece,
            )
            if self._filled == _BLOCK:
                self._examine(first + at - _BLOCK)
        # The caller may use its array again.
        self._pieces[-1:] = [piece.copy() for piece in self._pieces[-1:]]
        return samples if unchanged else np.concatenate(outputs)

    def finish(self) -> None:
        if not self._blocks and self._filled >= 512:
            self._inspect(np.concatenate(self._pieces))

    def _examine(self, first: int) -> None:
        block = np.ascontiguousarray(
            self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces)
        )
        if self._may_be_out_of_step:
            self._conditioner.examine(block, first, _BLOCK)
        if self._blocks % _CHECK_BLOCKS == 0:
            self._inspect(block)
        self._pieces, self._filled, self._blocks = [], 0, self._blocks + 1

    def _inspect(self, block: np.ndarray) -> None:
        rows = block[-1024:].T.copy()
        zero_bad(rows.T)
        faults = self._antennas.inspect(rows)
        # A weak antenna may only be in a fade.
        unused = {f"antenna {antenna}" for antenna in range(len(rows)) if antenna not in self._antennas.used}
        self._faults = {key: text for key, text in faults.items() if key in unused} | self._faults
