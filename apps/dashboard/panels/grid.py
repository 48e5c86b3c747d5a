"""Holds the panels, shows those of the chosen view, and spreads their work over the frames."""

import time
from functools import partial

from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import QWidget

from apps.dashboard.panels.angle_delay import AngleDelayPanel
from apps.dashboard.panels.base import Panel, PlotPanel
from apps.dashboard.panels.beam import BeamPanel
from apps.dashboard.panels.constellation import ConstellationPanel
from apps.dashboard.panels.costs import CostsPanel
from apps.dashboard.panels.emitters import EmittersPanel
from apps.dashboard.panels.errors import ErrorsPanel
from apps.dashboard.panels.learning import LearningPanel
from apps.dashboard.panels.levels import LevelsPanel
from apps.dashboard.panels.position import FixesPanel, SkyPlotPanel
from apps.dashboard.panels.rank import RankPanel
from apps.dashboard.panels.sky import SkyPanel
from apps.dashboard.panels.spectrum import SpectrumPanel
from apps.dashboard.panels.tables import ListingPanel, UsersPanel
from apps.dashboard.panels.views import Layout, places, views_of
from apps.dashboard.panels.waiting import WaitingPanel
from apps.dashboard.panels.waterfall import WaterfallPanel
from apps.dashboard.remote import Remote
from apps.dashboard.timeline import Timeline

FRAME_SECONDS = 0.031
_ENLARGEMENT = 1.6


def is_due(earlier: int, frame: int, frames_apart: int, turn: int = 0) -> bool:
    """Whether a panel's turn has come since the `earlier` frame."""
    return (frame - turn) // frames_apart != (earlier - turn) // frames_apart


class PanelGrid(QWidget):
    """`views` are those of the present run, and `view` names the one in sight.

    A panel is built when it is first needed, so that the window opens sooner.
    """

    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self.timeline = timeline = Timeline(remote)
        self.views: dict[str, Layout] = {}
        self.view = ""
        self.shown: dict[str, Panel] = {}
        self._makers = {
            "waiting": WaitingPanel,
            "errors": partial(ErrorsPanel, timeline=timeline),
            "rank": partial(RankPanel, timeline=timeline),
            "learning": LearningPanel,
            "costs": CostsPanel,
            "constellation": ConstellationPanel,
            "beam": BeamPanel,
            "sky": SkyPanel,
            "stage_beam": partial(BeamPanel, of_stage=True),
            "stage_sky": partial(SkyPanel, of_stage=True),
            "angle_delay": AngleDelayPanel,
            "before": partial(WaterfallPanel, after_stages=False),
            "after": partial(WaterfallPanel, after_stages=True),
            "spectrum": SpectrumPanel,
            "levels": LevelsPanel,
            "listing": ListingPanel,
            "sky_plot": SkyPlotPanel,
            "fixes": FixesPanel,
            "users": UsersPanel,
            "emitters": EmittersPanel,
        }
        self._remote = remote
        self._built: dict[str, Panel] = {}
        self._frame = 0
        self._laid_out_for: object = None
        self._usual_view = self._chosen_view = self._enlarged = ""

    def __getitem__(self, name: str) -> Panel:
        if name not in self._built:
            panel = self._built[name] = self._makers[name](self._remote)  # type: ignore[operator]
            panel.setParent(self)
            panel.enlarged.connect(partial(self.enlarge, name))
        return self._built[name]

    @property
    def paints(self) -> int:
        return sum(panel.plot.canvas.paints for panel in self._built.values() if isinstance(panel, PlotPanel))

    def advance(self, frame: int) -> None:
        earlier, self._frame = self._frame, frame
        self.timeline.advance()
        if self._laid_out_for is not self._remote.watch or not self.views:
            self._laid_out_for = self._remote.watch
            if (views := views_of(self._remote)) != self.views:
                self._take_views(views)
        for turn, panel in enumerate(self.shown.values()):
            panel.advance(is_due(earlier, frame, panel.frames_apart, turn))

    def show_view(self, name: str) -> None:
        self._chosen_view, self._enlarged = name, ""
        self._arrange()

    def enlarge(self, name: str) -> None:
        """Give one panel all the room; or, for "" or the same one again, bring them all back."""
        self._enlarged = "" if name == self._enlarged else name
        self._arrange()

    def resizeEvent(self, _: QResizeEvent | None) -> None:
        if self.views:
            self._arrange()

    def _take_views(self, views: dict[str, Layout]) -> None:
        """The user's choice holds through a replay, but not into a run of another kind."""
        self.views, self._enlarged = views, ""
        if (usual := next(iter(views))) and usual != self._usual_view:
            self._usual_view = self._chosen_view = usual
        self._arrange()

    def _arrange(self) -> None:
        self.view = self._chosen_view if self._chosen_view in self.views else next(iter(self.views))
        areas = places(self._enlarged or self.views[self.view], (0, 0, self.width(), self.height()))
        for name in self.shown.keys() - areas.keys():
            self[name].hide()
        self.shown = {name: self[name] for name in areas}
        for name, panel in self.shown.items():
            panel.set_scale(_ENLARGEMENT if self._enlarged else 1.0)
            panel.setGeometry(*areas[name])
            panel.show()


def frame_number() -> int:
    """Counted by the clock, so that a starved window still keeps every panel fresh."""
    return int(time.monotonic() / FRAME_SECONDS)
