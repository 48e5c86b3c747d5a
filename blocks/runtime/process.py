"""How a process of the graph lives and ends."""

import ctypes
import os
import signal
import site
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

# Exit statuses of a block.
CRASHED, BAD_INPUT, CANNOT_GO_ON = 1, 2, 3
_SET_PARENT_DEATH_SIGNAL = 1
_NICENESS, _MOST_NICENESS = 5, 19


def child_environment() -> dict[str, str]:
    """One BLAS thread, this copy of the packages, and a heap that keeps message-sized buffers."""
    root = Path(__file__).resolve().parents[2]
    installed = any(Path(entry).resolve() == root for entry in site.getsitepackages())
    path = [] if installed else [str(root)]
    return {
        "MALLOC_MMAP_THRESHOLD_": str(1 << 24),
        "MALLOC_TRIM_THRESHOLD_": str(1 << 25),
        **os.environ,
        **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
        "PYTHONPATH": os.pathsep.join([*path, *filter(None, [os.environ.get("PYTHONPATH")])]),
    }


def exit_with_parent(parent_pid: int) -> None:
    """End this process when `parent_pid` ends, however that happens."""
    if sys.platform == "linux":
        # The kernel's signal also ends a process that is stopped, or stuck holding the GIL.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() != parent_pid:
            os._exit(CRASHED)
        return

    def watch(parent: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(CRASHED)

    threading.Thread(target=watch, args=(psutil.Process(parent_pid),), daemon=True).start()


def lower_priority() -> None:
    """Lower the priority of this process, with ZeroMQ's threads."""
    if sys.platform == "linux":  # There each thread has its own.
        niceness = os.nice(0) + _NICENESS
        for thread in psutil.Process().threads():
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, thread.id, niceness)
    elif hasattr(os, "nice"):
        os.nice(_NICENESS)
    else:
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)


def run_only_when_idle() -> None:
    """Give this process the lowest priority that the system has."""
    if not hasattr(os, "nice"):
        psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS)
        return
    os.nice(_MOST_NICENESS)
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
