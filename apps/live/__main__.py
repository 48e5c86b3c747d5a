"""`python -m apps.live`."""

import gc
import os
import signal
import sys

if __name__ == "__main__":
    # Set before NumPy loads: threads inside BLAS would only compete with the other blocks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Until there is a run to drain, Ctrl-C ends the process at once, with no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    from apps.live.session import main

    status = main()
    # A last collection of the compiler's objects would only delay the exit.
    gc.freeze()
    sys.exit(status)
