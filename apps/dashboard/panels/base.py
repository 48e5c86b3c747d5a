"""What the panels share: a card with a title, and a plot that is redrawn only when it is due."""

from typing import ClassVar

from qtpy.QtCore import Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from apps.dashboard.brush import Brush
from apps.dashboard.colours import BORDER, MUTED, PAPER
from apps.dashboard.legend import Legend
from apps.dashboard.plot import NO_AXIS, Plot
from apps.dashboard.remote import Remote
from apps.dashboard.text import RIGHT, Line, as_tip, font, plain_label
from receiver.signals.front_end import Setup


class Card(QWidget):
    def paintEvent(self, _: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(BORDER))
            painter.setBrush(QColor(PAPER))
            painter.drawRect(self.rect().adjusted(0, 0, -1, -1))


class Panel(Card):
    """`show_news` is called when the run has some, every `frames_apart` frames at most.

    `explanation` is the title's tool tip. `enlarged` asks for the whole window, on a double click.
    """

    title: ClassVar[str]
    explanation: ClassVar[str]
    frames_apart: ClassVar[int] = 1
    enlarged = Signal()

    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self.remote, self.scale = remote, 1.0
        self.heading = plain_label(self.title, bold=True)
        self.heading.setToolTip(as_tip(f"{self.explanation} Double-click the title to enlarge the panel."))
        self.caption = Line(font(11), RIGHT)
        top = QHBoxLayout()
        top.setContentsMargins(5, 0, 5, 0)
        top.setSpacing(10)
        top.addWidget(self.heading)
        top.addWidget(self.caption, 1)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(3, 4, 3, 2)
        self.column.setSpacing(0)
        self.column.addLayout(top)
        self._shown: object = None

    def advance(self, due: bool) -> None:
        """Called for every frame."""
        if self._shown is None or (due and self._shown is not self.remote.watch):
            self._shown = self.remote.watch
            self.show_news()

    def show_news(self) -> None:
        raise NotImplementedError

    def set_scale(self, scale: float) -> None:
        """Text and marks at `scale` times their usual size. The panel is about to be shown."""
        self.scale, self._shown = scale, None
        self.heading.setFont(font(round(12 * scale), bold=True))
        self.caption.setFont(font(round(11 * scale)))
        self.caption.updateGeometry()

    def note(self, text: str, colour: str = MUTED, brief: str = "") -> None:
        self.caption.say(text, colour, brief)

    def mouseDoubleClickEvent(self, _: QMouseEvent | None) -> None:
        self.enlarged.emit()


class PlotPanel(Panel):
    """`refresh` turns the run's news into axes and arrays, and `draw` paints them."""

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self.legend, self.plot = Legend(), Plot(self._draw_if_fresh)
        self.column.addWidget(self.legend)
        self.column.addWidget(self.plot, 1)
        self.refreshes = 0
        self._run = -1

    def show_news(self) -> None:
        if self._run != self.remote.run:
            self._run = self.remote.run
            self.note("")
            self.legend.set_keys([])
            self.plot.set_axes(NO_AXIS, NO_AXIS)
            self.begin_run()
        setup = self.remote.setup
        self.plot.canvas.message = (self.refresh(setup) or "") if setup else "Waiting for the stream"
        self.refreshes += 1
        self.plot.canvas.update()

    def begin_run(self) -> None:
        """Forget what suited the last run."""

    def refresh(self, setup: Setup) -> str | None:
        """Returns a message to show instead, if there is nothing to draw."""
        raise NotImplementedError

    def draw(self, brush: Brush) -> None:
        raise NotImplementedError

    def set_scale(self, scale: float) -> None:
        if scale != self.scale:
            self.legend.set_scale(scale)
            self.plot.set_scale(scale)
        super().set_scale(scale)

    def _draw_if_fresh(self, brush: Brush) -> None:
        """Qt may ask for a repaint between one run and the next, before the panel is due a refresh."""
        if self.remote.watch and self._run == self.remote.run:
            self.draw(brush)
