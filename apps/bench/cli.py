"""The command line of `bench`."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from rich.console import Console
from threadpoolctl import threadpool_limits

from apps.bench import (
    cleaning,
    dashboard,
    detectors,
    gnss_sdr_filters,
    gps,
    gps_positions,
    hop,
    inputs,
    packed,
    packets,
    pipeline,
    recording,
    scaling,
    scanning,
    startup,
    tables,
    umts,
)
from apps.bench.figures import Absent, Figure, Section
from apps.bench.machine import describe_machine
from apps.bench.timing import FULL, QUICK, Effort
from apps.command import FAILED, command, make_parser
from receiver.errors import InputError, RunError, unknown_choice
from receiver.files.protection import Output, check_outputs

FORMAT_VERSION = 1

# A group's docstring is printed above its figures, as their method.
GROUPS: dict[str, Callable[[Effort], Iterator[Figure]]] = {
    "detectors": detectors.detectors,
    "defaults": detectors.defaults,
    "users": detectors.users,
    "sizes": detectors.sizes,
    "emulator": detectors.emulator,
    "hop": hop.hop,
    "pipeline": pipeline.pipeline,
    "recording": recording.recording,
    "latency": pipeline.latency,
    "memory": pipeline.memory,
    "dashboard": dashboard.dashboard,
    "startup": startup.startup,
    "scaling": scaling.scaling,
    "packed": packed.packed,
    "files": inputs.files,
    "front-ends": inputs.front_ends,
    "gps": gps.gps,
    "gps-cold": gps_positions.cold_starts,
    "gps-jammed": gps_positions.jammed,
    "gps-spoofed": gps_positions.spoofing,
    "gps-honest": gps_positions.false_alarms,
    "packets": packets.packets,
    "sniffing": packets.sniffing,
    "umts": umts.speed,
    "umts-detectors": umts.detectors,
    "scan": scanning.speed,
    "scan-emitters": scanning.emitters,
    "keep": scanning.keeping,
    "untidy-arrays": scanning.untidy,
    "clean": cleaning.speed,
    "clean-losses": cleaning.losses,
    "clean-solvers": cleaning.solvers,
    "clean-gnss-sdr": gnss_sdr_filters.gnss_sdr_filters,
}
_SLOW_GROUPS = ("dashboard", "scaling", "clean-solvers", "umts-detectors", "keep", "untidy-arrays")
# These take minutes each, and run only when they are named.
_NAMED_ONLY = ("gps-cold", "gps-jammed", "gps-spoofed", "gps-honest")


@command
def main(argv: list[str] | None = None) -> int:
    parser = make_parser(
        "bench",
        "Measure speed beside NumPy, liquid-dsp and GNU Radio. It takes about 10 minutes on an idle machine.",
        "stap-rx bench --json speed.json\nstap-rx bench detectors hop",
    )
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)} (default: all but gps-*)"
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="rough figures in under a minute; no dashboard, scaling, solvers or first run",
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="every repeat of every figure")
    parser.add_argument("--markdown", type=Path, metavar="FILE", help="the tables")
    arguments = parser.parse_intermixed_args(argv)
    wanted = {"--json": arguments.json, "--markdown": arguments.markdown}
    check_outputs([Output(flag, path) for flag, path in wanted.items() if path], ())
    for name in arguments.groups:
        if name not in GROUPS:
            raise unknown_choice("group", name, GROUPS)
    left_out = (*_NAMED_ONLY, *(_SLOW_GROUPS if arguments.quick else ()))
    names = arguments.groups or [name for name in GROUPS if name not in left_out]
    typed = " ".join(["python -m apps.bench", *arguments.groups, *["--quick"] * arguments.quick])
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 140)
    machine = describe_machine()
    console.print("\n".join(tables.heading(machine)))
    _keep_large_arrays_on_the_heap()
    sections = []
    for name in dict.fromkeys(names):
        with console.status(f"measuring {name}; a first run also compiles", refresh_per_second=1):
            sections.append(measure(name, QUICK if arguments.quick else FULL))
        tables.print_section(console, sections[-1])
        _save(arguments.json, arguments.markdown, typed, machine, sections)
    console.print("\n".join(["", *tables.tally(sections)]))
    return FAILED if any(section.error for section in sections) else 0


def measure(name: str, effort: Effort) -> Section:
    """A group that fails keeps the figures that it had, and does not stop the others."""
    began, figures, error = time.monotonic(), [], None
    try:
        with threadpool_limits(1):
            for figure in GROUPS[name](effort):
                figures.append(figure)
    except Absent as absent:
        figures.append(Figure(name, name, "", note=str(absent)))
    except (InputError, RunError, OSError, psutil.Error) as failure:
        error = str(failure)
    return Section(name, GROUPS[name].__doc__ or "", figures, round(time.monotonic() - began, 1), error)


def _keep_large_arrays_on_the_heap() -> None:
    """Until glibc has freed a large block it maps each anew, which would slow the NumPy loops unfairly."""
    np.empty(30 << 20, np.uint8)


def _save(
    json_path: Path | None,
    markdown_path: Path | None,
    typed: str,
    machine: dict[str, Any],
    sections: list[Section],
) -> None:
    """Called after every group, so that an interrupted run keeps what it has measured."""
    if json_path:
        groups = [section.as_json() for section in sections]
        report = {"format_version": FORMAT_VERSION, "command": typed, "machine": machine, "groups": groups}
        json_path.write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
    if markdown_path:
        markdown_path.write_text(tables.markdown(typed, machine, sections), encoding="utf-8")
