"""What `clean` and `scan` share: each runs a source through some stages, with no receiver after them."""

import argparse
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from apps.command import Parser
from apps.live.stopping import leave_dead_terminal, stop_signals
from apps.signal_flags import add_scenario_flags, add_source_flags, options_of
from blocks.cleaning import Cleaning
from receiver.chain.config import RunConfig
from receiver.chain.options import configure
from receiver.chain.routing import refuse_detector_settings
from receiver.errors import InputError
from receiver.files.protection import files_opened
from receiver.files.text import printable
from receiver.stages.registry import STAGES


def add_stream_flags(parser: Parser, stage: str) -> Callable[..., argparse.Action]:
    """Returns the way to add the command's own flags to their group."""
    parser.add_argument("files", nargs="*", metavar="FILE", help="the same as --source")
    add_source_flags(parser)
    add_scenario_flags(parser)
    add = parser.add_argument_group(stage).add_argument
    add("--records-out", metavar="FILE", help="the stages' timed results, as lines of JSON")
    add(
        "--stage",
        action="append",
        metavar="NAME",
        help=f"more stages, in order; {stage} is last unless named",
    )
    add("--seconds", type=float, metavar="S", help="stop after S seconds of signal")
    for flag in ("--headless", "--unpaced"):  # It is always both, but a command line of `live` may say so.
        add(flag, action="store_true", help=argparse.SUPPRESS)
    return add


def configure_stages(
    arguments: argparse.Namespace, stage: str, defaults: Mapping[str, Any]
) -> tuple[RunConfig, list[str]]:
    """The run, and the files that it reads. The settings of the command's own `stage` need no prefix."""
    sources = [*arguments.files, *(arguments.source or ())]
    if not (sources or arguments.preset or arguments.link or arguments.scenario):
        raise InputError("give --source, or try the emulator with --preset jammed-gps")
    if arguments.seconds is not None and not 0 < arguments.seconds < 1e9:
        raise InputError(f"--seconds must be a positive number, not {arguments.seconds:g}")
    if sources and arguments.symbols:
        raise InputError("--symbols counts an emulator's symbols; give --seconds")
    stages = arguments.stage or []
    arguments.source = sources
    options = options_of(arguments, stage=stages if stage in stages else [*stages, stage])
    own_keys = STAGES.find(stage).Settings.model_fields
    given = {f"{stage}.{key}" if key in own_keys else key: value for key, value in options.set.items()}
    options.set = {f"{stage}.{key}": value for key, value in defaults.items()} | given
    with files_opened() as inputs:
        config = configure(options)._replace(paced=False)
    refuse_detector_settings(config)
    return config, inputs


def is_endless(config: RunConfig) -> bool:
    return bool((config.emulated and not config.symbols) or config.source_options.loop)


def run(cleaning: Cleaning, verb: str, tell: Callable[[], None] | None = None) -> None:
    """With a progress bar that says how much has been `verb`. `tell` is called ten times a second."""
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
            task = progress.add_task(f"opening {printable(cleaning.out or 'the source')}", total=None)
            for _ in cleaning.run():
                done = f"{cleaning.signal_seconds:,.1f} s {verb}"
                share = cleaning.progress
                progress.update(task, description=done, completed=share or 0, total=share and 1)
                warn()
                if tell:
                    tell()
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


def pace(report: dict[str, Any]) -> str:
    return f", {report['realtime_factor']:.2f} x real time" if report["realtime_factor"] else ""


def lost_samples(report: dict[str, Any]) -> list[str]:
    """A line, if any were."""
    keys = [key for key in ("samples_lost", "samples_dropped", "samples_unheard") if report.get(key)]
    return [", ".join(f"{key.replace('_', ' ')}: {report[key]:,}" for key in keys)] * bool(keys)
