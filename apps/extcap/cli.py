"""`stap-rx extcap`: installs the interface, and answers Wireshark's calls to it."""

import argparse
import sys
from pathlib import Path
from typing import Any

from apps.command import BAD_INPUT, Parser, command, make_parser
from apps.extcap.capturing import capture
from apps.extcap.installing import install, personal_folder, uninstall
from apps.extcap.interfaces import INTERFACES, available, commands
from receiver import __version__
from receiver.errors import InputError

_NO_FILTERS = "capture filters are not supported; use a display filter"
_FIELDS = sorted({option.flag for interface in INTERFACES.values() for option in interface.options})


def build_parser() -> Parser:
    parser = make_parser(
        "extcap",
        "Make the IEEE 802.15.4 receiver an interface in Wireshark's list.",
        "stap-rx extcap --install",
    )
    add = parser.add_argument
    add("--install", action="store_true", help="add the interface, for this user")
    add("--uninstall", action="store_true", help="take it away")
    add("--folder", type=Path, help="Wireshark's extcap folder (default: the personal one)")
    for flag in ("extcap-interfaces", "extcap-dlts", "extcap-config", "capture"):
        add(f"--{flag}", action="store_true", help=argparse.SUPPRESS)
    add("--extcap-interface", choices=INTERFACES, help=argparse.SUPPRESS)
    for flag in ("fifo", "extcap-capture-filter", *_FIELDS):
        add(f"--{flag}", dest=flag, help=argparse.SUPPRESS)
    return parser


@command
def main(argv: list[str] | None = None) -> int:
    # Each version of Wireshark passes more flags, such as its own number.
    arguments, unknown = build_parser().parse_known_args(_joined(argv))
    name, given = arguments.extcap_interface, vars(arguments)
    if arguments.extcap_interfaces:
        print(f"extcap {{version={__version__}}}")
        for each in available():
            print(f"interface {{value={each}}}{{display={INTERFACES[each].label}}}")
    elif name and arguments.extcap_dlts:
        print("dlt {number=283}{name=IEEE802_15_4_TAP}{display=IEEE 802.15.4 with channel and level}")
    elif name and arguments.extcap_config:
        for number, option in enumerate(INTERFACES[name].options):
            default = f"{{default={option.default}}}" if option.default else ""
            shown = f"{{display={option.label}}}{{tooltip={option.tooltip}}}"
            print(f"arg {{number={number}}}{{call=--{option.flag}}}{shown}{option.kind}{default}")
    elif name and arguments.capture and arguments.fifo:
        return _capture(name, given)
    elif name:
        # Wireshark asks whether a capture filter is valid. Any output is the reason that it is not.
        if given["extcap-capture-filter"]:
            print(_NO_FILTERS)
    elif unknown or arguments.install == arguments.uninstall:
        raise InputError("give --install or --uninstall (see stap-rx extcap --help)")
    elif arguments.install:
        print(
            f"wrote {install(arguments.folder or personal_folder())}; Wireshark lists it when it next starts"
        )
    else:
        print(f"removed {uninstall(arguments.folder or personal_folder())}")
    return 0


def _capture(name: str, given: dict[str, Any]) -> int:
    """Wireshark waits for its pipe to be opened, and hears no fault once the pipe has closed."""
    with Path(given["fifo"]).open("wb") as pipe:
        try:
            if given["extcap-capture-filter"]:
                raise InputError(_NO_FILTERS)
            status, lines = capture(commands(name, given), pipe)
        except InputError as error:
            status, lines = BAD_INPUT, [f"error: {error}"]
        if lines:
            print("\n".join(lines), file=sys.stderr, flush=True)
    return status


def _joined(argv: list[str] | None) -> list[str]:
    """`--flags --loop` as one word, or argparse would take the value for a flag."""
    words = iter(sys.argv[1:] if argv is None else argv)
    return [f"{word}={next(words, '')}" if word == "--flags" else word for word in words]
