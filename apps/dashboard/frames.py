"""Drives the window at a steady frame rate, and measures it for the speed bench."""

import time
from typing import Any

import numpy as np
from PyQt5.QtCore import QCoreApplication, QEvent, Qt, QTimer

from apps.dashboard.panels.grid import FRAME_SECONDS
from apps.dashboard.window import Window


class FrameClock:
    """With `measure_seconds`, it times the frames for that long from the first symbol, and then quits."""

    def __init__(self, window: Window, measure_seconds: float | None = None) -> None:
        self._window, self._measure_seconds = window, measure_seconds
        self._frame_seconds: list[float] = []
        self._began: tuple[float, float] | None = None
        self._elapsed = self._processor_seconds = 0.0
        self._timer = QTimer(window)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._frame)
        self._timer.start(round(1000 * FRAME_SECONDS))

    def summary(self) -> dict[str, Any]:
        """Only frames that painted a plot count. Their time covers polling, computing and painting."""
        median, worst = np.percentile(self._frame_seconds or [0.0], [50, 99]).tolist()
        elapsed = self._elapsed or 1.0
        return {
            "frames": len(self._frame_seconds),
            "seconds": round(self._elapsed, 3),
            "frames_per_second": round(len(self._frame_seconds) / elapsed, 2),
            "frame_ms_median": round(1e3 * median, 3),
            "frame_ms_p99": round(1e3 * worst, 3),
            "cpu_share": round(self._processor_seconds / elapsed, 4),
        }

    def _frame(self) -> None:
        window = self._window
        began, paints = time.perf_counter(), window.panels.paints
        window.advance()
        # Painting now, and not when Qt is next idle, makes it part of the frame's time.
        QCoreApplication.sendPostedEvents(window, QEvent.Type.UpdateRequest)
        if self._measure_seconds is not None:
            self._record(began, window.panels.paints > paints, self._measure_seconds)

    def _record(self, began: float, painted: bool, seconds: float) -> None:
        remote, now = self._window.remote, time.perf_counter()
        if self._began is None:
            if remote.silent or (remote.setup and remote.history.newest):
                self._began = now, time.process_time()
            return
        self._frame_seconds += [now - began] * painted
        self._elapsed, self._processor_seconds = now - self._began[0], time.process_time() - self._began[1]
        if self._elapsed >= seconds:
            QCoreApplication.quit()
