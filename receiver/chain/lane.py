"""The detectors of one track, each in a lane with the ranks that have been chosen for it."""

import contextlib
import copy
import time
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np

from receiver.chain.config import Choice, RunConfig
from receiver.detectors.core.base import Detector
from receiver.detectors.core.registry import BUILT_IN, DETECTORS, make_for_users
from receiver.errors import InputError, RunError
from receiver.link.shape import Link
from receiver.plugins import label
from receiver.signals.base import Signal
from receiver.signals.front_end import PACKED, Setup, Vectors
from receiver.signals.meter import Estimates
from receiver.state import StateError, freeze, thaw

_SLICE_SECONDS = 0.1


def build_detector(choice: Choice, setup: Setup, config: RunConfig) -> Detector:
    """The chosen detector, with the signal's defaults under the user's settings."""
    signal = config.signal()
    if {"name", "link", "wanted"} & choice.settings.keys():
        raise InputError("name, link and wanted are not settings of a detector")
    kind = _detector_class(choice.name, signal, config)
    defaults = {
        key: value for key, value in signal.detector_settings.items() if key in kind.Settings.model_fields
    }
    if kind.is_bound and not config.has_true_channel:
        raise InputError(
            f"{label(choice.name)} is a bound: it needs the emulator's true channel, "
            "with no stages or radio impairments"
        )
    settings = kind.Settings.parse(
        kind.applicable({**defaults, **choice.settings}), f"{label(choice.name)} setting"
    )
    return make_for_users(kind, setup.link, settings, config.wanted if setup.link.user is None else None)


def _detector_class(name: Any, signal: Signal, config: RunConfig) -> type[Detector]:
    own = signal.own_detectors.get(name)
    return DETECTORS.find(resolve_name(own) if own else config.allowed(name))


def detect(
    lanes: list["Lane"],
    run: Vectors,
    signal: Signal,
    config: RunConfig,
    channel: Any,
    still_working: Callable[[], None] = lambda: None,
) -> tuple[Estimates, dict[str, np.ndarray]]:
    """Every lane's estimates as a row of `values`, and by lane key the evidence for the rank controller."""
    users = lanes[0].users
    if run.burst and PACKED in run.burst:
        run = signal.unpack_burst(run)
    known = run.known[:, 0] if users is None else run.known[:, users]
    values, evidence = np.empty((len(lanes), *known.shape), np.complex128), {}
    for row, lane in zip(values, lanes, strict=True):
        if run.burst is not None:
            estimates = np.asarray(lane.process_burst(run, signal, config, channel, still_working))
            if estimates.size != row.size:
                raise RunError(f"detect_burst gave estimates of shape {estimates.shape}, not {row.shape}")
            row[:] = estimates.reshape(row.shape)
            continue
        if not len(row):
            continue
        if lane.detector.is_bound:
            lane.detector.reveal(channel, run.first)
        row[:], costs = lane.process(run.vectors, run.known, still_working)
        if costs is not None:
            evidence[lane.key] = costs
    return Estimates(run.first, run.sample, values, known, burst=run.burst), evidence


class Lane:
    """`key` names the lane's rank selection, and changes when that starts afresh.

    `settings` are those that were asked for. `schedule` holds the ranks for the coming symbols.
    It is None where the detector needs none. `users` is None unless the run names the wanted ones,
    and the lane serves them all.
    `is_announced` says that the rank controller has been given its selector.
    """

    def __init__(self, name: Any, detector: Detector, config: RunConfig) -> None:
        self.name, self._given = label(name), name
        self.users = (
            None if config.wanted is None or detector.link.user is not None else list(detector.wanted)
        )
        self.detector = detector
        self.key, self.is_announced = "", False
        self.schedule: np.ndarray | None = None
        self.settings = detector.settings.model_dump(exclude_unset=True)
        self.link = detector.link
        self._slice = 8

    def twin(self, setup: Setup, config: RunConfig) -> "Lane":
        """A fresh lane with the same detector and settings, on the link of `setup`."""
        choice = Choice(self._given, self.fitted(self.settings, setup.link))
        return Lane(self._given, build_detector(choice, setup, config), config)

    def fitted(self, settings: Mapping[str, Any], link: Link) -> Mapping[str, Any]:
        """The settings, with a fixed rank lowered to what a track with shorter vectors can have."""
        rank, is_free = str(settings.get("rank")), getattr(self.detector, "rank_may_exceed_length", False)
        if rank.isdecimal() and int(rank) > link.vector_length and not is_free:
            return {**settings, "rank": link.vector_length}
        return settings

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings. After an `InputError` nothing has changed."""
        settings = self.detector.settings.parse({**self.settings, **changes})
        self.detector.update(changes)
        self.settings = settings.model_dump(exclude_unset=True)

    def restart_selection(self, key: str, rank_delay: int) -> None:
        """The rank in use holds until the controller's first choice takes effect."""
        self.key, self.schedule, self.is_announced = key, None, False
        if (selector := self.detector.selector) is not None and rank_delay:
            # `sufficient` raises a scheduled rank by itself, as far as it must.
            first = selector.lowest if selector.rule == "sufficient" else self.detector.rank
            self.schedule = np.full(rank_delay + 1, first, np.int16)

    def process(
        self, vectors: np.ndarray, known: np.ndarray, still_working: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Estimates, and the evidence for the rank controller if it decides.

        A slow detector gets its input in short slices, so that it is not taken for a hung one.
        """
        results, start = [], 0
        while start < len(vectors):
            rows, began = slice(start, start + self._slice), time.perf_counter()
            if self.schedule is None:
                results.append((self.detector.process(vectors[rows], known[rows]), np.empty(0)))
            else:
                ranks = self.schedule[: len(vectors)][rows]
                results.append(self.detector.process_scheduled(vectors[rows], known[rows], ranks))
            done = len(results[-1][0])
            affordable = done * _SLICE_SECONDS / max(time.perf_counter() - began, 1e-6)
            self._slice = int(max(1, min(affordable, max(self._slice, 4 * done))))
            start += done
            still_working()
        estimates, evidence = (
            results[0] if len(results) == 1 else map(np.concatenate, zip(*results, strict=True))
        )
        if self.schedule is None:
            return estimates, None
        self.schedule = self.schedule[len(vectors) :]
        return estimates, evidence

    def process_burst(
        self, run: Vectors, signal: Signal, config: RunConfig, channel: Any, still_working: Callable[[], None]
    ) -> np.ndarray:
        """The signal drives fresh detectors like this lane's. The latest stays, to be shown."""
        kind = type(self.detector) if self.users is None else _detector_class(self._given, signal, config)

        def new_detector(link: Link | None = None, **defaults: Any) -> Detector:
            still_working()
            usable = {key: value for key, value in defaults.items() if key in kind.Settings.model_fields}
            settings = kind.Settings.parse(usable | self.settings, f"{self.name} setting")
            detector = make_for_users(kind, link or self.link, settings, self.users)
            if detector.is_bound:
                detector.reveal(channel, run.first)
            if detector.link.vector_length == self.link.vector_length:
                self.detector = detector
            return detector

        return signal.detect_burst(new_detector, run)

    def describe(self) -> dict[str, Any]:
        selector = self.detector.selector
        description = {
            "detector": self.name,
            "key": self.key,
            "rank": int(self.detector.rank),
            "rank_rule": selector and selector.rule,
            "rank_capped": self.detector.rank_capped,
            **self.detector.health()._asdict(),
        }
        if self.users is not None:
            healths = zip(self.users, self.detector.healths(), strict=True)
            description["users"] = [{"user": user, **health._asdict()} for user, health in healths]
        return description

    def savable(self) -> "Lane":
        """The lane for a checkpoint. A user's detector is set aside until `revive` has loaded its class."""
        if self.name in BUILT_IN:
            return self
        saved = copy.copy(self)
        vars(saved)["detector"] = None
        # One that holds something other than data restarts cold.
        with contextlib.suppress(StateError):
            vars(saved)["_frozen"] = freeze(self.detector)
        return saved

    def revive(self, setup: Setup, config: RunConfig) -> None:
        if self.detector is None:
            choice = Choice(self.name, self.settings)
            self.detector = build_detector(choice, setup._replace(link=self.link), config)
        if "_frozen" in vars(self):
            self.detector = thaw(*vars(self).pop("_frozen"))
