"""`python -m apps.scan`."""

import os
import sys

if __name__ == "__main__":
    # Set before NumPy loads: the matrices are small, and the other core belongs to the reader.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from apps.scan.cli import main

    sys.exit(main())
