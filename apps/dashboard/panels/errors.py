"""Bit error rate over time; or output SNR, which needs no knowledge of the data."""

import math
from typing import Any, NamedTuple

import numpy as np

from apps.dashboard.brush import Brush
from apps.dashboard.colours import DOTTED, FAULT_WASH, PAPER, TRAINING, TRAINING_WASH, Style, style_of
from apps.dashboard.history import Trace
from apps.dashboard.legend import Key
from apps.dashboard.panels.strip import StripChart
from apps.dashboard.plot import Axis
from apps.dashboard.remote import Remote
from apps.dashboard.scales import SteadyLimits, ticks
from apps.dashboard.timeline import Timeline
from apps.dashboard.windows import ENOUGH_ERRORS, LONGEST_WINDOW, Windows, pool
from receiver.detectors.core.registry import BOUNDS
from receiver.signals.front_end import Setup

_WINDOWS = 40
_FEWEST_SYMBOLS = 40
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Curve(NamedTuple):
    trace: Trace
    windows: Windows
    heights: np.ndarray


class ErrorsPanel(StripChart):
    title = "Bit error rate"
    explanation = (
        "Wrong bits among the data bits of each window. A window grows until it holds "
        f"{ENOUGH_ERRORS} errors, so a flat stretch is one window. A stretch with none is no measurement: "
        "it is dotted, at one error in its bits. The legend has each detector's own totals."
    )

    def __init__(self, remote: Remote, timeline: Timeline) -> None:
        super().__init__(remote, timeline)
        self.prefers_snr = False
        self.curves: list[Curve] = []
        self._shows_snr = False
        self._unlocked = np.zeros((2, 0))
        self._frame = (0, 0)

    def begin_run(self) -> None:
        self._limits = SteadyLimits()

    def show_snr(self, preferred: bool) -> None:
        self.prefers_snr, self._shown = preferred, None

    def refresh(self, setup: Setup) -> str | None:
        history, snr = self.remote.history, self.prefers_snr or not self.remote.counts_errors
        if snr != self._shows_snr:
            self._shows_snr, self._limits = snr, SteadyLimits()
        user = self.remote.user_name.removesuffix(": ")
        self.heading.setText(("Output SNR" if snr else self.title) + (f", {user}" if user else ""))
        # Without frames, as in a spread signal that is tracked, each point already looks back far enough.
        length = max(self.timeline.symbols / _WINDOWS, _FEWEST_SYMBOLS if setup.frame_vectors else 1)
        left_edge, longest = history.newest - self.timeline.symbols, LONGEST_WINDOW * length
        traces = history.since((left_edge - 2 * length) // longest * longest)
        changes = [event["symbol"] for event in history.events if event["event"] == "set"]
        self.curves, self._length = [], length
        for trace, rows in traces.items():
            windows = pool(rows, length, setup.training_vectors, None if snr else changes)
            windows = Windows(*(values[windows.end > left_edge - 2 * length] for values in windows))
            self.curves.append(Curve(trace, windows, windows.snr_db if snr else np.log10(windows.ber)))
        lost = [rows[rows["lock_lost"] > 0] for trace, rows in traces.items() if trace.active]
        self._unlocked = np.hstack([np.zeros((2, 0)), *([rows["start"], rows["end"]] for rows in lost)])
        self._frame = (
            (0, 0) if self.remote.status["in_bursts"] else (setup.frame_vectors, setup.training_vectors)
        )
        heights = np.concatenate([[], *(curve.heights for curve in self.curves)])
        heights = heights[np.isfinite(heights)]
        self.plot.set_axes(self.time_axis(), self._snr_axis(heights) if snr else self._ber_axis(heights))
        self._explain(length)
        return None if len(heights) else self._why_empty()

    def draw_history(self, brush: Brush) -> None:
        training = self._training(brush)
        if training and brush.x_pixel(training[0][1]) - brush.x_pixel(training[0][0]) > 12:
            brush.bands(training, TRAINING_WASH)
        brush.bands(self.spans(*self._unlocked), FAULT_WASH)
        brush.bands(training, TRAINING, height=4)
        brush.smooth()
        for curve in self.curves:
            self._draw_curve(brush, curve)
        brush.smooth(False)
        self.draw_events(brush, labelled=True)

    def _draw_curve(self, brush: Brush, curve: Curve) -> None:
        """A window is level from the middle of its first interval to the middle of its last."""
        trace, windows, heights = curve
        style, half = style_of(trace.detector), np.minimum(windows.end - windows.start, self._length) / 2
        x = self.seconds(np.column_stack([windows.start + half, windows.end - half]))
        bounds = windows.error_free & (not self._shows_snr)
        y = np.repeat(np.where(bounds, np.nan, heights), 2)
        breaks = 2 * np.flatnonzero(~windows.follows)
        brush.curve(np.insert(x.ravel(), breaks, 0), np.insert(y, breaks, np.nan), style, 2 + trace.active)
        joined = windows.follows & ~bounds & ~np.roll(bounds, 1)
        alone = ~bounds & ~joined & ~np.append(joined[1:], False)
        brush.marks(x[alone, 0], heights[alone], "o", style.colour, 4)
        for start, end, height in zip(
            windows.start[bounds], windows.end[bounds], heights[bounds], strict=True
        ):
            brush.curve(self.seconds(np.array([start, end])), [height] * 2, Style(style.colour, DOTTED), 1)
        brush.marks(x[bounds].mean(axis=1), heights[bounds], "t", style.colour, 7, PAPER)
        lost = windows.lock_lost
        brush.marks(x[lost].mean(axis=1), heights[lost], "x", PAPER, 13, style.colour)

    def _training(self, brush: Brush) -> list[tuple[float, float]]:
        """Nothing, where frames are too close together to tell apart."""
        (frame, training), timeline = self._frame, self.timeline
        first = max(self.remote.history.oldest - frame, timeline.now - timeline.symbols, 0)
        if not training or timeline.symbols / frame > brush.width / 4:
            return []
        starts = np.arange(first // frame * frame, timeline.now, frame)
        return self.spans(starts, starts + training)

    def _ber_axis(self, heights: np.ndarray) -> Axis:
        low, _ = self._limits.fit(math.floor(2 * (heights.min(initial=-2.0) - 0.45)) / 2, 0)
        return ber_axis(low)

    def _snr_axis(self, heights: np.ndarray) -> Axis:
        limits = 0.0, 10.0
        if len(heights):
            low, high = heights.min(), heights.max()
            limits = self._limits.fit(5 * math.floor(low / 5 - 0.1), 5 * math.ceil(high / 5 + 0.3))
        return Axis("output SNR (dB)", limits, ticks(*limits))

    def _explain(self, length: float) -> None:
        keys = [key_of(lane, index == 0, self._total(lane)) for index, lane in enumerate(self.remote.lanes)]
        if self.remote.status["swaps"] and keys[0].value:
            keys[0] = keys[0]._replace(value=f"{keys[0].value} since the swap")
        self.legend.set_keys(keys)
        windows = [curve.windows for curve in self.curves]
        marks = ["▽ no errors: upper bound"] * (
            not self._shows_snr and any(w.error_free.any() for w in windows)
        )
        marks += ["✕ no lock"] * any(each.lock_lost.any() for each in windows)
        marks += ["yellow: training"] * bool(self._frame[1])
        sizes = f"windows of {length:,.0f} symbols{'' if self._shows_snr else ' or more'}"
        self.note("  ·  ".join(marks + [sizes] * (length >= _FEWEST_SYMBOLS)), brief="  ·  ".join(marks))

    def _total(self, lane: dict) -> str:
        if "packets" in lane:
            return f"{lane['packets']:,} good, {lane['packets_bad']:,} bad"
        if self._shows_snr:
            return "" if lane["output_snr_db"] is None else f"{lane['output_snr_db']:.1f} dB"
        if not lane["bits"]:
            return ""
        digits, power = f"{max(lane['bit_errors'], 1) / lane['bits']:.1e}".split("e")
        return f"{'' if lane['bit_errors'] else '<'}{digits}×10{str(int(power)).translate(_SUPERSCRIPTS)}"  # noqa: RUF001

    def _why_empty(self) -> str:
        status = self.remote.status
        if status["state"] == "ended":
            return "The stream ended before anything could be measured"
        return "Waiting for symbols" if status["symbols"] else "Looking for the signal"


def key_of(lane: dict[str, Any], active: bool, value: str) -> Key:
    name = lane["detector"]
    role = " (active)" if active else " (bound)" if name in BOUNDS else ""
    return Key(name + role, style_of(name), value=value, bold=active)


def ber_axis(low: float) -> Axis:
    """From 10 to the power `low`, up to 1."""
    labels = {float(power): f"10{str(power).translate(_SUPERSCRIPTS)}" for power in range(math.ceil(low), 0)}
    return Axis("BER (errors per bit)", (low, 0), {**labels, 0.0: "1"})
