"""The paper's DS-CDMA uplink as a signal. The stream's `description` says which link it is."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from receiver.errors import InputError
from receiver.link.description import LinkDescription
from receiver.settings import Settings, setting
from receiver.signals.base import Listing, Signal
from receiver.signals.cdma.bursts import meter as bursts
from receiver.signals.cdma.bursts.prior import prior_vectors
from receiver.signals.cdma.emulator.presets import PRESETS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.uplink.users import user_keys
from receiver.signals.emulation import Emulation
from receiver.signals.fresh_starts import LearningMeter, WholeFrames
from receiver.signals.front_end import FrontEnd, Setup, Vectors
from receiver.signals.meter import Meter
from receiver.signals.tracks import TrackFrontEnd
from receiver.stream import StreamInfo

if TYPE_CHECKING:
    from receiver.detectors.core.base import Detector


class CdmaSettings(Settings):
    fresh_starts: bool = setting(False, "Give each frame a fresh detector, and report the learning curve")
    cancel: bool = setting(True, "Where each user is a track, subtract the others before its detectors")


class Cdma(Signal):
    Settings = CdmaSettings
    settings = CdmaSettings()
    Scenario = Scenario
    presets = PRESETS
    compare = ("jio-paths", "mmse")

    @staticmethod
    def load_link(path: Any) -> LinkDescription:
        from receiver.signals.cdma.link_file import load_link

        return load_link(path)

    def front_end(self, info: StreamInfo) -> FrontEnd | TrackFrontEnd:
        from receiver.signals.cdma import front_ends

        description = info.description
        assert description is not None, "the assembly refuses a stream without one"
        if not self.settings.fresh_starts:
            users = range(len(description.codes)) if isinstance(self.wanted, str) else self.wanted
            jointly = "multiuser" in self.detectors
            return front_ends.for_users(description, info, users, jointly, self.settings.cancel)
        if description.bursts:
            raise InputError("fresh_starts is for frames that follow each other; bursts always start afresh")
        if front_ends.needs_tracks(description, info):
            raise InputError("fresh_starts needs users of short codes who share one timing")
        return WholeFrames(front_ends.one_timing(description, info), info.sample_rate)

    def report_keys(self, report: Mapping[str, Any]) -> dict[str, Any]:
        return user_keys(report)

    def meter(self, setup: Setup) -> Meter:
        if self.settings.fresh_starts:
            return LearningMeter(setup)
        description = setup.info.description
        return bursts.BurstMeter(setup) if description is not None and description.bursts else Meter(setup)

    def detect_burst(self, new_detector: Callable[..., "Detector"], burst: Vectors) -> np.ndarray:
        if self.settings.fresh_starts:
            return super().detect_burst(new_detector, burst)
        return new_detector(loading=prior_vectors(burst.vectors.shape[1])).process(burst.vectors, burst.known)

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        return bursts.summary(report) if "bursts" in report else []

    def listing(self, report: Mapping[str, Any]) -> Listing | None:
        return bursts.listing(report) if "bursts" in report else None

    def emulator(self, scenario: Any, seed: int) -> Emulation:
        from receiver.signals.cdma.emulator.emulation import CdmaEmulation

        return CdmaEmulation(scenario, seed)

    def has_true_channel(self, scenario: Any) -> bool:
        return not scenario.impaired

    def headline(self, report: Mapping[str, Any], setup: Setup) -> list[str]:
        return [
            f"{setup.link.modulation.upper()}, {setup.link.gain} chip{'s' * (setup.link.gain != 1)} a symbol"
        ]
