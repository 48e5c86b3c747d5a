"""A filter's beam pattern, for a line of antennas."""

import math

import numpy as np

from apps.dashboard.brush import Brush
from apps.dashboard.colours import BLUE, DASHED, FAULT, GREEN, MUTED, PAPER, Style, style_of
from apps.dashboard.legend import Key
from apps.dashboard.panels.directions import ANGLE_AXIS, SteerablePanel
from apps.dashboard.plot import Axis
from apps.dashboard.run_state import Jammer
from apps.dashboard.scales import SteadyLimits, ticks
from receiver.array.pattern import beam_pattern
from receiver.signals.front_end import Setup

_ANGLES = np.linspace(0, 180, 181)
_DEEPEST_DB = -80


class BeamPanel(SteerablePanel):
    title = "Beam pattern"
    explanation = (
        "The output power that a wideband source would cause from each direction: the power patterns of "
        "all the filter's taps, summed. A jammer falls in a null. Other users need not, since their codes "
        "set them apart too."
    )
    frames_apart = 2

    def begin_run(self) -> None:
        self._limits = SteadyLimits()

    def direction_at(self, x: float, y: float) -> dict[str, float]:
        return {"angle": min(max(x, 0.0), 180.0)}

    def distance(self, jammer: Jammer, x: float, y: float) -> float:
        return abs(_folded(jammer.angle) - x)

    def refresh(self, setup: Setup) -> str | None:
        self.name_filter(shown := self.filter)
        # A null is narrower than the grid, so the jammers' own angles are added to it.
        self.angles = np.sort(np.append(_ANGLES, [_folded(jammer.angle) for jammer in self.remote.jammers]))
        self.gain_db = (
            beam_pattern(self.taps(shown), shown.info.channels, self.angles) if shown else np.zeros(1)
        )
        floor, _ = self._limits.fit(max(_DEEPEST_DB, 10 * math.floor(self.gain_db.min() / 10 - 0.25)), 0)
        self.plot.set_axes(ANGLE_AXIS, Axis("gain (dB)", (floor, -0.14 * floor), ticks(floor, 0)))
        keys = [Key("wanted paths", Style(GREEN), "o"), Key("other users", Style(MUTED), "t1")]
        self.legend.set_keys(keys if self.paths["wanted"] else [])
        if "bursts" in self.remote.status and not self.of_stage:
            self.note("whitened: not true directions", FAULT)
        elif self.remote.emulated:
            self.invite()
        else:
            self.note("uncalibrated; half-wave line assumed", FAULT)
        return None if shown else "Waiting for the weights"

    def draw(self, brush: Brush) -> None:
        colour = BLUE if self.of_stage else style_of(self.remote.status["detector"]).colour
        floor, top = self.plot.canvas.y_axis.limits
        brush.fill_below(self.angles, self.gain_db, colour)
        others = [path["angle"] for path in self.paths["others"]]
        brush.marks(others, 0.97 * floor, "t1", MUTED, 7)
        for path in self.paths["wanted"]:
            brush.upright(path["angle"], Style(GREEN))
        brush.curve(self.angles, self.gain_db, Style(colour))
        for path in self.paths["wanted"]:
            size = round(min(max(12 + path["power_db"] / 2.5, 5), 14))
            gain = np.interp(path["angle"], self.angles, self.gain_db)
            brush.marks([path["angle"]], [gain], "o", PAPER, size, GREEN)
        for jammer in self.remote.jammers:
            angle = _folded(jammer.angle)
            brush.curve([angle, angle], [floor, top], Style(FAULT, DASHED))
            brush.marks([angle], [0.55 * top], "d", PAPER, 18, FAULT)
            side, text = int(angle > 90), f"{self.jammer_label(jammer)} at {angle:.0f}°"
            brush.label(text, brush.x_pixel(angle) + (10 - 20 * side) * self.scale, 0, FAULT, align=side)


def _folded(angle: float) -> float:
    """A line cannot tell its two sides apart."""
    return abs((angle + 180) % 360 - 180)
