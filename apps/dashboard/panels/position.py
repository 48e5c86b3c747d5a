"""Where the satellites stand, whether to believe them, and where the fixes fall."""

from collections import deque
from typing import Any

import numpy as np

from apps.dashboard.brush import Brush
from apps.dashboard.colours import BLUE, DOTTED, FAINT, FAULT, GREEN, INK, MUTED, PAPER, Style
from apps.dashboard.panels.base import PlotPanel
from apps.dashboard.plot import Axis
from apps.dashboard.remote import Remote
from apps.dashboard.scales import SteadyLimits, round_up, ticks
from apps.dashboard.text import as_tip
from receiver.signals.front_end import Setup
from receiver.signals.gps.position.earth import Place, place_at

_ROUND = np.linspace(0, 2 * np.pi, 73)
_FIXES_KEPT = 600
_LEAST_METRES = 2.0


class _RoundPanel(PlotPanel):
    frames_apart = 12

    def _spans(self) -> tuple[float, float]:
        """How far each axis must reach for a circle of radius 1 to fit, and stay round."""
        width, height = max(self.plot.canvas.width(), 60), max(self.plot.canvas.height(), 60)
        return max(width / height, 1), max(height / width, 1)


class SkyPlotPanel(_RoundPanel):
    title = "Sky plot"
    explanation = (
        "Each satellite's direction, with the zenith in the middle and rings at 30° and 60° up. Its label is "
        "its PRN and its C/N0 in dB-Hz, which also sets its size. A filled one is used in the fix, and a red "
        "ring means that a counterfeit of it is heard."
    )

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self.satellites: list[dict[str, Any]] = []
        self.counterfeit: list[int] = []

    def refresh(self, setup: Setup) -> str | None:
        status, (across, up) = self.remote.status, self._spans()
        spoofing = status["spoofing"]
        self.satellites = [each for each in status["satellites"] if each["elevation_deg"] is not None]
        self.counterfeit = spoofing["prns"]
        if spoofing["suspected"]:
            self.note("spoofing suspected", FAULT, "spoofed")
        else:
            self.note("no sign of spoofing", GREEN, "no spoofing")
        reason = f"Spoofing is suspected: {spoofing['reason']}. " if spoofing["suspected"] else ""
        self.caption.setToolTip(as_tip(reason) if reason else "")
        self.plot.set_axes(Axis("", (-1.1 * across, 1.1 * across), {}), Axis("", (-1.1 * up, 1.1 * up), {}))
        return None if self.satellites else f"{reason}Directions come with the first fix"

    def draw(self, brush: Brush) -> None:
        brush.smooth()
        for radius, style in (
            (1, Style(MUTED)),
            (2 / 3, Style(FAINT, DOTTED)),
            (1 / 3, Style(FAINT, DOTTED)),
        ):
            brush.curve(radius * np.cos(_ROUND), radius * np.sin(_ROUND), style, 1)
        brush.label("N", brush.x_pixel(0), brush.y_pixel(1) - 8 * self.scale, MUTED, align=0.5)
        for each in self.satellites:
            place = (1 - each["elevation_deg"] / 90) * np.exp(1j * np.radians(90 - each["azimuth_deg"]))
            x, y, size = [place.real], [place.imag], int(np.clip((each["cn0_dbhz"] - 22) / 2, 4, 18))
            if each["prn"] in self.counterfeit:
                brush.marks(x, y, "o", FAULT, size + 7, PAPER)
            brush.marks(x, y, "o", BLUE if each["locked"] else FAINT, size, None if each["used"] else PAPER)
            top = brush.y_pixel(place.imag) + (size / 2 + 4) * self.scale
            text = f"{each['prn']}: {each['cn0_dbhz']:.0f}" if each["locked"] else f"{each['prn']}: lost"
            brush.label(text, brush.x_pixel(place.real), top, INK, align=0.5)


class FixesPanel(_RoundPanel):
    title = "Fixes"
    explanation = (
        f"The last {_FIXES_KEPT} fixes that this window has seen, about their median. The newest is ringed."
    )

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self.begin_run()

    def begin_run(self) -> None:
        self.fixes: deque[Place] = deque(maxlen=_FIXES_KEPT)
        self._offsets, self._reach = np.zeros((0, 3)), SteadyLimits()

    def refresh(self, setup: Setup) -> str | None:
        fix, trouble = self.remote.status["position"], self.remote.status["no_fix"]
        if fix is None:
            self.begin_run()
            self.note("")
            return f"No position: {trouble}" if trouble else "No position yet"
        place = place_at(fix["latitude_deg"], fix["longitude_deg"], fix["height_m"])
        if not self.fixes or (place.position != self.fixes[-1].position).any():
            self.fixes.append(place)
        positions = np.array([each.position for each in self.fixes])
        self._offsets = (positions - np.median(positions, axis=0)) @ place.axes.T
        reach = self._reach.fit(0, round_up(max(1.15 * np.abs(self._offsets[:, :2]).max(), _LEAST_METRES)))[1]
        spans = zip(("east (m)", "north (m)"), (reach * span for span in self._spans()), strict=True)
        self.plot.set_axes(*(Axis(name, (-span, span), ticks(-span, span)) for name, span in spans))
        where = f"{fix['latitude_deg']:.5f}°, {fix['longitude_deg']:.5f}°"
        if trouble:
            self.note(f"no new fix: {trouble}", FAULT, "no new fix")
        else:
            self.note(f"{where}, {fix['height_m']:.0f} m", MUTED, where)
        return None

    def draw(self, brush: Brush) -> None:
        east, north, _ = self._offsets.T
        brush.marks(east[-1:], north[-1:], "o", INK, 12, PAPER)
        brush.dots(east, north, BLUE, 4)
