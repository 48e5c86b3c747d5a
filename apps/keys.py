"""`stap-rx keys`: make the keys that network endpoints need."""

import sys

from apps.command import command, make_parser
from blocks.runtime.keys import Keys


@command
def main(argv: list[str] | None = None) -> int:
    parser = make_parser(
        "keys",
        "Make ZeroMQ CURVE keys. Whoever has the file can read and command a run.",
        "stap-rx keys lab.key",
    )
    parser.add_argument("file", metavar="FILE", help="a new file; copy it privately to each host")
    path = parser.parse_args(argv).file
    Keys.make().save(path)
    print(f"wrote {path}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
