"""Turns Ctrl-C and its kin into a request to stop, so that the stream can drain first."""

import errno
import os
import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

_GRACE_SECONDS, _AGAIN_SECONDS = 0.8, 0.1
_CALLBACKS = ("__del__", "_raw_object_cache_")


def stop_signals() -> list[int]:
    """Ctrl-C, `kill`, and the loss of the terminal unless `nohup` has said otherwise."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]


def leave_dead_terminal() -> None:
    """Printing on a terminal that has hung up is an error, which must not cut the end of the run short."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError as error:
            if error.errno == errno.EIO:
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


class StopSignals:
    """With `in_process` no block can be killed, so a step that outlasts the grace is interrupted."""

    def __init__(self, in_process: bool) -> None:
        self.received = False
        self._uses_alarm = in_process and hasattr(signal, "setitimer")
        self._interruptible = False
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self._earlier |= {number: signal.signal(number, self._note) for number in stop_signals()}
        return self

    def __exit__(self, *_: object) -> None:
        if self._uses_alarm and self.received:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """The only place where an overdue stop raises `KeyboardInterrupt`."""
        self._interruptible = True
        try:
            yield
        finally:
            self._interruptible = False

    def _note(self, *_: object) -> None:
        leave_dead_terminal()
        is_first, self.received = not self.received, True
        if is_first and self._uses_alarm:
            self._earlier[signal.SIGALRM] = signal.signal(signal.SIGALRM, self._interrupt)
            # It repeats, because not every moment can be interrupted.
            signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS, _AGAIN_SECONDS)

    def _interrupt(self, _: int, frame: FrameType | None) -> None:
        if self._interruptible and not _is_in_callback(frame):
            raise KeyboardInterrupt


def _is_in_callback(frame: FrameType | None) -> bool:
    """An exception in a finaliser or in a callback of LLVM is only printed, and can break the compilation."""
    return any(caller.f_code.co_name.startswith(_CALLBACKS) for caller, _ in traceback.walk_stack(frame))
