"""Hand out a study's batches and add up what comes back.

Each point first searches, then measures. Batches are added strictly in the order of their runs, and
the stopping rule sees nothing else, so the result does not depend on who ran what, or when.
"""

from collections import deque
from typing import Any

import numpy as np

from receiver.studies.batch import Batch, code_digest
from receiver.studies.plan import StudyPlan
from receiver.studies.tally import Tally

# Symbols times detectors in a batch: long enough to hide the cost of sending it, short enough to lose.
_BATCH_WORK = 50_000
_LONGEST_BATCH = 32
# A detector has collapsed in a run if its BER is over twice another's, plus this.
_COLLAPSE_MARGIN = 0.02


class PointSweep:
    """The state of one point. `search` sums every candidate of the contenders that have several."""

    def __init__(self, plan: StudyPlan, number: int) -> None:
        self.plan, self.number = plan, number
        self._settings = plan.study.settings
        self._candidates = [
            (contender.name, candidate)
            for contender in plan.contenders
            if len(contender.candidates) > 1
            for candidate in contender.candidates
        ]
        windows = len(self._settings.windows)
        self.search = Tally(len(self._candidates), windows, [])
        self.tally = Tally(len(plan.contenders), windows, plan.pairs, _COLLAPSE_MARGIN * plan.units(number))
        self._early: dict[int, np.ndarray] = {}
        self._issued = 0
        self._needed = self._settings.runs

    @property
    def searching(self) -> bool:
        return bool(self._candidates) and self.search.runs < self._settings.search_runs

    @property
    def finished(self) -> bool:
        return self.tally.runs >= self._needed

    def search_scores(self) -> list[np.ndarray]:
        """For each contender, its candidates' totals over the search; empty without a search."""
        counts = [len(c.candidates) if len(c.candidates) > 1 else 0 for c in self.plan.contenders]
        return np.split(self.search.total.sum(axis=1), np.cumsum(counts)[:-1])

    def chosen(self) -> list[tuple[str, dict[str, Any]]]:
        """Each contender's name and best settings. A tie goes to the candidate listed first."""
        return [
            (contender.name, contender.candidates[int(scores.argmin()) if len(scores) else 0])
            for contender, scores in zip(self.plan.contenders, self.search_scores(), strict=True)
        ]

    def next_batch(self, most_ahead: int) -> Batch | None:
        """The next batch not yet handed out, unless it lies `most_ahead` batches past those added."""
        settings, searching = self._settings, self.searching
        detectors = self._candidates if searching else self.chosen()
        size = min(max(_BATCH_WORK // (settings.symbols[-1] * len(detectors)), 1), _LONGEST_BATCH)
        added, cap = self._stage().runs, settings.search_runs if searching else settings.runs
        first = max(self._issued, added)
        while first in self._early:
            first += len(self._early[first])
        if self.finished or first >= min(cap, added + most_ahead * size):
            return None
        self._issued = min(first + size, cap)
        scenario = self.plan.points[self.number].scenario
        return Batch(
            self.number, searching, first, self._issued, scenario, settings, detectors, code_digest()
        )

    def accept(self, batch: Batch, outcome: np.ndarray) -> None:
        """A batch that was counted before, or that comes after the point has stopped, is ignored."""
        searching, tally = self.searching, self._stage()
        if self.finished or batch.searching != searching or batch.first < tally.runs:
            return
        self._early[batch.first] = outcome
        while tally.runs in self._early and not self.finished:
            tally.add(self._early.pop(tally.runs))
            self._review()
        if self.finished or searching != self.searching:
            self._early, self._issued = {}, 0

    def work(self) -> tuple[float, float]:
        """Work done and work expected in all, in rough units of detector time."""
        per_run = self._settings.symbols[-1] * self.plan.points[self.number].vector_length ** 1.5
        searched, measured = per_run * len(self._candidates), per_run * len(self.plan.contenders)
        done = searched * self.search.runs + measured * self.tally.runs
        return done, searched * self._settings.search_runs + measured * self._needed

    def saved(self) -> dict[str, Any]:
        early = {str(first): outcome.tolist() for first, outcome in self._early.items()}
        return {"search": self.search.saved(), "tally": self.tally.saved(), "early": early}

    def restore(self, saved: dict[str, Any]) -> None:
        self.search.restore(saved["search"])
        self.tally.restore(saved["tally"])
        self._early = {int(first): np.array(outcome, float) for first, outcome in saved["early"].items()}
        self._review()

    def _stage(self) -> Tally:
        return self.search if self.searching else self.tally

    def _review(self) -> None:
        """Foresee the runs that the precision will take. Once that is no more than were made, stop."""
        settings, runs = self._settings, self.tally.runs
        if runs >= 2 and settings.precision:
            foreseen = np.ceil(runs * (self.tally.half_width().max() / settings.precision) ** 2)
            self._needed = int(min(max(foreseen, settings.min_runs, runs), settings.runs))


class Sweep:
    """All points of a study. They take turns, so that few batches are run in vain past a point's end."""

    def __init__(self, plan: StudyPlan, points: list[PointSweep] | None = None) -> None:
        self.plan = plan
        self.points = points or [PointSweep(plan, number) for number in range(len(plan.points))]
        self._open = deque(point for point in self.points if not point.finished)

    @property
    def finished(self) -> bool:
        return not self._open

    def next_batch(self, most_ahead: int) -> Batch | None:
        """None means that nothing can be handed out until a result comes back."""
        for _ in range(len(self._open)):
            self._open.rotate(-1)
            if batch := self._open[-1].next_batch(most_ahead):
                return batch
        return None

    def accept(self, batch: Batch, outcome: np.ndarray) -> PointSweep:
        """Returns the point that the batch belongs to."""
        point = self.points[batch.point]
        point.accept(batch, outcome)
        if point.finished and point in self._open:
            self._open.remove(point)
        return point

    def work(self) -> tuple[float, float]:
        done, expected = np.sum([point.work() for point in self.points], axis=0)
        return float(done), float(expected)
