"""The interfaces that Wireshark lists, their options, and the commands that capture from them."""

import shlex
import shutil
import sys
from collections.abc import Mapping
from typing import NamedTuple

from receiver.errors import InputError
from receiver.units import parse_hertz

_HACKRF_PROGRAM = "hackrf_transfer"


class Option(NamedTuple):
    """A field of Wireshark's dialog. `kind` is its type and any further attributes, in extcap's notation."""

    flag: str
    label: str
    tooltip: str
    default: str = ""
    kind: str = "{type=string}"


class Interface(NamedTuple):
    label: str
    options: tuple[Option, ...]


class Commands(NamedTuple):
    """The receiver, which writes pcap on standard output, and any radio's program that feeds it."""

    receiver: list[str]
    radio: list[str] | None = None


_FLAGS = Option("flags", "More flags", "Of stap-rx live, such as --channels 4 or --set full_scale_dbm=-20")
INTERFACES = {
    "stap-rx": Interface(
        "IEEE 802.15.4 from a radio or a recording",
        (
            Option(
                "source",
                "Source",
                "A recording, a named pipe, or a flowgraph such as tcp://127.0.0.1:5555",
                kind="{type=fileselect}{mustexist=false}{required=true}",
            ),
            Option("format", "Sample type", "Such as cf32 or ci8, if the source does not say"),
            Option("sample-rate", "Sample rate", "Such as 20M, if the source does not say"),
            Option(
                "centre-hz", "Tuning", "Such as 2427.5M, if the source does not say. It gives the channels"
            ),
            _FLAGS,
        ),
    ),
    "stap-rx-hackrf": Interface(
        "IEEE 802.15.4 from a HackRF",
        (
            Option("centre-hz", "Tuning", "Between two channels. 2427.5M at 20M covers 14 to 17", "2427.5M"),
            Option("sample-rate", "Sample rate", "10M covers two channels, and 20M four", "20M"),
            Option("lna", "LNA gain, dB", "In steps of 8", "24", "{type=integer}{range=0,40}"),
            Option("vga", "Baseband gain, dB", "In steps of 2", "20", "{type=integer}{range=0,62}"),
            _FLAGS,
        ),
    ),
}


def available() -> list[str]:
    return [name for name in INTERFACES if name == "stap-rx" or shutil.which(_HACKRF_PROGRAM)]


def commands(interface: str, given: Mapping[str, str | None]) -> Commands:
    values = {
        option.flag: given.get(option.flag) or option.default for option in INTERFACES[interface].options
    }
    try:
        more = shlex.split(values.pop("flags"), posix=sys.platform != "win32")
    except ValueError as error:
        raise InputError(f"the field 'More flags' cannot be read: {error}") from None
    radio = None
    if "lna" in values:
        radio = [_HACKRF_PROGRAM, "-r", "-", "-f", _whole_hertz(values, "centre-hz")]
        radio += ["-s", _whole_hertz(values, "sample-rate"), "-l", values.pop("lna"), "-g", values.pop("vga")]
        values |= {"source": "-", "format": "ci8"}
    elif not values["source"]:
        raise InputError(
            "give a source in this interface's options: a recording, a named pipe or a flowgraph"
        )
    receiver = [sys.executable, "-m", "apps.live", "--headless", "--unpaced", "--link", "ieee802154"]
    receiver += ["--set", "tap=true", "--packets-out", "-"]
    return Commands(
        [*receiver, *(f"--{flag}={value}" for flag, value in values.items() if value), *more], radio
    )


def _whole_hertz(values: Mapping[str, str], flag: str) -> str:
    hertz = parse_hertz(values[flag])
    if not hertz or hertz < 1e6:
        raise InputError(f"--{flag} should be a number of Hz, such as 20e6 or 20M, and not {values[flag]!r}")
    return str(round(hertz))
