import sys

from apps.soak.cli import main

if __name__ == "__main__":
    sys.exit(main())
