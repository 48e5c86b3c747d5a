"""Processes forked ahead of a run, which become its blocks without loading Python and NumPy again.

Only the first lives of a command's blocks come from here. A process with threads or sockets cannot be
forked safely, so restarts and later runs start new interpreters.
"""

import ctypes
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import psutil

from blocks.runtime import child, worker  # noqa: F401  Loaded once, for all of them.
from blocks.runtime.process import CRASHED, child_environment

_SET_NAME = 15
# glibc reads these variables only when a program starts; `mallopt` takes them by number.
_HEAP_OPTIONS = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3}
_POLL_SECONDS = 0.002

_waiting: list["Spare"] = []


class Spare:
    """A child that waits for its name. It offers what the launcher uses of `subprocess.Popen`."""

    def __init__(self) -> None:
        (orders, self._orders), (words, last_words) = os.pipe(), os.pipe()
        self.returncode: int | None = None
        self.stdout = os.fdopen(words, "rb")
        parent = os.getpid()
        try:
            self.pid = os.fork()
            if not self.pid:
                self._serve(orders, last_words, parent)
        finally:
            os.close(orders)
            os.close(last_words)

    def become(self, name: str, folder: Path) -> None:
        try:
            os.write(self._orders, os.fsencode(f"{name}\0{folder}"))
        finally:
            os.close(self._orders)

    def poll(self) -> int | None:
        return self._collect(os.WNOHANG)

    def wait(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() >= deadline:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(_POLL_SECONDS)

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def communicate(self) -> tuple[bytes, None]:
        with self.stdout:
            words = self.stdout.read()
        self._collect(0)
        return words, None

    def _collect(self, options: int) -> int | None:
        if self.returncode is None:
            try:
                pid, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # Whoever started this process had SIGCHLD ignored.
                pid, status = self.pid, 0
            self.returncode = os.waitstatus_to_exitcode(status) if pid else None
        return self.returncode

    def _serve(self, orders: int, last_words: int, parent: int) -> NoReturn:
        """Take on the surroundings that the launcher gives a new interpreter, and run the block."""
        try:
            os.setpgid(0, 0)
            for spare in (self, *_waiting):
                os.close(spare._orders)
                spare.stdout.close()
            os.dup2(last_words, 1)
            os.close(last_words)
            with os.fdopen(orders, "rb") as pipe:
                name, _, folder = os.fsdecode(pipe.read()).partition("\0")
            if name:
                os.environ.update(child_environment())
                if not sys.flags.safe_path:
                    del sys.path[0]
                library = ctypes.CDLL(None)
                library.prctl(_SET_NAME, os.fsencode(name))
                for variable, option in _HEAP_OPTIONS.items():
                    if hasattr(library, "mallopt") and os.environ[variable].isdecimal():
                        library.mallopt(option, int(os.environ[variable]))
                child.main(name, folder, str(parent))
        finally:
            os._exit(CRASHED)


def fork_spares(count: int) -> None:
    """Call before the first socket is opened. It does nothing where a fork would not be safe."""
    streams = sys.stdin, sys.stdout, sys.stderr
    if sys.platform != "linux" or None in streams or psutil.Process().num_threads() > 1:
        return
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError):  # The launcher will meet the same shortage, and report it.
        for _ in range(count):
            _waiting.append(Spare())


def take_spare(name: str, folder: Path) -> Spare | None:
    """A spare that has become this block, if one is left."""
    while _waiting:
        spare = _waiting.pop()
        try:
            spare.become(name, folder)
        except BrokenPipeError:
            spare.communicate()
        else:
            return spare
    return None
