"""Power by frequency and time, before the stages or after them."""

import math

import numpy as np
from qtpy.QtGui import QImage

from apps.dashboard.brush import Brush
from apps.dashboard.colours import PAPER, Style
from apps.dashboard.panels.base import PlotPanel
from apps.dashboard.panels.spectrum import frequency_axis
from apps.dashboard.plot import Axis
from apps.dashboard.remote import Remote
from apps.dashboard.scales import SteadyLimits, ticks
from apps.dashboard.shading import BAR_PIXELS, draw_colour_bar, shaded
from apps.dashboard.waterfall import Waterfall
from receiver.signals.front_end import Setup

_LEAST_RANGE_DB, _MOST_RANGE_DB = 20, 80


class WaterfallPanel(PlotPanel):
    title = "Waterfall"
    explanation = (
        "Power density by frequency and time, on the first two antennas. A short recording is shown whole, "
        "with a line where it is playing. The pictures before and after the stages share one colour scale."
    )

    def __init__(self, remote: Remote, after_stages: bool) -> None:
        super().__init__(remote)
        self.image = QImage()
        self._after_stages = after_stages
        self._cursor: float | None = None
        self.begin_run()

    def begin_run(self) -> None:
        self._limits, self._span = SteadyLimits(), 0.0
        self._painted: object = None
        self._range_db, self._ranged = (0.0, 1.0), -1

    def refresh(self, setup: Setup) -> str | None:
        pair, stages = self.remote.before_and_after, list(self.remote.watch["stages"])
        self.waterfall = waterfall = pair[-self._after_stages]
        names = stages[0] if len(stages) == 1 else "the stages"
        self.heading.setText(
            f"{'After' if self._after_stages else 'Before'} {names}" if stages else self.title
        )
        if not waterfall.rows_seen:
            return "Waiting for samples" if self.remote.streaming else "Too few samples for a spectrum"
        if (seen := sum(each.rows_seen for each in pair)) != self._ranged:
            self._ranged, self._range_db = seen, self._limits.fit(*_colour_range(pair))
        if (waterfall.rows_seen, self._range_db) != self._painted:
            self._painted = waterfall.rows_seen, self._range_db
            self.image = shaded(waterfall.picture_db[::-1], *self._range_db)
        self._set_axes(waterfall)
        reports = self.remote.status["stages"].values() if self._after_stages else ()
        removed = [report["removed_db"] for report in reports if "removed_db" in report]
        self.note(
            "; ".join(report["summary"] for report in reports if report.get("summary")),
            brief=f"Removed {sum(removed):.1f} dB of interference" if removed else "",
        )
        playback = waterfall.is_whole and self.remote.streaming and self.remote.watch["playback"]
        self._cursor = self._span * playback["position"] / playback["length"] if playback else None
        return None

    def draw(self, brush: Brush) -> None:
        brush.picture(self.image, self._across, (self._span, 0), smooth=True)
        draw_colour_bar(brush)
        if self._cursor is not None:
            brush.curve(self._across, [self._cursor] * 2, Style(PAPER), 1)

    def _set_axes(self, waterfall: Waterfall) -> None:
        width = max(self.plot.canvas.width(), 60) / self.scale
        across, _ = frequency_axis(waterfall.band, width)
        left, right = self._across = across.limits
        factor, unit = (1e3, "ms") if waterfall.seconds < 1 else (1.0, "s")
        # The pace of the rows wavers, and the axis must not.
        if not 0.97 < self._span / (factor * waterfall.seconds) < 1.03:
            self._span = factor * waterfall.seconds
        self.plot.set_axes(
            across._replace(limits=(left, right + (right - left) * (BAR_PIXELS + 4) / width)),
            Axis(
                f"{'time' if waterfall.is_whole else 'age'} ({unit})",
                (self._span, 0),
                ticks(0, self._span, 7),
            ),
            Axis("power (dB/Hz)", self._range_db, ticks(*self._range_db)),
        )


def _colour_range(waterfalls: list[Waterfall]) -> tuple[float, float]:
    """From a little under the quietest picture's noise, to the loudest one's peaks."""
    lows, highs = [], []
    for waterfall in waterfalls:
        if len(values := (rows := waterfall.density_db[::4])[np.isfinite(rows)]):
            lows.append(float(np.percentile(values[::7], 20)))
            highs.append(float(values.max()))
    high = 5 * math.ceil(max(highs, default=0) / 5)
    low = max(5 * math.floor(min(lows, default=0) / 5 - 0.6), high - _MOST_RANGE_DB)
    return low, max(high, low + _LEAST_RANGE_DB)
