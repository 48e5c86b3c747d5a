"""The front end for a stream with one sample a chip, whose sample 0 opens a frame."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from receiver.dsp.faults import Gaps
from receiver.errors import InputError, NoSignal
from receiver.link.description import LinkDescription
from receiver.signals.front_end import FrontEnd, Vectors


class AlignedFrontEnd(FrontEnd):
    """Cuts M chips per antenna for each symbol. A window that a gap or the stream's end cuts is lost."""

    searches = False

    def __init__(self, description: LinkDescription, antennas: int) -> None:
        self.link = description.link(antennas)
        self.symbol_rate = description.symbol_rate
        self._frame = frame = description.frame
        self.frame_vectors, self.training_vectors = frame.symbols, len(frame.training)
        self._held = np.empty((0, antennas), np.complex64)
        self._gaps = Gaps(expected=0)
        self._locked = False

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        link = self.link
        if samples.ndim != 2 or samples.shape[1] != link.antennas:
            raise InputError(f"expected samples of shape (n, {link.antennas}), not {samples.shape}")
        if self._gaps.take(first_sample, len(samples)) != first_sample:
            self._held = self._held[:0]
        chips = np.concatenate([self._held, samples], dtype=np.complex64)
        first, skipped = divmod(first_sample - len(self._held) + link.gain - 1, link.gain)
        chips = np.ascontiguousarray(chips[link.gain - 1 - skipped :])
        count = max((len(chips) - link.window) // link.gain + 1, 0)
        self._held = chips[count * link.gain :].copy()
        if not count:
            return []
        self._locked = True
        vectors = sliding_window_view(chips, link.window, axis=0)[:: link.gain].copy()
        known = self._frame.known(first, count)
        return [Vectors(first, float(first * link.gain), vectors.reshape(count, -1), known)]

    def start_again(self, first_sample: int) -> list[Vectors]:
        self._held, self._gaps.expected = self._held[:0], first_sample
        return []

    def finish(self) -> list[Vectors]:
        if not self._locked:
            raise NoSignal(f"no signal found: the stream never held the {self.link.window} chips of a symbol")
        return []

    def status(self) -> dict[str, Any]:
        return {"locked": self._locked, "samples_lost": self._gaps.lost}
