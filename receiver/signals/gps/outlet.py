"""From the channels' periods to the tracks that the detectors get."""

from collections.abc import Mapping

import numpy as np

from receiver.link.shape import Link
from receiver.signals.front_end import Vectors
from receiver.signals.gps.channel import Channel
from receiver.signals.gps.correlator import EARLY, LATE, PIECES, PROMPT
from receiver.signals.gps.lock import Run
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackItem, TrackRun, TrackStart

# Larger arrays get the prompt alone: more taps would only slow the detector's start.
_MOST_ANTENNAS_FOR_THREE_TAPS = 4
# The mean over one antenna's pieces as a matrix, which is far quicker than `mean`.
_MEAN = np.tile(np.eye(6), (PIECES, 1)) / PIECES


class Outlet:
    """A vector is each antenna's correlation with a piece of a 1 ms code period, or with a whole one.

    The vectors are not combined or whitened. GPS has no training; `known` holds the front end's own blind
    decision on each whole period. An array always gets `pieces`, so that its detector nulls a jammer quickly.
    """

    def __init__(self, antennas: int, pieces: bool) -> None:
        self._taps = [PROMPT, EARLY, LATE] if antennas <= _MOST_ANTENNAS_FOR_THREE_TAPS else [PROMPT]
        self.link = Link(np.ones((1, 1)), antennas, len(self._taps), "bpsk")
        self.vectors_per_symbol = PIECES if pieces or antennas > 1 else 1
        self._names: dict[int, int] = {}
        self._announced: int | None = None

    def items(self, present: Mapping[int, Channel], chosen: int) -> list[TrackItem]:
        """A PRN's track starts again with a new channel. The chosen one lasts, so none stands in for it."""
        before = self._names
        names = {prn: name for prn, name in before.items() if prn == chosen}
        self._names = names = names | {prn: each.name for prn, each in present.items()}
        items: list[TrackItem] = [TrackEnd(str(prn)) for prn in before if names.get(prn) != before[prn]]
        items += [TrackStart(str(prn), {"prn": prn}) for prn in names if before.get(prn) != names[prn]]
        if self._announced != chosen:
            self._announced = chosen
            items.append(TrackChoice(str(chosen)))
        # The chosen track comes last, so that `--symbols` cuts no other short.
        for prn in sorted(present, key=lambda prn: prn == chosen):
            items += [TrackRun(str(prn), self._vectors(run)) for run in present[prn].runs]
        return items

    def _vectors(self, run: Run) -> Vectors:
        count = self.vectors_per_symbol
        if count > 1:
            pieces = run.pieces.reshape(-1, *run.pieces.shape[2:])
        else:
            pieces = (run.pieces.reshape(len(run.pieces), -1).view(float) @ _MEAN).view(complex)[..., None]
        vectors = pieces[:, self._taps].transpose(0, 2, 1).astype(np.complex64, order="C")
        known = np.repeat(run.signs, count).astype(np.complex128)[:, None]
        first, sample = run.opening.number * count, float(run.opening.replica.start)
        return Vectors(first, sample, vectors.reshape(len(pieces), -1), known)
