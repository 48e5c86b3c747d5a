"""A chart that scrolls with time, marked with the run's events."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QPainter, QPixmap

from apps.dashboard.brush import Brush, Limits
from apps.dashboard.colours import DOTTED, FAULT, INK, MUTED, Style
from apps.dashboard.panels.base import PlotPanel
from apps.dashboard.plot import Axis
from apps.dashboard.remote import Remote, describe_changes
from apps.dashboard.scales import ticks
from apps.dashboard.timeline import Timeline
from receiver.files.text import printable

_LABEL_ROWS = 2
_LONGEST_SLIDE = 12
_LONGEST_LABEL = 36


class StripChart(PlotPanel):
    """`draw_history` paints a layer when there is news. In the frames between, that layer only slides."""

    frames_apart = 4

    def __init__(self, remote: Remote, timeline: Timeline) -> None:
        super().__init__(remote)
        self.timeline = timeline
        self._span = self._now = self._layer_now = 0.0
        self._layer = QPixmap()
        self._layer_of: tuple[Any, ...] = ()

    def advance(self, due: bool) -> None:
        timeline = self.timeline
        if timeline.span != self._span:
            self._span, self._shown, due = timeline.span, None, True
        super().advance(due)
        if timeline.now != self._now:
            self._now = timeline.now
            self.plot.canvas.update()

    def draw(self, brush: Brush) -> None:
        canvas = self.plot.canvas
        density = canvas.devicePixelRatioF()
        slide = brush.x_pixel(self.seconds(self._layer_now)) - brush.width
        subject = (self.refreshes, canvas.size(), density)
        if subject != self._layer_of or abs(slide) > _LONGEST_SLIDE:
            self._layer_of, self._layer_now, slide = subject, self.timeline.now, 0
            self._layer = QPixmap(canvas.size() * density)
            self._layer.setDevicePixelRatio(density)
            self._layer.fill(Qt.GlobalColor.transparent)
            with QPainter(self._layer) as painter:
                self.draw_history(
                    Brush(
                        painter, QRectF(canvas.rect()), canvas.x_axis.limits, canvas.y_axis.limits, self.scale
                    )
                )
        brush.painter.drawPixmap(QPointF(round(slide * density) / density, 0), self._layer)

    def draw_history(self, brush: Brush) -> None:
        raise NotImplementedError

    def time_axis(self) -> Axis:
        span = self.timeline.span
        # Fresh starts are detected as bursts are, but leave no silence out.
        has_gaps = self.remote.status["in_bursts"] and "learning_curve" not in self.remote.status
        kind = "time within bursts," if has_gaps else "signal time"
        return Axis(f"{kind} from now (s)", (-span, 0), ticks(-span, 0))

    def seconds(self, symbols: Any) -> Any:
        return (symbols - self.timeline.now) / self.timeline.symbol_rate

    def spans(self, starts: np.ndarray, ends: np.ndarray) -> list[Limits]:
        return list(zip(self.seconds(starts).tolist(), self.seconds(ends).tolist(), strict=True))

    def draw_events(self, brush: Brush, labelled: bool) -> None:
        """Newer events get their labels first; one that has no room keeps only its line."""
        labels = []
        for event in reversed(self.remote.history.events):
            if (x := self.seconds(event["symbol"])) < -self.timeline.span:
                break
            text, style = _describe(event)
            brush.upright(x, style)
            labels.append((text, brush.x_pixel(x) + 1, style.colour))
        taken: list[Any] = []
        for text, left, colour in labels[:20] if labelled else ():
            for top in (row * 15 * self.scale for row in range(_LABEL_ROWS)):
                box = brush.label_box(text, left, top)
                if not any(box.intersects(other) for other in taken):
                    taken.append(brush.label(text, left, top, colour))
                    break


def _describe(event: dict[str, Any]) -> tuple[str, Style]:
    match event["event"]:
        case "swap":
            text, style = f"swap to {event['detector']}", Style(INK)
        case "set":
            text, style = describe_changes(event["changes"]), Style(MUTED, DOTTED)
        case "loop" if event.get("sought"):
            text, style = "seek", Style(MUTED, DOTTED)
        case "track":
            text, style = f"track {event['key']}", Style(INK, DOTTED)
        case "gap":
            text, style = "gap", Style(FAULT, DOTTED)
        case other:
            text, style = other, Style(MUTED, DOTTED)
    return printable(text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"), style
