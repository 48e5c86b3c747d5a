"""Tells when Numba is at work."""

from collections.abc import Callable
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, notify: Callable[[bool], None]) -> None:
        self._notify = notify

    def on_start(self, _: Any) -> None:
        self._notify(True)

    def on_end(self, _: Any) -> None:
        self._notify(False)


def on_compiler_activity(kind: str, notify: Callable[[bool], None]) -> None:
    """Call `notify(True)` when an activity starts and `notify(False)` when it ends.

    "numba:compile" is real compilation; "numba:compiler_lock" also covers loading from the cache.
    """
    event.register(kind, _Listener(notify))
