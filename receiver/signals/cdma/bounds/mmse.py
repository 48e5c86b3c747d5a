"""The linear MMSE bound."""

from typing import Any

import numpy as np

from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.guard import guard_step
from receiver.detectors.core.settings import DetectorSettings
from receiver.errors import InputError
from receiver.kernels.compiling import inlined, kernel
from receiver.settings import setting
from receiver.signals.cdma.emulator.channel import Channel
from receiver.signals.cdma.emulator.wiener import Columns, lay_out_columns, mmse_filters


class MmseSettings(DetectorSettings):
    update_every: int = setting(
        1, "Symbols that share one solution; 1 is exact", unit="symbols", live=True, ge=1, le=1_000_000
    )


class Mmse(Detector):
    """The best linear filter for the emulator's true channels, noise and jammer, which `reveal` shows it.

        w = (S S^H + Q)^-1 s

    S has a column for each symbol in the window, s is the wanted one's, and Q is the covariance of noise
    and jammer. Nothing is learnt. With C columns, a solution costs about C^2 JM operations.

    Source: the yardstick of the paper's section VII, for the signal model of its section II.
    """

    Settings = MmseSettings
    is_bound = True

    _channel: Channel | None = None
    _columns: Columns
    _symbol = 0
    # A bound knows the true scale, so it filters the input as it came and not the levelled vectors.
    _unread: np.ndarray | None = None

    def reveal(self, channel: Any, symbol: int) -> None:
        if channel is not self._channel:
            link = self.link
            shape = (channel.antennas, channel.codes.shape[1], channel.delay_span)
            if channel.impaired or shape != (link.antennas, link.gain, link.delay_span):
                raise InputError("a bound needs the emulator's own aligned chips, with no radio impairments")
            self._columns, self._channel = lay_out_columns(channel), channel
        self._symbol = int(symbol)

    def reset(self) -> None:
        pass

    def skip(self, count: int) -> None:
        self._take(count)

    def run(self, batch: Batch) -> int:
        filters = self._filters(len(batch.vectors))
        _apply(filters, self._take(len(filters)), batch.known, batch.estimates, self.guard)
        return len(filters)

    def filter(self) -> np.ndarray:
        if self._channel is None:
            return np.zeros(self.link.vector_length, np.complex128)
        return self._next_filter() / (self.input_gain or 1.0)

    def _next_filter(self) -> np.ndarray:
        return self._filters(1)[0]

    def _filters(self, count: int) -> np.ndarray:
        """(count, JM) for the symbols to come. Those that share a solution get their middle one's."""
        assert self._channel is not None
        every = self.settings.update_every
        groups = np.arange(self._symbol, self._symbol + count) // every
        middles = np.arange(groups[0], groups[-1] + 1) * every + every // 2
        return mmse_filters(self._channel, self._columns, middles)[groups - groups[0]]

    def _take(self, count: int) -> np.ndarray:
        assert self._unread is not None
        taken, self._unread = self._unread[:count], self._unread[count:]
        self._symbol += count
        return taken.astype(np.complex128)

    def _process(
        self, vectors: np.ndarray, known: np.ndarray | None, schedule: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._channel is None:
            raise InputError("a bound needs the true channel, which only the emulator has: call reveal first")
        self._unread = vectors
        try:
            return super()._process(vectors, known, schedule)
        finally:
            self._unread = None


@inlined
def filter_output(weights: np.ndarray, vector: np.ndarray) -> complex:
    """weights^H vector, leaving out samples that are not numbers."""
    output = 0j
    for k in range(len(vector)):
        if np.isfinite(vector[k]):
            output += weights[k].conjugate() * vector[k]
    return output if np.isfinite(output) else 0j


@inlined
def reference_symbol(guard: np.ndarray, estimate: complex, known: complex) -> complex:
    """The known symbol or the decision. The guard only reports lock, so no input scale may alarm it."""
    return guard_step(guard, estimate / max(abs(estimate), 1.0), known)[1]


@kernel
def _apply(
    filters: np.ndarray, vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray
) -> None:
    for i in range(len(vectors)):
        estimates[i] = filter_output(filters[i], vectors[i])
        reference_symbol(guard, estimates[i], known[i, 0])
