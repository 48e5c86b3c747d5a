"""Compiles kernels aside: `python -m blocks.control.precompiler PARENT_PID PRIORITY JOB...`."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

from blocks.runtime.process import child_environment, exit_with_parent, lower_priority, run_only_when_idle

NORMAL, LOW, IDLE = "normal", "low", "idle"
_ENDING_SECONDS = 0.5


class Precompiler:
    """A process that runs the jobs in turn. It ends with this one, if not before."""

    def __init__(self, names: Sequence[str], priority: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid()), priority, *names],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=child_environment(),
            process_group=0,
        )

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def close(self) -> None:
        """What it has finished stays in the cache."""
        self._process.kill()
        # At its priority, even ending may take long on a busy computer.
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_ENDING_SECONDS)


def main(parent_pid: str, priority: str, *names: str) -> None:
    exit_with_parent(int(parent_pid))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if priority != NORMAL:
        (run_only_when_idle if priority == IDLE else lower_priority)()
    from receiver.chain.precompiling import run_job

    for name in names:
        # Whoever needs the kernel will meet the same error, and report it.
        with suppress(Exception):
            run_job(name)


if __name__ == "__main__":
    main(*sys.argv[1:])
