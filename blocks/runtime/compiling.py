"""Loads Numba, and tells when it is at work."""

import threading
from collections import Counter
from collections.abc import Callable
from typing import Any

from numba.core import event
from numba.core.registry import cpu_target


class _Listener(event.Listener):
    def __init__(self, notify: Callable[[bool], None]) -> None:
        self._notify = notify

    def on_start(self, _: Any) -> None:
        self._notify(True)

    def on_end(self, _: Any) -> None:
        self._notify(False)


def load_compiler() -> None:
    """What the first kernel would load. Blocks do it side by side, and not in turn as the stream arrives."""
    cpu_target.target_context.refresh()


def on_compiler_activity(kind: str, notify: Callable[[bool], None]) -> None:
    """Call `notify(True)` when an activity starts and `notify(False)` when it ends.

    "numba:compile" is real compilation; "numba:compiler_lock" also covers loading from the cache.
    """
    event.register(kind, _Listener(notify))


def compiler_is_busy() -> bool:
    """Whether any thread is compiling or loading a kernel."""
    return sum(list(_lock_depths.values())) > 0


def _count_depth(started: bool) -> None:
    _lock_depths[threading.get_ident()] += 1 if started else -1


_lock_depths: Counter[int] = Counter()
on_compiler_activity("numba:compiler_lock", _count_depth)
