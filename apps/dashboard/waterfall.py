"""The picture that a block's spectra make, row by row."""

from collections import deque

import numpy as np

from receiver.metrics.spectrogram import ROWS, Row, band_of, fits_whole
from receiver.stream import StreamInfo

_ROWS_AVERAGED = 4
_FEWEST_SHOWN = 32


class Waterfall:
    """`density_db` is (ROWS, bins), and NaN where nothing has come.

    Where a recording `is_whole`, the rows run from its start down to its end, and each pass paints over the
    last. Otherwise the newest row is at the top. `period` is the samples from one pass to the next.
    """

    def __init__(self, info: StreamInfo, period: float | None) -> None:
        self.info, self.band = info, band_of(info)
        self.is_whole = period is not None and fits_whole(info)
        self.density_db = np.full((ROWS, self.band.bins.stop - self.band.bins.start), np.nan, np.float32)
        self.rows_seen = 0
        self._period = period or 1
        self._ends: deque[int] = deque(maxlen=ROWS)
        self._latest: deque[np.ndarray] = deque(maxlen=_ROWS_AVERAGED)

    def add(self, rows: list[Row]) -> None:
        rows = [row._replace(density_db=row.density_db[self.band.bins]) for row in rows]
        self.rows_seen += len(rows)
        self._ends.extend(row.end for row in rows)
        self._latest.extend(row.density_db for row in rows)
        if self.is_whole and (length := self.info.samples):
            for first, end, density_db in rows:
                top, bottom = (ROWS * (first % self._period + more) / length for more in (0, end - first))
                self.density_db[int(top) : int(bottom) + 1] = density_db
        elif rows:
            newest = [row.density_db for row in rows[::-1]]
            self.density_db = np.vstack([newest, self.density_db])[:ROWS]

    @property
    def picture_db(self) -> np.ndarray:
        """The rows to show. A young stream's few rows are not lost in an empty picture."""
        depth = ROWS if self.is_whole else max(_FEWEST_SHOWN, 1 << self.rows_seen.bit_length())
        return self.density_db[:depth]

    @property
    def seconds(self) -> float:
        """The signal's time from the picture's top to its bottom. A loop or a seek does not count."""
        if self.is_whole:
            return (self.info.samples or 0) / self.info.sample_rate
        step = np.median(np.diff(self._ends)) if len(self._ends) > 1 else self.info.sample_rate / ROWS
        return len(self.picture_db) * float(step) / self.info.sample_rate

    def spectrum_db(self) -> np.ndarray:
        """(bins,): the mean power of the latest rows, or of all of a whole recording. It needs one row."""
        rows = self.density_db if self.is_whole else np.array(self._latest)
        return 10 * np.log10(np.nanmean(10 ** (rows.astype(float) / 10), axis=0))
