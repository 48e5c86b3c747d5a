"""A waterfall of a whole stream, however long, in bounded memory."""

import numpy as np
from scipy import fft

from receiver.stream import Chunk, StreamInfo

_POINTS, _MOST_ROWS, _ANTENNAS = 512, 512, 2


class Overview:
    """Each row is the mean spectrum of `row_samples`, on the first two antennas.

    Rows merge as they fill up.
    """

    def __init__(self, info: StreamInfo) -> None:
        self.info, self.row_samples, self.end = info, 2 * _POINTS, 0
        self._sums, self._counts = np.zeros((_MOST_ROWS, _POINTS)), np.zeros(_MOST_ROWS)
        self._held = np.zeros((0, min(info.channels, _ANTENNAS)), np.complex64)
        self._window = np.kaiser(_POINTS, 9).astype(np.float32)

    def add(self, chunk: Chunk) -> None:
        held = self._held if chunk.first == self.end else self._held[:0]
        samples, self.end = (
            np.concatenate([held, chunk.samples[:, :_ANTENNAS]]),
            chunk.first + len(chunk.samples),
        )
        count = len(samples) // _POINTS
        self._held = samples[count * _POINTS :]
        while self.end > _MOST_ROWS * self.row_samples:
            self.row_samples *= 2
            for array in (self._sums, self._counts):
                array[: _MOST_ROWS // 2], array[_MOST_ROWS // 2 :] = array[::2] + array[1::2], 0
        if not count:
            return
        frames = samples[: count * _POINTS].T.reshape(-1, count, _POINTS) * self._window
        power = np.square(abs(fft.fft(frames)), dtype=float).sum(axis=0)
        rows = (self.end - len(samples) + _POINTS * np.arange(count)) // self.row_samples
        rows, starts, counts = np.unique(rows, return_index=True, return_counts=True)
        self._sums[rows] += np.add.reduceat(power, starts)
        self._counts[rows] += counts

    def picture_db(self) -> np.ndarray:
        """(rows, bins) from the lowest frequency up, NaN in a gap. A real stream gives those over 0 Hz."""
        rows = max(-(-self.end // self.row_samples), 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            picture = 10 * np.log10(self._sums[:rows] / self._counts[:rows, None])
        picture[~np.isfinite(picture)] = np.nan
        return picture[:, : _POINTS // 2] if self.info.real else np.fft.fftshift(picture, axes=1)
