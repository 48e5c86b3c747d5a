"""Chooses between the joint receiver and the synchroniser of one timing, by what the first frames show.

Users who share a clock and stand still are better served by the synchroniser, whose detectors see them all
in one window. Nothing in a link file says which kind a recording is, so the joint receiver looks first.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from receiver.errors import NoSignal
from receiver.signals.cdma.uplink.front_end import UplinkFrontEnd
from receiver.signals.front_end import FrontEnd, Vectors
from receiver.signals.tracks import TrackFrontEnd, TrackItem, TrackRun, TrackStart

# The key of the one track of users who share a timing.
TOGETHER = "all"


class ChoosingFrontEnd(TrackFrontEnd):
    """Holds the samples, and what `joint` makes of them, until its survey has a verdict.

    While the survey hears nobody, `single` gets the samples some frames late, and is chosen if it finds a
    signal: it copes better with strong strangers.
    """

    serves_users = True

    def __init__(self, single: FrontEnd, joint: UplinkFrontEnd) -> None:
        self.link, self.symbol_rate = single.link, single.symbol_rate
        self.frame_vectors, self.training_vectors = single.frame_vectors, single.training_vectors
        self.single: FrontEnd | None = single
        self.joint: UplinkFrontEnd | None = joint
        self._piece, self._delay = joint.block_samples, joint.survey_samples
        # None in place of samples is a seam, as in a loop.
        self._samples: deque[tuple[int, np.ndarray | None]] = deque()
        self._items: list[TrackItem] = []
        self._has_begun = False

    def push(self, first_sample: int, samples: np.ndarray) -> list[TrackItem]:
        items: list[TrackItem] = []
        # The choice falls on a fixed grid, so that it does not depend on how the stream is cut.
        while self.single is not None and self.joint is not None and len(samples):
            count = self._piece - first_sample % self._piece
            piece, samples = samples[:count], samples[count:]
            self._samples.append((first_sample, piece.copy()))
            self._items += self.joint.push(first_sample, piece)
            first_sample += len(piece)
            if len(piece) == count:
                items += self._choose(first_sample - self._delay)
        if self.joint is None:
            return items + self._together(self._single.push(first_sample, samples))
        return items + self.joint.push(first_sample, samples)

    def start_again(self, first_sample: int) -> list[TrackItem]:
        if self.joint is None:
            return self._together(self._single.start_again(first_sample))
        if self.single is None:
            return self.joint.start_again(first_sample)
        self._samples.append((first_sample, None))
        self._items += self.joint.start_again(first_sample)
        return self._choose(-math.inf)

    def finish(self) -> list[TrackItem]:
        items: list[TrackItem] = []
        if self.single is not None and self.joint is not None:
            self._items += self.joint.drain()
            if not self.joint.survey.has_heard:
                self.joint.survey.one_timing = True
            items = self._choose(math.inf)
        return items + (self._together(self._single.finish()) if self.joint is None else self.joint.finish())

    def status(self) -> dict[str, Any]:
        if self.joint is None:
            return self._single.status()
        return self.joint.status() | ({} if self.single is None else {"locked": self.joint.survey.has_heard})

    @property
    def _single(self) -> FrontEnd:
        assert self.single is not None
        return self.single

    def _choose(self, late: float) -> list[TrackItem]:
        """Samples before `late` are no longer held for a survey that has heard nobody."""
        assert self.joint is not None
        survey = self.joint.survey
        if survey.one_timing is False:
            items, self._items, self.single = self._items, [], None
            self._samples.clear()
            return items
        runs = [] if survey.has_heard else self._replay(late)
        if survey.one_timing or runs:
            runs, self.joint, self._items = runs + self._replay(math.inf), None, []
        return self._together(runs)

    def _replay(self, until: float) -> list[Vectors]:
        runs: list[Vectors] = []
        while self._samples and self._samples[0][0] < until:
            first, samples = self._samples.popleft()
            runs += self._single.start_again(first) if samples is None else self._single.push(first, samples)
        return runs

    def _together(self, runs: list[Vectors]) -> list[TrackItem]:
        items: list[TrackItem] = [TrackStart(TOGETHER)] if runs and not self._has_begun else []
        self._has_begun |= bool(runs)
        return items + [TrackRun(TOGETHER, run) for run in runs]


class SoundFrontEnd(FrontEnd):
    """The first user of a link in sound. If it begins to move, the joint receiver takes over at a frame.

    That receiver must give the windows of `single.link`.
    """

    def __init__(self, single: FrontEnd, joint: UplinkFrontEnd) -> None:
        self.link, self.symbol_rate = single.link, single.symbol_rate
        self.frame_vectors, self.training_vectors = single.frame_vectors, single.training_vectors
        self._chooser, self._joint = ChoosingFrontEnd(single, joint), joint
        # The joint receiver's numbers are `_shift` lower, and it serves from number `_switch` on.
        self._next, self._shift, self._switch, self._has_switched = 0, 0, math.inf, False
        self._number, self._sample = 0, 0.0

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        runs: list[Vectors] = []
        while len(samples):
            count = self._joint.block_samples - first_sample % self._joint.block_samples
            piece, samples = samples[:count], samples[count:]
            watched = self._joint.push(first_sample, piece) if self._is_watching else []
            chosen = [] if self._has_switched else self._chooser.push(first_sample, piece)
            runs += self._merged(chosen, watched, len(piece) == count)
            first_sample += len(piece)
        return runs

    def start_again(self, first_sample: int) -> list[Vectors]:
        watched = self._joint.start_again(first_sample) if self._is_watching else []
        return self._merged(
            [] if self._has_switched else self._chooser.start_again(first_sample), watched, True
        )

    def finish(self) -> list[Vectors]:
        watched = self._joint.drain() if self._is_watching else []
        chosen: list[TrackItem] = []
        with suppress(*[NoSignal] * (self._next > 0)):
            chosen = [] if self._has_switched else self._chooser.finish()
        return self._merged(chosen, watched, True)

    def status(self) -> dict[str, Any]:
        return self._joint.status() if self._has_switched else self._chooser.status()

    @property
    def _is_watching(self) -> bool:
        """Whether the chooser has let go of the joint receiver."""
        return self._chooser.joint is None

    def _merged(
        self, chosen: Sequence[TrackItem], watched: Sequence[TrackItem], may_switch: bool
    ) -> list[Vectors]:
        frame, runs = self.frame_vectors, _between(chosen, 0, 0, self._switch)
        if runs:
            self._number, self._sample = runs[-1][:2]
            self._next = self._number + len(runs[-1].vectors)
        if may_switch and self._is_watching and self._joint.survey.moving and math.isinf(self._switch):
            self._switch = math.ceil(self._next / frame) * frame
        theirs = [item.vectors for item in watched if isinstance(item, TrackRun)]
        if theirs and math.isfinite(self._switch) and not self._has_switched:
            ahead = (theirs[0].sample - self._sample) / self._joint.symbol_samples
            self._shift = round((self._number + ahead - theirs[0].first) / frame) * frame
            # The synchroniser is ahead unless it has lost the signal, and then nothing is gained by waiting.
            if theirs[-1].first + self._shift + len(theirs[-1].vectors) > self._next:
                self._switch = self._next
        later = _between(watched, self._shift, self._switch, math.inf)
        self._has_switched |= bool(later)
        return runs + later


def _between(items: Sequence[TrackItem], shift: int, start: float, stop: float) -> list[Vectors]:
    """Their vectors, numbered `shift` higher, as far as they then lie from `start` to `stop`."""
    runs = []
    for run in (item.vectors for item in items if isinstance(item, TrackRun)):
        first = run.first + shift
        low, high = (int(min(max(edge - first, 0), len(run.vectors))) for edge in (start, stop))
        if low < high:
            runs.append(
                run._replace(first=first + low, vectors=run.vectors[low:high], known=run.known[low:high])
            )
    return runs
