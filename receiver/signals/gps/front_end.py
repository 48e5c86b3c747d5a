"""The chosen satellite alone, for programs that drive one detector themselves."""

from typing import Any

import numpy as np

from receiver.signals.front_end import FrontEnd, Vectors, joined
from receiver.signals.gps.codes import PERIOD_SECONDS
from receiver.signals.gps.correlator import PIECES
from receiver.signals.gps.tracks import GpsTracks
from receiver.signals.tracks import TrackChoice, TrackItem, TrackRun, TrackStart
from receiver.stream import StreamInfo


class GpsFrontEnd(FrontEnd):
    """11 vectors a period. Their numbers jump when another satellite is chosen, so no bit spans both."""

    def __init__(self, info: StreamInfo, prn: int | None = None) -> None:
        self.tracks = GpsTracks(info, prn, pieces=True)
        self.link, self.symbol_rate, self.vectors_per_symbol = self.tracks.link, 1 / PERIOD_SECONDS, PIECES
        self._samples_per_vector = info.sample_rate * PERIOD_SECONDS / PIECES
        self._chosen, self._is_new = "", False
        self._shift = self._end = 0

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        return self._runs(self.tracks.push(first_sample, samples))

    def start_again(self, first_sample: int) -> list[Vectors]:
        return self._runs(self.tracks.start_again(first_sample))

    def finish(self) -> list[Vectors]:
        return self._runs(self.tracks.finish())

    def retune(self, settings: Any) -> None:
        self.tracks.retune(settings)

    def status(self) -> dict[str, Any]:
        return self.tracks.status()

    def _runs(self, items: list[TrackItem]) -> list[Vectors]:
        runs = []
        for item in items:
            if isinstance(item, TrackChoice) or (isinstance(item, TrackStart) and item.key == self._chosen):
                self._chosen, self._is_new = item.key, self._end > 0
            elif isinstance(item, TrackRun) and item.key == self._chosen:
                if self._is_new:
                    self._shift, self._is_new = self._end + PIECES - item.vectors.first, False
                runs.append(item.vectors._replace(first=item.vectors.first + self._shift))
                self._end = runs[-1].first + len(runs[-1].vectors)
        return joined(runs, self._samples_per_vector)
