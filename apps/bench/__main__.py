"""`python -m apps.bench`."""

import os
import sys

# Set before NumPy loads, and so also for any BLAS that loads later.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

from apps.bench.cli import main

if __name__ == "__main__":
    sys.exit(main())
