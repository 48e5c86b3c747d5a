"""The single-user bound."""

from typing import Any

import numpy as np

from receiver.signals.cdma.bounds.mmse import Mmse
from receiver.signals.cdma.emulator.channel import Channel
from receiver.signals.cdma.emulator.synthesis import synthesise, trace_paths
from receiver.signals.cdma.emulator.wiener import lay_out_columns, mmse_filters


class SingleUser(Mmse):
    """What `mmse` would achieve if the wanted user were alone in the cell, in the same noise and jammer.

        x = w^H (r - others),    w = (S S^H + Q)^-1 s

    `others` is what the other users truly sent through their true channels, and S holds only the wanted
    user's symbols. `weights` is the filter of `mmse`, since no linear filter gives x. A symbol costs two
    runs of the emulator, and about JM operations.

    Source: the usual yardstick of multiuser detection, for the signal model of the paper's section II.
    """

    _cell: Channel | None = None
    _others: Channel

    def reveal(self, channel: Any, symbol: int) -> None:
        if channel is not self._cell:
            super().reveal(channel.pick_users([0]), symbol)
            amplitudes = channel.amplitudes * (np.arange(len(channel.codes)) > 0)[:, None]
            self._others = channel._replace(amplitudes=amplitudes, noise_power=0.0, jammer_power=0.0)
            self._cell = channel
        self._symbol = int(symbol)

    def skip(self, count: int) -> None:
        super()._take(count)

    def _next_filter(self) -> np.ndarray:
        assert self._cell is not None
        return mmse_filters(self._cell, lay_out_columns(self._cell), np.array([self._symbol]))[0]

    def _take(self, count: int) -> np.ndarray:
        assert self._cell is not None
        whole, others = self._windows(self._cell, count), self._windows(self._others, count)
        vectors = np.nan_to_num(super()._take(count), posinf=0.0, neginf=0.0)
        # The other users have had whatever gain the input has had since it left the emulator.
        with np.errstate(all="ignore"):
            gains = (whole.conj() * vectors).sum(axis=1) / (np.abs(whole) ** 2).sum(axis=1)
            return vectors - gains[:, None] * others

    def _windows(self, channel: Channel, count: int) -> np.ndarray:
        """(count, JM): the vectors that this channel gives for the symbols to come."""
        link, symbols = self.link, count + self._columns.echoes
        chips = np.empty((symbols, link.gain, link.antennas), np.complex64)
        synthesise(
            channel, trace_paths(channel), channel.traffic, self._symbol, chips, np.empty(symbols, np.uint8)
        )
        windows = np.lib.stride_tricks.sliding_window_view(chips.reshape(-1, link.antennas), link.window, 0)
        return windows[:: link.gain][:count].reshape(count, -1).astype(np.complex128)
