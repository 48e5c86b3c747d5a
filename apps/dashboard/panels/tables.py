"""Tables: whatever the signal lists, such as satellites or packets, and the wanted users."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QFrame, QHeaderView, QTableWidget, QTableWidgetItem

from apps.dashboard.colours import BLUE, INK, MARKED_WASH, MUTED, PAPER
from apps.dashboard.panels.base import Panel
from apps.dashboard.remote import Remote
from apps.dashboard.text import font
from receiver.files.text import printable

_ROW_PIXELS = 20


class TablePanel(Panel):
    """`rows` and `marked` are what it shows."""

    frames_apart = 12

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self.table = table = QTableWidget()
        self.rows: Sequence[Sequence[str]] = []
        self.marked: Sequence[int] = []
        self._columns: Sequence[str] = []
        self._across, self._down = (
            QHeaderView(Qt.Orientation.Horizontal),
            QHeaderView(Qt.Orientation.Vertical),
        )
        table.setHorizontalHeader(self._across)
        table.setVerticalHeader(self._down)
        self._across.setStretchLastSection(True)
        self._across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self._down.setMinimumSectionSize(_ROW_PIXELS)
        self._down.hide()
        table.setFrameShape(QFrame.Shape.NoFrame)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        table.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        table.cellClicked.connect(lambda row, _: self.choose(row))
        self.column.addSpacing(3)
        self.column.addWidget(table, 1)

    def choose(self, row: int) -> None:
        raise NotImplementedError

    def set_scale(self, scale: float) -> None:
        super().set_scale(scale)
        self.table.setFont(font(round(12 * scale)))
        self._across.setFont(font(round(12 * scale)))
        self._down.setDefaultSectionSize(round(_ROW_PIXELS * scale))
        self._columns = []

    def fill(self, columns: Sequence[str], rows: Sequence[Sequence[str]], marked: Sequence[int]) -> None:
        table = self.table
        if (columns, rows, marked) == (self._columns, self.rows, self.marked):
            return
        is_new = columns != self._columns or not self.rows
        self._columns, self.rows, self.marked = columns, rows, marked
        table.setColumnCount(len(columns))
        table.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            colours = (BLUE, MARKED_WASH) if row in marked else (INK, PAPER)
            for column, text in enumerate(cells[: len(columns)]):
                if (item := table.item(row, column)) is None:
                    table.setItem(row, column, item := QTableWidgetItem())
                item.setText(printable(text))
                item.setForeground(QColor(colours[0]))
                item.setBackground(QColor(colours[1]))
        if is_new:
            table.setHorizontalHeaderLabels([printable(column) for column in columns])
            for column in range(len(columns) - 1):
                table.resizeColumnToContents(column)
                table.setColumnWidth(column, table.columnWidth(column) + round(12 * self.scale))


class ListingPanel(TablePanel):
    title = "Found"
    explanation = "What the signal's front end and meter have found."

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self._choices: Sequence[dict[str, Any]] = []

    def show_news(self) -> None:
        if listing := self.remote.watch.get("listing"):
            self._choices = listing["choices"]
            self.heading.setText(printable(listing["title"]))
            parts = ["click to choose"] * bool(self._choices) + [f"blue: {listing['note']}"] * bool(
                listing["note"]
            )
            self.note("  ·  ".join(parts), MUTED)
            self.table.setCursor(
                Qt.CursorShape.PointingHandCursor if self._choices else Qt.CursorShape.ArrowCursor
            )
            self.fill(listing["columns"], listing["rows"], listing["marked"])

    def choose(self, row: int) -> None:
        if row < len(self._choices) and self.remote.takes_changes:
            self.remote.set(dict(self._choices[row]))


class UsersPanel(TablePanel):
    title = "Users"
    explanation = (
        "The active detector's figures for each wanted user, and the offsets of its carrier and clock if it "
        "has its own. A click puts that user in the charts."
    )

    def show_news(self) -> None:
        rows = [
            [
                str(user["user"]),
                "yes" if user["locked"] else "no",
                "" if user["output_snr_db"] is None else f"{user['output_snr_db']:.1f}",
                "" if user["ber"] is None else f"{user['ber']:.1e}" if user["ber"] else "no errors",
            ]
            for user in self.remote.users
        ]
        columns = ["User", "Locked", "SNR (dB)", *["BER"] * self.remote.counts_errors]
        if any("present" in user for user in self.remote.users):
            for row, user in zip(rows, self.remote.users, strict=True):
                offsets = (user["carrier_offset_hz"], user["clock_offset_ppm"])
                row[len(columns) :] = ["" if offset is None else f"{offset:+.0f}" for offset in offsets]
            columns += ["Hz", "ppm"]
        self.note("click to show one")
        self.table.setCursor(Qt.CursorShape.PointingHandCursor)
        self.fill(columns, rows, [self.remote.user])

    def choose(self, row: int) -> None:
        self.remote.show_user(row)
