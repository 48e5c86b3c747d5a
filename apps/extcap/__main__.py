"""`python -m apps.extcap`."""

import sys

from apps.extcap.cli import main

if __name__ == "__main__":
    sys.exit(main())
