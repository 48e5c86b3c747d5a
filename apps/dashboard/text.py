"""Widgets and tips that show any string as it is. A QLabel would take a file's name for rich text."""

import html
from functools import cache

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QFont, QPainter, QPaintEvent
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from apps.dashboard.colours import INK
from receiver.files.text import printable

# As plain numbers, which both bindings take.
LEFT = int(Qt.AlignmentFlag.AlignLeft) | int(Qt.AlignmentFlag.AlignVCenter)
RIGHT = int(Qt.AlignmentFlag.AlignRight) | int(Qt.AlignmentFlag.AlignVCenter)
CENTRE = int(Qt.AlignmentFlag.AlignCenter)
WRAPPED = int(Qt.TextFlag.TextWordWrap)


@cache
def font(pixels: int = 12, bold: bool = False) -> QFont:
    made = QFont()
    made.setPixelSize(pixels)
    made.setBold(bold)
    return made


def as_tip(text: str) -> str:
    """Tool tips are always open to rich text, so the text is escaped."""
    return f"<qt>{html.escape(text)}</qt>" if text else ""


def plain_label(text: str = "", *, bold: bool = False, wrap: bool = False) -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setFont(font(bold=bold))
    label.setWordWrap(wrap)
    label.setText(text)
    return label


class Line(QWidget):
    """One line that changes often. It shortens what does not fit, and never moves its neighbours."""

    def __init__(self, face: QFont, alignment: int = LEFT) -> None:
        super().__init__()
        self.text, self._brief, self._colour, self._alignment = "", "", INK, alignment
        self.setFont(face)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def say(self, text: str, colour: str = INK, brief: str = "") -> None:
        """`brief` stands in where `text` does not fit."""
        if (text := printable(text), colour, brief) != (self.text, self._colour, self._brief):
            self.text, self._colour, self._brief = text, colour, brief
            self.setToolTip(as_tip(text))
            self.update()

    @property
    def shown(self) -> str:
        metrics = self.fontMetrics()
        is_long = self._brief and metrics.horizontalAdvance(self.text) > self.width()
        text = self._brief if is_long else self.text
        return metrics.elidedText(text, Qt.TextElideMode.ElideRight, self.width())

    def sizeHint(self) -> QSize:
        return QSize(40, self.fontMetrics().height() + 2)

    def paintEvent(self, _: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(self._colour))
            painter.drawText(self.rect(), self._alignment, self.shown)
