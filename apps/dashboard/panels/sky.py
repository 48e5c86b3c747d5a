"""A filter's pattern over the sky, for an array whose antenna positions are known."""

import math

import numpy as np
from qtpy.QtGui import QImage

from apps.dashboard.brush import Brush
from apps.dashboard.colours import DOTTED, FAULT, INK, MUTED, PAPER, Style
from apps.dashboard.panels.directions import SteerablePanel, gain_axis
from apps.dashboard.plot import Axis
from apps.dashboard.remote import Remote
from apps.dashboard.run_state import Jammer
from apps.dashboard.shading import BAR_PIXELS, draw_colour_bar, shaded
from receiver.array.pattern import SPEED_OF_LIGHT, direction, sky_pattern
from receiver.signals.front_end import Setup

_FLOOR_DB = -30
_FLAT_DB = -0.5
_POINTS = 121
_COMPASS, _SCALE_PIXELS = {0: "N", 90: "E", 180: "S", 270: "W"}, 20
_ROUND = np.linspace(0, 2 * np.pi, 73)


class SkyPanel(SteerablePanel):
    title = "Sky pattern"
    explanation = (
        "The output power that a wideband source would cause from each point of the sky, seen from above "
        "with the zenith in the middle and rings at 30° and 60° up. Without a calibration, each receiver "
        "adds its own unknown phase, so the lobes do not point where the sources are."
    )
    frames_apart = 8

    def __init__(self, remote: Remote, of_stage: bool = False) -> None:
        super().__init__(remote, of_stage)
        self._image = QImage()
        self._calibrated = self._is_flat = False
        self.plot.plotItem.vb.geometryChanged.connect(self._keep_round)

    def direction_at(self, x: float, y: float) -> dict[str, float]:
        elevation = math.acos(min(math.hypot(x, y), 1.0))
        return {"angle": math.degrees(math.atan2(x, y)) % 360, "elevation": math.degrees(elevation)}

    def distance(self, jammer: Jammer, x: float, y: float) -> float:
        return math.dist(direction(jammer.angle, jammer.elevation)[:2], (x, y))

    def refresh(self, setup: Setup) -> str | None:
        self._keep_round()
        self.name_filter(shown := self.filter)
        if shown is None or shown.info.geometry is None:
            return "Waiting for the weights"
        if not (carrier_hz := shown.info.centre_hz or self.remote.watch["carrier_hz"]):
            return "The source does not say its carrier frequency, so the wavelength is unknown (--centre-hz)"
        pattern = sky_pattern(self.taps(shown), shown.info.geometry, SPEED_OF_LIGHT / carrier_hz, _POINTS)
        self._image, self._calibrated = shaded(pattern.gain_db, _FLOOR_DB), pattern.calibrated
        self._is_flat = bool(np.nanmin(pattern.gain_db) > _FLAT_DB)
        self.invite()
        return None

    def draw(self, brush: Brush) -> None:
        brush.picture(self._image, (-1, 1), (-1, 1), smooth=True)
        draw_colour_bar(brush)
        brush.smooth()
        brush.curve(np.cos(_ROUND), np.sin(_ROUND), Style(MUTED))
        for radius in np.cos(np.radians([30, 60])):
            brush.curve(radius * np.cos(_ROUND), radius * np.sin(_ROUND), Style(PAPER, DOTTED), 1)
        self._draw_azimuths(brush)
        if self._is_flat:
            brush.label("no nulls: every direction passes", 2, 0)
        elif not self._calibrated:
            brush.label("uncalibrated: directions are not true", 2, 0, FAULT)
        for source in self.paths.get("satellites", ()):
            east, north, _ = direction(source["azimuth"], source["elevation"])
            brush.marks([east], [north], "o", INK, 7, PAPER)
            brush.label(str(source["prn"]), brush.x_pixel(east) + 5 * self.scale, brush.y_pixel(north) - 7)
        for jammer in self.remote.jammers:
            east, north, _ = direction(jammer.angle, jammer.elevation)
            brush.marks([east], [north], "d", PAPER, 14, FAULT)
            # Towards the edge of the plot, where it hides least of the null.
            top = brush.y_pixel(north) + (9 if north < 0 else -24) * self.scale
            brush.label(self.jammer_label(jammer), brush.x_pixel(east), top, FAULT, align=0.5)

    def _draw_azimuths(self, brush: Brush) -> None:
        for azimuth in range(0, 360, 30):
            east, north, _ = direction(azimuth, 0)
            brush.curve([east, 1.05 * east], [north, 1.05 * north], Style(MUTED), 1)
            x, y = (
                brush.x_pixel(east) + 5 * east * self.scale,
                brush.y_pixel(north) - (11 * north + 8) * self.scale,
            )
            brush.label(
                _COMPASS.get(azimuth, f"{azimuth}°"),
                x + 3 * east * self.scale,
                y,
                MUTED,
                align=(1 - east) / 2,
            )

    def _keep_round(self) -> None:
        """Both axes have one scale, with room for the azimuths, the colour bar and a line of text."""
        width, height = (
            max(size / self.scale, 60) for size in (self.plot.canvas.width(), self.plot.canvas.height())
        )
        radius = (
            max(min(width - BAR_PIXELS - 2 * _SCALE_PIXELS - 20, height - 2 * _SCALE_PIXELS - 16), 20) / 2
        )
        across, below = (width - BAR_PIXELS) / 2 / radius, (height - 16) / 2 / radius
        self.plot.set_axes(
            Axis("azimuth, clockwise from north", (-across, across + BAR_PIXELS / radius), {}),
            Axis("", (-below, below + 16 / radius), {}),
            gain_axis(_FLOOR_DB),
        )
