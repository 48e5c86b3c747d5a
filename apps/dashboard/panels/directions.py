"""What the views of the array share: whose weights they show, and the jammers on them."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt

from apps.dashboard.colours import BLUE
from apps.dashboard.panels.base import PlotPanel
from apps.dashboard.plot import Axis
from apps.dashboard.remote import FIRST_JAMMER_DB, Remote
from apps.dashboard.run_state import Filter, Jammer
from apps.dashboard.scales import ticks

ANGLE_AXIS = Axis("angle from the array's axis (deg)", (0, 180), {x: str(x) for x in range(0, 181, 30)})


class ArrayPanel(PlotPanel):
    """It shows the active detector's filter, or with `of_stage` that of the stage which makes nulls."""

    def __init__(self, remote: Remote, of_stage: bool = False) -> None:
        super().__init__(remote)
        self.of_stage = of_stage

    @property
    def filter(self) -> Filter | None:
        """None until there are weights to draw."""
        remote, weights = self.remote, self.remote.watch["weights"]
        own = remote.setup and weights is not None and Filter("", weights, remote.setup.info)
        shown = remote.nulling if self.of_stage else own
        return shown if shown and np.any(shown.weights) and np.isfinite(shown.weights).all() else None

    def taps(self, shown: Filter) -> np.ndarray:
        """What to draw.

        One filter has nulls where nobody is, so a stage may give a set that has no others.
        """
        view = self.remote.watch["stages"][shown.owner]["view"] if self.of_stage else {}
        return np.asarray(view.get("nulls", shown.weights))

    @property
    def paths(self) -> dict[str, Any]:
        """The true directions, which only the emulator knows. Its wanted paths are those of user 0."""
        users = self.remote.users
        directions = self.remote.watch["directions"] if not users or users[0]["user"] == 0 else None
        return {"wanted": [], "others": [], **(directions or {})}

    def name_filter(self, shown: Filter | None) -> None:
        """A stage has changed what reaches the detector, and only the first user's filter is sent."""
        users, text = self.remote.users, self.title
        if self.of_stage:
            text = f"Nulls of {shown.owner}" if shown else "Nulls"
        elif self.remote.status["in_bursts"]:
            text += ", latest"
        elif self.remote.watch["stages"]:
            text += ", detector alone"
        elif len(users) > 1:
            text += f", user {users[0]['user']}"
        self.heading.setText(text)

    def jammer_label(self, jammer: Jammer) -> str:
        kind = jammer.kind or ("jammer" if self.remote.emulated else "synthetic jammer")
        return f"{kind} {jammer.power_db:+g} dB"


class SteerablePanel(ArrayPanel):
    """A press on its plot brings the nearest jammer there, or a new one if there is none. A drag moves it."""

    def __init__(self, remote: Remote, of_stage: bool = False) -> None:
        super().__init__(remote, of_stage)
        self._held = "jammer"
        self.plot.canvas.setCursor(Qt.CursorShape.PointingHandCursor)
        self.plot.canvas.pressed.connect(self._take_jammer)
        self.plot.canvas.dragged.connect(self._move_jammer)

    def direction_at(self, x: float, y: float) -> dict[str, float]:
        """A jammer's settings, by the ends of their names, for this point of the plot."""
        raise NotImplementedError

    def distance(self, jammer: Jammer, x: float, y: float) -> float:
        raise NotImplementedError

    def invite(self) -> None:
        if "jammer_db" not in self.remote.watch["source_settings"]:
            self.note("")
        else:
            self.note("drag a jammer" if self.remote.jammers else "click to add a jammer", BLUE)

    def _take_jammer(self, x: float, y: float) -> None:
        nearest = sorted(self.remote.jammers, key=lambda jammer: self.distance(jammer, x, y))
        self._held = nearest[0].name if nearest else "jammer"

    def _move_jammer(self, x: float, y: float) -> None:
        settings, power = self.remote.watch.get("source_settings", {}), f"{self._held}_db"
        if self.plot.canvas.message or not self.remote.takes_changes or power not in settings:
            return
        changes = {
            f"{self._held}_{key}": float(round(value)) for key, value in self.direction_at(x, y).items()
        }
        if settings[power] is None:
            changes[power] = FIRST_JAMMER_DB
        self.remote.set({key: value for key, value in changes.items() if key in settings})
        self.plot.canvas.update()


def gain_axis(floor_db: float) -> Axis:
    return Axis("gain (dB)", (floor_db, 0), ticks(floor_db, 0, 4))
