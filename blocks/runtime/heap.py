"""Keeps a block's resident memory near what it uses."""

import ctypes
import sys
import time

import psutil

_CHECK_SECONDS = 5.0
_SLACK_BYTES = 1 << 25


class Heap:
    """A block keeps freed buffers for the next message, and small objects that settle among them leave holes
    too short for one. glibc keeps those until it is told to give them back. Elsewhere this does nothing.
    """

    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
        self._due, self._resident = time.monotonic() + _CHECK_SECONDS, 0

    def keep(self, now: float) -> None:
        if self._trim is None or now < self._due:
            return
        self._due = now + _CHECK_SECONDS
        if psutil.Process().memory_info().rss > self._resident + _SLACK_BYTES:
            self._trim(0)
            self._resident = psutil.Process().memory_info().rss
