"""The STAP detector, and those compared with it on the same vectors, for every track.

In: `vectors`, `ranks`. Out: `estimates` (a row per detector, the active one first), `costs`.
"""

import copy
from collections.abc import Generator
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from blocks.detector.history import History
from blocks.detector.starting import Start
from blocks.detector.warm_up import load_aside, warm_lanes
from blocks.layouts import by_lane_message, estimates_message, lanes_meta, read_by_lane, read_vectors
from blocks.runtime.block import SETUP_PATIENCE, Block, Steps
from blocks.runtime.message import END, Message
from blocks.topology import (
    COSTS,
    ESTIMATES,
    EVENT,
    RANK_WINDOW,
    RANKS,
    SETUP,
    TRACK_VECTORS,
    VECTORS,
    take_object,
)
from receiver.chain.bank import Bank
from receiver.chain.batches import BASE
from receiver.chain.config import MOST_COMPARED, Choice, RunConfig
from receiver.chain.lane import Lane
from receiver.chain.precompiling import warm_up
from receiver.detectors.core.registry import detector_class, detector_names
from receiver.errors import InputError
from receiver.plugins import label
from receiver.signals.tracks import TrackRun
from receiver.state import freeze

# One symbol may need a whole eigendecomposition: this many seconds times JM cubed.
_FACTORING_SECONDS = 2e-8
# A burst is detected whole, perhaps several times over.
_BURST_PATIENCE = 60.0


@dataclass
class DetectorState:
    """`channel` is the emulator's truth, for the bounds alone.

    `postponed` names the compared detectors that were left out of the start because they had to be compiled.
    """

    bank: Bank
    channel: Any
    postponed: list[str] = field(default_factory=list)
    ranks_awaited: int = 0
    next_vector: int = 0
    vectors_done: int = 0
    paused: bool = False
    in_bursts: bool = False


class DetectorBlock(Block):
    commands = ("swap", "set", "compare", "describe")
    config: RunConfig
    state: DetectorState

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._signal = config.signal()
        for name in config.detector_plugins:
            detector_class(name)
        self._start = Start(self)

    def start(self) -> None:
        self._start.before_setup()

    def close(self) -> None:
        self._start.close()

    def snapshot(self) -> DetectorState | None:
        state = copy.copy(self.state)
        if state is not None:
            state.bank = state.bank.savable()
        return state

    def resume(self, snapshot: DetectorState | None) -> None:
        if snapshot is not None:
            self.state, self._history = snapshot, History(snapshot.bank)
            for lane in snapshot.bank:
                lane.revive(snapshot.bank.setup, self.config)

    def wants(self) -> tuple[str, ...]:
        """Ranks are read only when the next vectors may need them, so timing cannot change a result."""
        if self.state is None or not self.state.ranks_awaited:
            return (VECTORS,)
        schedules = [len(lane.schedule) for lane in self.state.bank if lane.schedule is not None]
        short = min(schedules, default=0) < self.config.vectors_per_message
        return (RANKS,) if short or self.state.ranks_awaited >= RANK_WINDOW // 2 else (VECTORS,)

    def handle(self, port: str, message: Message) -> None:
        if message.kind in (VECTORS, TRACK_VECTORS):
            self._detect(message)
        elif message.kind == RANKS:
            self.state.ranks_awaited -= 1
            ranks = read_by_lane(message)
            for lane in self.state.bank:
                if lane.schedule is not None and lane.key in ranks:
                    lane.schedule = np.concatenate([lane.schedule, ranks[lane.key]])
        elif message.kind == SETUP:
            self._set_up(*take_object(message, "channel"))
        elif message.kind == EVENT:
            message, channel = take_object(message, "channel")
            self.state.channel = channel or self.state.channel
            if message.meta["event"] in ("pause", "resume"):
                self.state.paused = message.meta["event"] == "pause"
            self.emit(ESTIMATES, message)
        else:
            self.emit(COSTS, Message(END))
            self.emit(ESTIMATES, message)
            self.finished = True

    def patience(self) -> float:
        if self.state is None:
            return SETUP_PATIENCE
        usual = _BURST_PATIENCE if self.state.in_bursts else super().patience()
        return usual + _FACTORING_SECONDS * max(lane.link.vector_length for lane in self.state.bank) ** 3

    def swap(self, detector: str, settings: dict[str, Any], token: int) -> Steps:
        yield from self._replace_active(Choice(detector, settings))
        return self._event("swap", token, detector=self.state.bank.active.name)

    def set(self, changes: dict[str, Any], token: int) -> Steps:
        """Change the active detector's settings. Where one is fixed, a warmed twin takes over."""
        lane = self._bank_while_running().active
        for key in changes.keys() - lane.detector.applicable(changes).keys():
            raise InputError(f"{lane.name} has no setting {key!r}; swap to a detector that has one")
        settings = lane.detector.settings.parse({**lane.settings, **changes})
        if changes.keys() <= {declared.name for declared in settings.declarations() if declared.live}:
            self.state.bank.update(changes)
        else:
            yield from self._replace_active(Choice(lane.name, settings.model_dump(exclude_unset=True)))
        return self._event("set", token, changes={key: getattr(settings, key) for key in changes})

    def compare(self, detectors: list[str], token: int) -> Steps:
        """Run exactly these beside the active one. Those already running carry on."""
        names = {label(name): name for name in detectors}
        if len(names) > MOST_COMPARED:
            raise InputError(f"at most {MOST_COMPARED} detectors can be compared")
        running = {lane.name for lane in self._bank_while_running().lanes[BASE][1:]}
        added = yield from self._warmed(*(Choice(names[name], {}) for name in names if name not in running))
        for key, lanes in self.state.bank.lanes.items():
            lanes[1:] = [lane for lane in lanes[1:] if lane.name in names] + added[key]
        self.state.postponed = []
        return self._event("compare", token, detectors=list(names))

    def describe(self) -> dict[str, Any]:
        detector = self.state.bank.active.detector
        return {
            "detectors": [
                *self._signal.own_detectors,
                *detector_names(),
                *map(label, self.config.detector_plugins),
            ],
            "detector_declarations": [asdict(entry) for entry in detector.settings.declarations()],
            "refused_rules": dict(getattr(detector, "refused_rules", {})),
            "setup": freeze(self.state.bank.setup),
        }

    def telemetry(self) -> dict[str, Any]:
        if self.state is None:
            return {}
        bank = self.state.bank
        shown = bank.lanes[bank.chosen][0] if bank.chosen in bank.lanes else None
        return {
            "position": self.state.vectors_done,
            # Working them out may need a kernel.
            "weights": None if self.warm_ups or shown is None else shown.detector.weights,
            "link": freeze(shown.link) if shown and bank.chosen != BASE else None,
            "settings": bank.active.detector.settings.model_dump(mode="json"),
            "postponed": self.state.postponed,
            "precompiling": self._start.is_precompiling,
        }

    def _set_up(self, message: Message, channel: Any) -> None:
        setup = take_object(message, "setup")[1]
        lanes, postponed = self._start.first_lanes(setup, channel)
        bank = Bank(setup, lanes, self.config.rank_delay)
        self.state, self._history = DetectorState(bank, channel, postponed), History(bank)
        self.emit(ESTIMATES, message._replace(meta={**message.meta, **lanes_meta(bank.describe())}))

    def _detect(self, message: Message) -> None:
        state, batch = self.state, read_vectors(message)
        runs = [item.vectors for item in batch.items if isinstance(item, TrackRun)]
        if any(run.burst is not None for run in runs):
            state.in_bursts = True
            self.still_working()
        detected, evidence = state.bank.detect(
            batch, self._signal, self.config, state.channel, self.still_working
        )
        if evidence:
            self._ask_for_ranks(message, evidence)
        self.emit(ESTIMATES, estimates_message(detected, message))
        state.next_vector = batch.end
        state.vectors_done += sum(len(run.vectors) for run in runs)
        self._history.add(batch, detected.batch)

    def _ask_for_ranks(self, cause: Message, evidence: dict[str, np.ndarray]) -> None:
        bank, has_tracks = self.state.bank, cause.kind == TRACK_VECTORS
        new = [lane for lane in bank if lane.key in evidence and not lane.is_announced]
        for lane in new:
            lane.is_announced = True
        meta: dict[str, Any] = {}
        if new:
            meta["selectors"] = freeze({lane.key: lane.detector.selector for lane in new})
        if has_tracks:
            meta["running"] = [lane.key for lane in bank if lane.is_announced]
        self.emit(COSTS, by_lane_message(COSTS, cause.first, meta, evidence, has_tracks))
        self.state.ranks_awaited += 1

    def _replace_active(self, choice: Choice) -> Generator[float, None, None]:
        for key, lanes in (yield from self._warmed(choice)).items():
            self.state.bank.lanes[key][:1] = lanes

    def _warmed(self, *choices: Choice) -> Generator[float, None, dict[str, list[Lane]]]:
        """For each track, new lanes that have seen every vector up to now."""
        bank, models = self.state.bank, []
        for choice in choices:
            load = partial(warm_up, choice, bank.setup, self.config, self.state.channel)
            models.append(Lane(choice.name, (yield from load_aside(choice.name, load)), self.config))
        while not self.state.in_bursts and self._history.is_filling and not self.finished:
            if self.state.paused:
                raise InputError(
                    "the detector block has restarted, and has nothing to train on; resume first"
                )
            yield 0.01
        warmed = yield from warm_lanes(models, bank, self._history, self.config, self.still_working)
        self._bank_while_running()
        return {key: [bank.enlist(lane) for lane in lanes] for key, lanes in warmed.items()}

    def _event(self, event: str, token: int, **details: Any) -> dict[str, Any]:
        bank = self.state.bank
        result = {"symbol": self.state.next_vector // bank.setup.vectors_per_symbol, **details}
        meta = {"event": event, "token": token, **lanes_meta(bank.describe()), **result}
        self.emit(ESTIMATES, Message(EVENT, self.state.next_vector, meta))
        return result

    def _bank_while_running(self) -> Bank:
        if self.finished:
            raise InputError("the stream has ended")
        return self.state.bank
