"""Entry point of a block's process: `python -m blocks.runtime.child NAME FOLDER PARENT_PID`.

If the block fails, its last words go to standard output, which only the launcher reads.
"""

import ctypes
import gc
import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path

import psutil

from receiver.errors import InputError, RunError

CRASHED, BAD_INPUT, CANNOT_GO_ON = 1, 2, 3
_SET_PARENT_DEATH_SIGNAL = 1
_NICENESS = 5
_OBJECTS_A_COLLECTION_WHILE_LOADING = 100_000


def exit_with_parent(parent_pid: int) -> None:
    """End this process when `parent_pid` ends, however that happens."""
    if sys.platform == "linux":
        # The kernel's signal also ends a process that is stopped, or stuck holding the GIL.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() != parent_pid:
            os._exit(CRASHED)
        return

    def watch(parent: psutil.Process) -> None:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.3)
        os._exit(CRASHED)

    threading.Thread(target=watch, args=(psutil.Process(parent_pid),), daemon=True).start()


def give_way() -> None:
    """Lower the priority of this thread, and of those that it starts."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def main(name: str, folder: str, parent_pid: str) -> None:
    exit_with_parent(int(parent_pid))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGTTOU"):  # Under `stty tostop`, a detector's print would stop its process.
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    last_words = os.dup(1)
    os.dup2(2, 1)
    # A detector may be compiling in another thread; the stream must get the GIL back promptly.
    sys.setswitchinterval(0.0005)
    status, reason = 0, ""
    try:
        # Loading makes little garbage and many lasting objects, which collections would walk again and again.
        thresholds = gc.get_threshold()
        gc.set_threshold(_OBJECTS_A_COLLECTION_WHILE_LOADING)
        from blocks.runtime.worker import Worker

        worker = Worker(name, Path(folder))
        gc.freeze()
        gc.set_threshold(*thresholds)
        worker.run()
    except InputError as error:
        status, reason = BAD_INPUT, str(error)
    except RunError as error:
        status, reason = CANNOT_GO_ON, str(error)
    except Exception as error:
        status, reason = CRASHED, describe_crash(error)
    os.write(last_words, reason.encode(errors="replace")[:4000])
    sys.stdout.flush()
    os._exit(status)


def describe_crash(error: BaseException) -> str:
    """One line: the exception, and where it was raised."""
    places = traceback.extract_tb(error.__traceback__)
    where = f" ({Path(places[-1].filename).name}, line {places[-1].lineno})" if places else ""
    return f"{type(error).__name__}: {error}{where}"


if __name__ == "__main__":
    main(*sys.argv[1:])
