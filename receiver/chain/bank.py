"""Every track's detectors: a lane for the active one, and one for each that is compared."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from receiver.chain.batches import BASE, Batch, TrackEstimates
from receiver.chain.config import RunConfig
from receiver.chain.lane import Lane, detect
from receiver.errors import InputError, RunError
from receiver.signals.base import Signal
from receiver.signals.front_end import Setup
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackRun, TrackStart

# What `Lane.describe` says of each lane, by track.
Descriptions = Mapping[str, list[dict[str, Any]]]


class Detected(NamedTuple):
    """A batch with estimates in place of its vectors, and the `lanes` of the tracks that it touches."""

    batch: Batch
    lanes: Descriptions


class Bank:
    """`lanes` has those of each present track, the active one first, and always those of `BASE`.

    `seen` counts each track's vectors, bursts aside.
    """

    def __init__(self, setup: Setup, lanes: list[Lane], rank_delay: int) -> None:
        self.setup, self._rank_delay = setup, rank_delay
        self._keys_issued = 0
        self.lanes = {BASE: [self.enlist(lane) for lane in lanes]}
        self.seen = {BASE: 0}
        self.chosen = BASE

    def __iter__(self) -> Iterator[Lane]:
        return (lane for lanes in self.lanes.values() for lane in lanes)

    @property
    def active(self) -> Lane:
        """The lane that has the name and the settings of every track's active one."""
        return self.lanes[BASE][0]

    def enlist(self, lane: Lane) -> Lane:
        """Start its rank selection afresh."""
        self._keys_issued += 1
        lane.restart_selection(str(self._keys_issued), self._rank_delay)
        return lane

    def detect(
        self,
        batch: Batch,
        signal: Signal,
        config: RunConfig,
        channel: Any,
        still_working: Callable[[], None] = lambda: None,
    ) -> tuple[Detected, dict[str, np.ndarray]]:
        """Also returns the evidence for the rank controller, by the key of each lane that still runs."""
        items, touched = list(batch.items), dict[str, list[Lane]]()
        evidence: dict[str, list[np.ndarray]] = {}
        for place, item in enumerate(items):
            key = item.key
            if isinstance(item, TrackRun):
                lanes, run = touched.setdefault(key, self.lanes[key]), item.vectors
                estimates, costs = detect(lanes, run, signal, config, channel, still_working)
                items[place] = TrackEstimates(key, estimates, item.facts)
                self.seen[key] += len(run.vectors) if run.burst is None else 0
                for lane_key, rows in costs.items():
                    evidence.setdefault(lane_key, []).append(rows)
            elif isinstance(item, TrackStart):
                self.lanes[key] = touched[key] = self._new_lanes(item, config)
                self.seen[key] = 0
                still_working()
            elif isinstance(item, TrackEnd):
                del self.seen[key]
                for lane in self.lanes.pop(key):
                    evidence.pop(lane.key, None)
            elif isinstance(item, TrackChoice):
                self.chosen = key
        described = {key: [lane.describe() for lane in lanes] for key, lanes in touched.items()}
        costs = {
            key: parts[0] if len(parts) == 1 else np.concatenate(parts) for key, parts in evidence.items()
        }
        return Detected(batch._replace(items=items), described), costs

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings of every active detector. `BASE` comes first, and refuses for all."""
        for key, (lane, *_) in self.lanes.items():
            selector = lane.detector.selector
            lane.update(changes if key == BASE else lane.fitted(changes, lane.link))
            if lane.detector.selector is not selector or any("rank" in name for name in changes):
                self.enlist(lane)

    def describe(self) -> Descriptions:
        return {key: [lane.describe() for lane in lanes] for key, lanes in self.lanes.items()}

    def savable(self) -> "Bank":
        saved = copy.copy(self)
        saved.lanes = {key: [lane.savable() for lane in lanes] for key, lanes in self.lanes.items()}
        return saved

    def _new_lanes(self, start: TrackStart, config: RunConfig) -> list[Lane]:
        setup = self.setup._replace(link=start.link or self.setup.link)
        try:
            return [self.enlist(model.twin(setup, config)) for model in self.lanes[BASE]]
        except InputError as error:
            raise RunError(f"the track {start.key!r} can have no detector: {error}") from None
