"""Starts one host's blocks, and restarts those that die or hang."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

from blocks.runtime.process import BAD_INPUT, CANNOT_GO_ON, child_environment
from blocks.runtime.pulse import Pulse
from blocks.runtime.spares import Spare, take_spare
from receiver.errors import InputError, RunError

_CRASHES_ALLOWED, _CRASH_MEMORY_SECONDS = 3, 60.0
# Restarts with no progress anywhere: of one block in a row, and of all together.
_FRUITLESS_IN_A_ROW, _FRUITLESS_IN_ALL = 9, 200
_LONGEST_TICK = 0.25
# ZeroMQ's own threads use less than this much processor time in this long.
_SOME_WORK_SECONDS, _LONGEST_WAIT_FOR_A_CORE = 0.015, 4.0
_FROM_OUTSIDE = {-getattr(signal, name, 0) for name in ("SIGKILL", "SIGTERM", "SIGHUP")}


class _Child:
    """One block, through all its lives."""

    def __init__(self, name: str, folder: Path, recovery: bool) -> None:
        self.name, self._folder, self._recovery = name, folder, recovery
        self.pulse = Pulse(folder / f"{name}.pulse")
        self.restarts = self.crashes = 0
        self.last_failure = ""
        self._crash_times: list[float] = []
        self._spawn()

    def has_failed(self, elapsed: float) -> bool:
        """Whether the block has died or hung, and is gone. Raises where the run cannot go on."""
        hung = self.process.poll() is None and self._is_hung(elapsed)
        if hung:
            self.process.kill()
        elif self.process.returncode is None or self.pulse.dismissed:
            return False
        reason = self.reap()
        status = self.process.returncode or 0
        if reason and status in (BAD_INPUT, CANNOT_GO_ON):
            raise (InputError if status == BAD_INPUT else RunError)(reason)
        ending = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
        self.last_failure = "it hung" if hung else reason or ending
        if not self._recovery:
            raise RunError(f"the {self.name} block failed: {self.last_failure}")
        crashed = not hung and status not in _FROM_OUTSIDE
        # A command that hangs its block must not be tried again, any more than one that crashes it.
        self.crashes += crashed or (hung and not self._stopped)
        now = time.monotonic()
        self._crash_times = [at for at in self._crash_times if now - at < _CRASH_MEMORY_SECONDS]
        self._crash_times += [now] * crashed
        if len(self._crash_times) > _CRASHES_ALLOWED:
            raise self.giving_up()
        return True

    def giving_up(self) -> RunError:
        return RunError(f"the {self.name} block keeps failing: {self.last_failure}")

    def restart(self) -> None:
        self.restarts += 1
        self._spawn()

    def reap(self) -> str:
        """Wait for the process. Returns its last words."""
        if self.process.stdout is None or self.process.stdout.closed:
            return ""
        return self.process.communicate()[0].decode(errors="replace")

    def _spawn(self) -> None:
        self.pulse.reset()
        self._beats_at_birth = self._beats = self.pulse.beats
        self._patience = self.pulse.patience
        self._stopped = False
        self._stalled = 0.0
        self._cpu_seconds: float | None = None
        # The seconds since it last did some work, and its processor time then.
        self._watched = (0.0, 0.0)
        self.process: subprocess.Popen[bytes] | Spare = take_spare(self.name, self._folder) or self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        # A process group of its own keeps Ctrl-C away, so the supervisor can drain the stream first.
        # A whole session would too, but Linux then gives each block an equal share, whatever its niceness.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "blocks.runtime.child", self.name, self._folder, str(os.getpid())],
            stdout=subprocess.PIPE,
            env=child_environment(),
            process_group=0,
            # Only what the shell opened is inherited, such as the pipe of `--source <(zcat file)`.
            close_fds=False,
        )

    @property
    def started(self) -> bool:
        return self.pulse.beats != self._beats_at_birth

    def _is_hung(self, elapsed: float) -> bool:
        if self.pulse.beats != self._beats:
            self._beats, self._stalled, self._cpu_seconds = self.pulse.beats, 0.0, None
            # Kept, because a long step must not be judged by the patience of the one that follows it.
            self._patience = self.pulse.patience
            return False
        try:
            process = psutil.Process(self.process.pid)
            status, cpu_seconds = process.status(), sum(process.cpu_times()[:2])
        except psutil.Error:
            return False
        if self._cpu_seconds is None:
            self._cpu_seconds, self._watched = cpu_seconds, (0.0, cpu_seconds)
        since, cpu_before = self._watched[0] + elapsed, self._watched[1]
        has_worked = cpu_seconds - cpu_before >= _SOME_WORK_SECONDS or status != psutil.STATUS_RUNNING
        self._watched = (0.0, cpu_seconds) if has_worked else (since, cpu_before)
        # macOS and Windows call a sleeping process running too. A busy core would have served it by now.
        if not has_worked and since > max(self._patience, _LONGEST_WAIT_FOR_A_CORE):
            return True
        # Time spent waiting for a busy core or disk is not the block's fault.
        if status in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP):
            elapsed = min(elapsed, cpu_seconds - self._cpu_seconds)
        self._stalled += elapsed
        self._cpu_seconds = cpu_seconds
        self._stopped = status == psutil.STATUS_STOPPED
        return self._stalled > (min(1.0, self._patience) if self._stopped else self._patience)


class Launcher:
    """`folder` holds the saved plan, and gets the blocks' journals and checkpoints."""

    def __init__(self, names: Iterable[str], folder: Path, recovery: bool) -> None:
        self._children = [_Child(name, folder, recovery) for name in names]
        self._checked_at = time.monotonic()
        self._steps = 0.0
        self._fruitless: list[str] = []

    def check(self) -> None:
        now = time.monotonic()
        # After a suspend, this process has been away as long as its blocks have.
        elapsed, self._checked_at = min(now - self._checked_at, _LONGEST_TICK), now
        for child in self._children:
            if child.has_failed(elapsed):
                self._restart(child)

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            child.name: {
                "pid": child.process.pid,
                "state": "compiling" if child.pulse.compiling else "running" if child.started else "starting",
                "compiled": child.pulse.compiled,
                "restarts": child.restarts,
                "crashes": child.crashes,
                "last_failure": child.last_failure,
            }
            for child in self._children
        }

    def running(self) -> list[str]:
        return [child.name for child in self._children if child.process.poll() is None]

    def close(self, grace: float = 0.0) -> list[str]:
        """End every process, waiting `grace` seconds at most. Returns the errors of those that failed."""
        deadline = time.monotonic() + grace
        for child in self._children:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.process.wait(max(0.0, deadline - time.monotonic()))
            child.process.kill()
        return [reason for child in self._children if (reason := child.reap())]

    def _restart(self, child: _Child) -> None:
        """Any block's progress counts: an idle one makes none, and a stuck one soon holds back the rest."""
        steps = sum(other.pulse.steps for other in self._children)
        self._fruitless = [] if steps > self._steps else [*self._fruitless, child.name]
        self._steps = steps
        in_a_row = self._fruitless[-_FRUITLESS_IN_A_ROW - 1 :].count(child.name)
        if in_a_row > _FRUITLESS_IN_A_ROW or len(self._fruitless) > _FRUITLESS_IN_ALL:
            raise child.giving_up()
        child.restart()
