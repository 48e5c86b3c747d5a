"""`stap-rx`: one command for all the others."""

import os
import runpy
import shlex
import sys

from apps.command import VERSION, VERSION_FLAGS, command
from receiver.errors import InputError, unknown_choice

COMMANDS = {
    "live": "run the receiver, with its dashboard",
    "scan": "list the emitters in a stream, with their bearings",
    "clean": "take the jammers out of a stream, for another receiver",
    "ctl": "command a running receiver",
    "dashboard": "attach a dashboard to a running receiver",
    "record": "write the emulator's signal as SigMF",
    "info": "tell what a recording holds",
    "extcap": "add the packet receiver to Wireshark's interfaces",
    "settings": "list the scenario's and the detectors' settings",
    "sweep": "run error-rate studies",
    "compile": "compile all kernels now, not at first use",
    "bench": "measure speed",
    "soak": "check a long run for leaks and drift",
    "keys": "make keys for network endpoints",
    "host": "run this host's share of a graph",
}
_HELP = ("-h", "--help", "help")


@command
def main(argv: list[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if name == "help" and rest and rest[0] not in _HELP:
        name, *rest = *rest, "--help"
    if name in _HELP:
        listing = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
        print(f"usage: stap-rx COMMAND [options]\n\n{listing}\n\nexample:\n  stap-rx live")
    elif name in (*VERSION_FLAGS, "version"):
        print(VERSION)
    elif name in COMMANDS:
        sys.argv[1:] = rest
        runpy.run_module(f"apps.{name}", run_name="__main__", alter_sys=True)
    elif name.startswith("-") or "://" in name or ("." in name and os.access(name, os.F_OK)):
        raise InputError(f"a command comes first; did you mean: stap-rx live {shlex.join([name, *rest])}")
    else:
        raise unknown_choice("command", name, COMMANDS)
    return 0


if __name__ == "__main__":
    sys.exit(main())
