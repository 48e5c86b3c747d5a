"""`python -m apps.live`."""

import os
import sys

# Set before NumPy loads: threads inside BLAS would only compete with the other blocks.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from apps.live.session import main

if __name__ == "__main__":
    sys.exit(main())
