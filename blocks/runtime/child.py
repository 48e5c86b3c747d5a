"""Entry point of a block's process: `python -m blocks.runtime.child NAME FOLDER PARENT_PID`.

If the block fails, its last words go to standard output, which only the launcher reads.
"""

import gc
import os
import signal
import sys
from pathlib import Path

from blocks.runtime.process import BAD_INPUT, CANNOT_GO_ON, CRASHED, exit_with_parent
from receiver.errors import InputError, RunError, describe_crash

_OBJECTS_A_COLLECTION_WHILE_LOADING = 100_000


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
    except (Exception, SystemExit) as error:
        status, reason = CRASHED, describe_crash(error)
    os.write(last_words, reason.encode(errors="backslashreplace")[:4000])
    sys.stdout.flush()
    os._exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
