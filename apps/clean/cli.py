"""`stap-rx clean`: take the jammers out of a stream, for another receiver."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from apps.command import command, make_parser
from apps.live.stopping import leave_dead_terminal, stop_signals
from apps.signal_flags import add_scenario_flags, add_source_flags, options_of
from blocks.cleaning import Cleaning, empty_report
from blocks.sinks import outputs_of
from receiver.chain.config import RunConfig
from receiver.chain.options import configure
from receiver.chain.outputs import check_run_outputs
from receiver.chain.report_file import ReportFile
from receiver.chain.routing import refuse_detector_settings
from receiver.errors import InputError
from receiver.files.pipes import has_reader, standard_output_kept_for
from receiver.files.protection import files_opened
from receiver.files.text import printable
from receiver.stages.registry import STAGES

_STAGE = "clean"


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "clean",
        "Take the jammers out of a recording or a radio's stream, and write one clean channel.\n"
        "Whatever stands over the noise is removed; --set protect_hz=LOW,HIGH spares a band.",
        "stap-rx clean --source jammed.sigmf-meta --out cleaned.cf32\n"
        "stap-rx clean --preset jammed-gps --seconds 2 --out cleaned",
    )
    parser.usage = "%(prog)s --source PATH --out OUT [options]"
    parser.add_argument("files", nargs="*", metavar="FILE", help="the same as --source")
    add_source_flags(parser)
    add_scenario_flags(parser)
    add = parser.add_argument_group("cleaning").add_argument
    add("--out", required=True, help="NAME.cf32, a named pipe, -, a ZeroMQ address, or a SigMF name")
    add("--overwrite", action="store_true", help="replace an earlier recording")
    add("--report", metavar="FILE", help="what was removed, as JSON")
    add("--records-out", metavar="FILE", help="the stages' timed results, as lines of JSON")
    add("--stage", action="append", metavar="NAME", help="more stages, in order; clean is last unless named")
    add("--seconds", type=float, metavar="S", help="stop after S seconds of signal")
    for flag in ("--headless", "--unpaced"):  # It is always both, but a command line of `live` may say so.
        add(flag, action="store_true", help=argparse.SUPPRESS)
    return parser


@command
def main(argv: list[str] | None = None) -> int:
    arguments = build_parser().parse_intermixed_args(argv)
    with standard_output_kept_for(arguments.out, arguments.records_out):
        config = _configure(arguments)
        with ReportFile(arguments.report, config, lambda: empty_report(config, arguments.out)) as report_file:
            with closing(Cleaning(config, arguments.out, arguments.seconds)) as cleaning:
                report_file.so_far = cleaning.report
                _run(cleaning)
            report = {**cleaning.report(), "error": None}
            for warning in report_file.write(report):
                print(f"warning: {warning}", file=sys.stderr)
        print("\n".join(_summary(report)))
    return 0


def _configure(arguments: argparse.Namespace) -> RunConfig:
    sources = [*arguments.files, *(arguments.source or ())]
    if not (sources or arguments.preset or arguments.link or arguments.scenario):
        raise InputError("give --source, or try the emulator with --preset jammed-gps")
    if arguments.seconds is not None and not 0 < arguments.seconds < 1e9:
        raise InputError(f"--seconds must be a positive number, not {arguments.seconds:g}")
    if sources and arguments.symbols:
        raise InputError("--symbols counts an emulator's symbols; give --seconds")
    stages = arguments.stage or []
    arguments.source = sources
    options = options_of(arguments, stage=stages if _STAGE in stages else [*stages, _STAGE])
    own_keys = STAGES.find(_STAGE).Settings.model_fields
    given = {f"{_STAGE}.{key}" if key in own_keys else key: value for key, value in options.set.items()}
    options.set = {f"{_STAGE}.output": "one", **given}
    with files_opened() as inputs:
        config = configure(options)._replace(paced=False)
    refuse_detector_settings(config)
    outputs = outputs_of(arguments.out)
    check_run_outputs(config, arguments.report, inputs, outputs)
    endless = (config.emulated and not config.symbols) or config.source_options.loop
    is_stream = not outputs or has_reader(arguments.out)
    if endless and not is_stream and arguments.seconds is None:
        raise InputError("this stream never ends, and would fill the disk; give --seconds")
    return config


def _run(cleaning: Cleaning) -> None:
    console, said = Console(stderr=True), set[str]()
    progress = Progress(
        console=console, transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )

    def warn() -> None:
        for warning in cleaning.warnings():
            if warning not in said:
                said.add(warning)
                print(f"warning: {printable(warning)}", file=sys.stderr, flush=True)

    try:
        with _stopping(cleaning), progress:
            task = progress.add_task(f"opening {printable(cleaning.out)}", total=None)
            for _ in cleaning.run():
                done = f"{cleaning.signal_seconds:,.1f} s cleaned"
                share = cleaning.progress
                progress.update(task, description=done, completed=share or 0, total=share and 1)
                warn()
    except KeyboardInterrupt:
        pass
    warn()


@contextmanager
def _stopping(cleaning: Cleaning) -> Iterator[None]:
    """Ctrl-C lets the stages drain, unless the reader is what holds things up, or it comes twice."""

    def stop(number: int, _: object) -> None:
        leave_dead_terminal()
        # A hang-up comes twice by itself, from the shell and from the system.
        is_repeated = cleaning.stop_requested and number in (signal.SIGINT, signal.SIGTERM)
        if is_repeated or cleaning.waiting_for_reader:
            raise KeyboardInterrupt
        cleaning.stop_requested = True

    earlier = {number: signal.signal(number, stop) for number in stop_signals()}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _summary(report: dict[str, Any]) -> list[str]:
    pace = f", {report['realtime_factor']:.2f} x real time" if report["realtime_factor"] else ""
    lines = [f"{report['out']}: {report['samples']:,} samples in {report['seconds']:.1f} s{pace}"]
    lines += [f"{name}: {stage['summary']}" for name, stage in report["stages"].items() if "summary" in stage]
    counts = {
        key.replace("_", " "): report[key] for key in ("samples_lost", "samples_dropped", "samples_unheard")
    }
    if any(counts.values()):
        lines.append(", ".join(f"{name}: {count:,}" for name, count in counts.items() if count))
    return [printable(line) for line in lines]
