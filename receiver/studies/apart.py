"""A Monte Carlo run whose users are transmitters of their own, so that each has a track."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.detectors.core.registry import make_detector
from receiver.link.shape import Link
from receiver.metrics.sent import transmitted_index
from receiver.signals.cdma.emulator.apart import LATEST_START
from receiver.signals.cdma.emulator.emulation import CdmaEmulation
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.uplink.front_end import UplinkFrontEnd
from receiver.signals.tracks import TrackItem, TrackRun, TrackStart

# Symbols sent past the end of a run, and the share more that motion may take.
_RUN_OUT, _SLOWEST = 64, 1.02


class RunApart:
    """`sent` is (symbols, users): the labels of each user's first symbols, whenever it begins.

    A study compares detectors, so the users are cancelled only for `multiuser`.
    """

    def __init__(self, scenario: Scenario, seed: int, symbols: int, wanted: str | Sequence[int] | None):
        self._emulation = emulation = CdmaEmulation(scenario, seed)
        self.modulation = scenario.modulation
        known = min(scenario.known_users or scenario.users, scenario.users)
        self._users = list(range(known) if isinstance(wanted, str) else wanted or [0])
        late = (
            scenario.own_clocks * min(scenario.frame_symbols, LATEST_START)
            + scenario.start_delay / scenario.gain
        )
        length = round(_SLOWEST * (max(symbols, scenario.training_symbols) + late)) + _RUN_OUT
        self._samples, labels = emulation.emit(length + scenario.delay_span)
        assert isinstance(labels, dict)
        self._labels = [labels[str(user)] for user in self._users]
        self.sent = np.stack([each.values[:symbols] for each in self._labels], axis=1)
        self._items: dict[bool, list[TrackItem]] = {}

    def detect(self, name: str, settings: dict[str, Any]) -> tuple[np.ndarray, float, int]:
        """Estimates in the shape of `sent`, 0 where missed; the detectors' seconds; and the last rank."""
        estimates, seconds, rank = np.zeros(self.sent.shape, np.complex128), 0.0, 0
        scenario, detectors = self._emulation.scenario, {}
        for item in self._tracks(name == "multiuser"):
            if isinstance(item, TrackStart):
                assert isinstance(item.link, Link)
                detectors[item.key] = make_detector(name, item.link, **settings)
            elif isinstance(item, TrackRun):
                run, column, began = item.vectors, self._users.index(int(item.key)), time.thread_time()
                values = detectors[item.key].process(run.vectors, run.known)
                seconds, rank = seconds + time.thread_time() - began, detectors[item.key].rank
                on_air = (run.sample - self._labels[column].sample) / (
                    scenario.gain * scenario.samples_per_chip
                )
                rows = transmitted_index(run.first, on_air, scenario.frame_symbols) + np.arange(len(values))
                kept = (rows >= 0) & (rows < len(estimates)) & (run.first >= 0)
                estimates[rows[kept], column] = values[kept]
        return estimates, seconds, rank

    def _tracks(self, cancels: bool) -> list[TrackItem]:
        if cancels not in self._items:
            info = self._emulation.info
            assert info.description is not None
            front_end = UplinkFrontEnd(info.description, info, self._users, cancels)
            self._items[cancels] = front_end.push(0, self._samples) + front_end.drain()
        return self._items[cancels]
