"""What each candidate rank would cost, as the rank controller sees it."""

from typing import NamedTuple

import numpy as np

from apps.dashboard.brush import Brush
from apps.dashboard.colours import PAPER, Style, style_of
from apps.dashboard.panels.base import PlotPanel
from apps.dashboard.plot import Axis
from apps.dashboard.remote import Remote
from apps.dashboard.scales import SteadyLimits, round_up, ticks
from receiver.signals.front_end import Setup

_MOST_DOTS = 24
_MARGIN = 0.08
# A range may reach hundreds of ranks, so the chart ends a little after the last that matters.
_LEVEL_DB, _SPARE_RANKS = 0.1, 4


class _Costs(NamedTuple):
    """`values` are dB lost against the best rank; for the stopping rule, shares from 0 to 1."""

    style: Style
    ranks: np.ndarray
    values: np.ndarray
    are_shares: bool
    in_use: int


class CostsPanel(PlotPanel):
    title = "Cost of each rank"
    explanation = (
        "The output SNR that each rank would lose against the best. The rules extended and multiple show "
        "their own cost instead. The stopping rule's squares show how much of each dimension is new."
    )
    frames_apart = 8

    def __init__(self, remote: Remote) -> None:
        super().__init__(remote)
        self._limits = SteadyLimits()
        self._lanes: list[_Costs] = []
        self._top = 1.0

    def refresh(self, setup: Setup) -> str | None:
        self._lanes, own_costs = [], []
        for lane, entry in zip(self.remote.lanes, self.remote.watch["rank_costs"], strict=False):
            if entry is not None and (costs := np.asarray(entry["costs"])).max() > 0:
                shares = entry["rule"] == "stopping"
                costs = costs if shares else np.maximum(costs, 1e-6 * costs.max())
                values = costs if shares else 10 * np.log10(costs / costs.min())
                ranks = entry["lowest"] + np.arange(len(costs))
                own_costs += [lane["detector"]] * (entry["rule"] in ("extended", "multiple"))
                self._lanes.insert(0, _Costs(style_of(lane["detector"]), ranks, values, shares, lane["rank"]))
        highest = max((lane.values.max() for lane in self._lanes if not lane.are_shares), default=0)
        _, self._top = top = self._limits.fit(0, round_up(max(highest, 0.1)))
        first = min((int(lane.ranks[0]) for lane in self._lanes), default=1)
        last = max(map(_last_shown, self._lanes), default=8)
        self._lanes = [
            lane._replace(ranks=lane.ranks[lane.ranks <= last], values=lane.values[lane.ranks <= last])
            for lane in self._lanes
        ]
        x_limits = first - 0.5, last + 0.5
        share_axis = Axis("new share (%)", _padded(100), ticks(0, 100, 2))
        self.plot.set_axes(
            Axis("candidate rank (dimensions)", x_limits, ticks(*x_limits, 10, least_step=1)),
            Axis("SNR lost (dB)", _padded(top[1]), ticks(*top, 4)),
            share_axis if any(lane.are_shares for lane in self._lanes) else None,
        )
        caveat = f"  ·  {', '.join(own_costs)}: the rule's own cost, not SNR" if own_costs else ""
        self.note(f"○ in use{caveat}" if self._lanes else "")
        return None if self._lanes else self._why_empty()

    def draw(self, brush: Brush) -> None:
        brush.smooth()
        for style, ranks, values, are_shares, in_use in self._lanes:
            heights, shape = (values * self._top, "s") if are_shares else (values, "o")
            brush.curve(ranks, heights, style)
            if len(ranks) <= _MOST_DOTS:
                brush.marks(ranks, heights, shape, style.colour, 5)
            brush.marks(ranks[ranks == in_use], heights[ranks == in_use], shape, style.colour, 10, PAPER)

    def _why_empty(self) -> str:
        if not any(lane.get("rank_rule") for lane in self.remote.lanes):
            return "No detector here is choosing its rank"
        if not self.remote.status["rank_delay"]:
            return "With --rank-delay 0 the costs stay inside the detector"
        return "Waiting for costs"


def _last_shown(lane: _Costs) -> int:
    """In steps of a few ranks, so that the axis holds still."""
    changing = lane.ranks[np.abs(lane.values - lane.values[-1]) > (0.0 if lane.are_shares else _LEVEL_DB)]
    needed = max(changing.max(initial=0), lane.in_use, _SPARE_RANKS)
    return int(min(lane.ranks[-1], (needed // _SPARE_RANKS + 1) * _SPARE_RANKS))


def _padded(top: float) -> tuple[float, float]:
    return -_MARGIN * top, (1 + _MARGIN) * top
