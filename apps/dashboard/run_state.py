"""The dashboard's copy of a run, and what the panels read from it."""

from typing import Any, NamedTuple

import numpy as np

from apps.dashboard.history import History
from apps.dashboard.waterfall import Waterfall
from receiver.emulator.jammer import ELEVATION_DEG
from receiver.signals.front_end import Setup
from receiver.stream import StreamInfo


class Filter(NamedTuple):
    """`weights` combine the antennas of the stream that `info` describes."""

    owner: str
    weights: np.ndarray
    info: StreamInfo


class Jammer(NamedTuple):
    """Its settings' names begin with `name`. The angles are in degrees."""

    name: str
    kind: str
    power_db: float
    angle: float
    elevation: float


class RunState:
    """`watch` and `description` are the run's latest answers to the commands of those names.

    `infos` and `waterfalls` describe what leaves the source and each stage. `user` is the place, among the
    wanted users, of the one that the charts show.
    """

    def __init__(self) -> None:
        self.watch: dict[str, Any] = {}
        self.description: dict[str, Any] = {}
        self.setup: Setup | None = None
        self.history = History()
        self.infos: dict[str, StreamInfo] = {}
        self.waterfalls: dict[str, Waterfall] = {}
        self.user = 0
        self._changes_sent: dict[str, Any] = {}
        self._changes_queued: dict[str, Any] = {}

    @property
    def status(self) -> dict[str, Any]:
        return self.watch.get("status", {})

    @property
    def emulated(self) -> bool:
        return "scenario" in self.status

    @property
    def detects(self) -> bool:
        return bool(self.watch.get("detects"))

    @property
    def counts_errors(self) -> bool:
        """Whether what was sent is known."""
        return self.emulated and (self.status["bits"] is not None or self.history.has_bits)

    @property
    def users(self) -> list[dict[str, Any]]:
        """The active detector's own figures for each wanted user."""
        own = self.status["by_detector"][-1].get("users", ()) if self.status.get("by_detector") else ()
        return [user | figures for user, figures in zip(self.status.get("users", ()), own, strict=False)]

    @property
    def user_name(self) -> str:
        """The opening of a caption, where there are several users."""
        return f"user {self.users[self.user]['user']}: " if len(self.users) > 1 else ""

    @property
    def lanes(self) -> list[dict[str, Any]]:
        """Each detector's own totals for the user shown, the active one first. None predates a swap."""
        if not self.status.get("by_detector"):
            return []
        lanes = [self.status | self.status["by_detector"][-1], *self.status["compared"].values()]
        return [lane | lane["users"][self.user] if "users" in lane else lane for lane in lanes]

    @property
    def before_and_after(self) -> list[Waterfall]:
        """The source's waterfall, and the last stage's if there are stages."""
        first, *others = self.waterfalls.values()
        return [first, *others[-1:]]

    @property
    def nulling(self) -> Filter | None:
        """The first stage that shows weights over several antennas."""
        for (name, stage), info in zip(self.watch["stages"].items(), self.infos.values(), strict=False):
            weights = (stage["view"] or {}).get("weights")
            if weights is not None and info.channels > 1 and np.size(weights) % info.channels == 0:
                return Filter(name, np.asarray(weights), info)
        return None

    @property
    def scanning(self) -> str | None:
        """The first stage that lists emitters."""
        reports = self.status.get("stages", {})
        return next((name for name in self.watch["stages"] if "emitters" in reports.get(name, ())), None)

    @property
    def jammers(self) -> list[Jammer]:
        """Those that are on, where they are now; during a drag, where the pointer has asked for them."""
        directions, synthetic = self.watch["directions"] or {}, self.status["synthetic_jammer"]
        first = synthetic["angle"] if synthetic else directions.get("jammer")
        angles = {each["name"]: each["azimuth"] for each in directions.get("jammers", ())} or {
            "jammer": first
        }
        asked = {key: value for key, value in self.pending.items() if isinstance(value, float)}
        values = self.watch["source_settings"] | {f"{name}_angle": at for name, at in angles.items()} | asked
        return [
            Jammer(
                name,
                values.get(f"{name}_kind", ""),
                power,
                angle,
                values.get(f"{name}_elevation", ELEVATION_DEG),
            )
            for name in angles
            if (power := values.get(f"{name}_db")) is not None
            and (angle := values[f"{name}_angle"]) is not None
        ]

    @property
    def pending(self) -> dict[str, Any]:
        """Settings that the user has changed and the run has yet to confirm."""
        return self._changes_sent | self._changes_queued
