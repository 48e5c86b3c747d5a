"""Runs the supervisor with its window and terminal view until the user or the stream ends it."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from apps.command import command
from apps.live.background import Background
from apps.live.flags import build_config, build_parser
from apps.live.reopening import reopen
from apps.live.stopping import StopSignals
from apps.live.suspending import Suspension
from apps.live.terminal import Terminal
from apps.live.window import Window, why_no_display
from apps.summary import summary_lines
from blocks.control.run import empty_report
from blocks.control.supervisor import Supervisor
from blocks.runtime.keys import Keys
from blocks.runtime.placement import load_placement
from blocks.runtime.spares import fork_spares
from blocks.topology import topology
from receiver.chain.config import OUTPUTS, RunConfig
from receiver.chain.report_file import ReportFile
from receiver.errors import InputError
from receiver.files.pipes import is_standard_output, standard_output_kept_for
from receiver.kernels.activity import COMPILING, listen


@command
def main(argv: list[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    with standard_output_kept_for(*(getattr(arguments, key) for key in OUTPUTS)):
        config = build_config(arguments)
        with ReportFile(arguments.report, config, lambda: empty_report(config)) as report_file:
            return _run(arguments, config, report_file, may_fork=argv is None)


def _run(arguments: argparse.Namespace, config: RunConfig, report_file: ReportFile, may_fork: bool) -> int:
    if arguments.graph and (arguments.in_process or arguments.no_recovery):
        raise InputError("--graph cannot go with --in-process or --no-recovery")
    placement = load_placement(arguments.graph, topology(config)) if arguments.graph else None
    if placement and "monitor" not in placement.blocks_on(placement.supervisor):
        for name in filter(is_standard_output, config.outputs):
            raise InputError(f"the monitor runs on another host, so it cannot write {name} here; name a file")
    keys = Keys.load(arguments.keys) if arguments.keys else placement and placement.keys
    terminal = Terminal()
    if arguments.in_process:
        listen(COMPILING, lambda _: terminal.say_compiling())
    elif may_fork and not (placement or config.plugins):
        # Not from another program, nor with a user's code loaded: no block should inherit their state.
        fork_spares(len(topology(config).blocks))
    with StopSignals(arguments.in_process) as stop_signals:
        with stop_signals.interruptible():
            supervisor = Supervisor(
                config,
                in_process=arguments.in_process,
                control=arguments.control,
                keys=keys,
                placement=placement,
                reopen=None if placement else reopen,
            )
        with supervisor:
            report_file.so_far = supervisor.report
            _Session(arguments, supervisor, terminal, stop_signals, report_file).run()
    if supervisor.run.error:
        raise supervisor.run.error
    return 0


class _Session:
    def __init__(
        self,
        arguments: argparse.Namespace,
        supervisor: Supervisor,
        terminal: Terminal,
        stop_signals: StopSignals,
        report_file: ReportFile,
    ) -> None:
        self._arguments, self._supervisor, self._terminal = arguments, supervisor, terminal
        self._stop_signals, self._report_file = stop_signals, report_file
        self._window: Window | None = None
        self._window_tried = arguments.headless
        self._fallback_reason = ""
        self._runs_reported = 0
        self._background = Background()
        self._suspension = Suspension(self._while_suspended)
        terminal.full_view = arguments.headless and sys.stderr.isatty()

    def run(self) -> None:
        supervisor = self._supervisor
        try:
            with self._suspension:
                while True:
                    self._mind_window()
                    if self._terminal.due:
                        self._terminal.show(supervisor.run.status())
                    if supervisor.run.phase == "ended":
                        self._report_once()
                        if supervisor.stop_requested or not self._holds_window_open():
                            return
                    self._background.mind(supervisor.run)
                    self._poll()
        finally:
            self._background.close()
            self._terminal.clear()
            if self._window is not None:
                self._window.close()

    def _poll(self) -> None:
        supervisor = self._supervisor
        supervisor.stop_requested |= self._stop_signals.received
        try:
            with self._suspension.allowed(), self._stop_signals.interruptible():
                supervisor.poll()
        except KeyboardInterrupt:
            supervisor.stop_requested = True
            supervisor.run.close()

    @contextmanager
    def _while_suspended(self) -> Iterator[None]:
        self._terminal.clear()
        with self._supervisor.run.clock_stopped():
            yield

    def _mind_window(self) -> None:
        """The window opens at once, except where one process must both compile and answer it."""
        run = self._supervisor.run
        is_busy = self._arguments.in_process and run.phase == "starting"
        if not (self._window_tried or is_busy or run.error):
            self._window_tried = True
            self._fallback_reason = why_no_display() or ""
            if not self._fallback_reason:
                self._window = Window(self._supervisor.control.endpoint)
        if self._window is not None and self._window.process.poll() is not None:
            if self._window.process.returncode == 0:
                self._supervisor.stop_requested = True
            else:
                self._fallback_reason = self._window.failure()
            self._window.close()
            self._window = None
        # Not earlier, so that bad input gets its one message alone.
        if self._fallback_reason and not is_busy and run.has_accepted_input:
            self._terminal.say(
                f"{self._fallback_reason}\nShowing the terminal view. Ctrl-C stops the receiver."
            )
            self._terminal.full_view, self._fallback_reason = True, ""

    def _holds_window_open(self) -> bool:
        """A person will want to look at a finished recording. A script wants its exit status."""
        watched = self._supervisor.runs > 1 or (sys.stdout.isatty() and not self._arguments.symbols)
        watched |= not self._supervisor.run.signal.detects
        run = self._supervisor.run
        was_refused = self._supervisor.runs == 1 and (isinstance(run.error, InputError) or not run.seconds)
        if self._window is not None and watched and not was_refused:
            self._terminal.say_once("The stream has ended. Close the window, or press Ctrl-C.")
            return True
        return False

    def _report_once(self) -> None:
        supervisor = self._supervisor
        if self._runs_reported == supervisor.runs or isinstance(supervisor.run.error, InputError):
            return
        self._runs_reported = supervisor.runs
        self._terminal.show(supervisor.run.status())
        self._terminal.clear()
        report = supervisor.report()
        try:
            for warning in self._report_file.write(report):
                self._terminal.say(f"warning: {warning}")
        finally:
            if report["symbols"] or not report["error"]:
                print("\n".join(summary_lines(report)), flush=True)
