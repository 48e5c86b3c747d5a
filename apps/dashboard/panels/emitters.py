"""The emitters that a stage has found. A click keeps one."""

from qtpy.QtCore import Qt

from apps.dashboard.colours import MUTED
from apps.dashboard.panels.tables import TablePanel
from apps.dashboard.remote import Remote
from receiver.emitters.wording import COLUMNS, cells

_MOST_ROWS = 40


class EmittersPanel(TablePanel):
    title = "Emitters"
    explanation = (
        "Who is on the air, and who has been. A click makes clean keep that emitter and remove the others. "
        "A second click removes them all again."
    )

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self._numbers: list[int] = []

    def show_news(self) -> None:
        if not (name := self.remote.scanning):
            return
        stage, listed = self.remote.watch["stages"][name], self.remote.status["stages"][name]["emitters"]
        latest = sorted(listed, key=lambda each: -each["end_s"])[:_MOST_ROWS]
        emitters, on = sorted(latest, key=lambda each: each["id"]), (stage["view"] or {}).get("present", ())
        self._numbers, kept = [each["id"] for each in emitters], stage["settings"].get("keep")
        rows = [[*cells(each), "on" if each["id"] in on else ""] for each in emitters]
        can_keep = "keep" in stage["settings"] and bool(rows)
        advice = "blue: kept; click it to remove it again" if kept else "click to keep one" * can_keep
        self.note(advice if rows else "none so far", MUTED)
        self.table.setCursor(Qt.CursorShape.PointingHandCursor if can_keep else Qt.CursorShape.ArrowCursor)
        self.fill(
            [*COLUMNS, "now"], rows, [row for row, number in enumerate(self._numbers) if number == kept]
        )

    def choose(self, row: int) -> None:
        name = self.remote.scanning
        settings = self.remote.watch["stages"][name]["settings"] if name else {}
        if "keep" in settings and row < len(self._numbers) and self.remote.takes_changes:
            number = self._numbers[row]
            self.remote.set({f"{name}.keep": None if settings["keep"] == number else number})
