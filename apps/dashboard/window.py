"""The main window."""

from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QVBoxLayout, QWidget

from apps.dashboard.panels.grid import PanelGrid
from apps.dashboard.remote import Remote


class Window(QWidget):
    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self.remote = remote
        self.closed_by_user = False
        self.panels = PanelGrid(remote)
        QVBoxLayout(self).addWidget(self.panels)
        self.setWindowTitle("stap-receiver")
        self.resize(1130, 700)

    def advance(self) -> None:
        self.remote.poll()
        self.panels.advance()

    def closeEvent(self, _: QCloseEvent | None) -> None:
        self.closed_by_user = True
