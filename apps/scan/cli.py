"""`stap-rx scan`: say who is on the air, and where."""

import argparse
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from apps.clean.running import add_stream_flags, configure_stages, is_endless, lost_samples, pace, run
from apps.command import command, make_parser
from blocks.cleaning import empty_report
from blocks.scanning import Scanning, without_output
from receiver.chain.config import RunConfig
from receiver.chain.outputs import check_run_outputs
from receiver.chain.report_file import ReportFile
from receiver.emitters.page import page
from receiver.emitters.survey import FEWEST_SAMPLES
from receiver.emitters.wording import COLUMNS, cells, described
from receiver.errors import InputError, RunError
from receiver.files.earlier import keep_if_live, mark_origin
from receiver.files.pipes import is_standard_output, standard_output_kept_for
from receiver.files.protection import Output
from receiver.files.text import printable
from receiver.stream import StreamInfo


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "scan",
        "List the emitters in a recording or a radio's stream: their times, kinds, bands and powers.\n"
        "With a calibrated --geometry it gives their bearings too. Ctrl-C ends the scan of a radio.",
        "stap-rx scan --source capture.sigmf-meta --page capture.html\n"
        "stap-rx scan --preset jammed-gps --seconds 1",
    )
    parser.usage = "%(prog)s --source PATH [options]"
    add = add_stream_flags(parser, "scan")
    add("--report", metavar="FILE", help="the emitters, as JSON")
    add("--page", metavar="FILE", help="one HTML page with the table, a waterfall and the bearings")
    add("--overwrite", action="store_true", help="replace what an earlier scan of a radio wrote")
    return parser


@command
def main(argv: list[str] | None = None) -> int:
    arguments = build_parser().parse_intermixed_args(argv)
    with standard_output_kept_for(arguments.records_out):
        config, inputs = configure_stages(arguments, "scan", {})
        if arguments.page is not None and (not arguments.page or is_standard_output(arguments.page)):
            raise InputError("--page needs the name of a file")
        check_run_outputs(
            config, arguments.report, inputs, [Output("--page", arguments.page)] if arguments.page else []
        )
        if is_endless(config) and arguments.seconds is None:
            raise InputError("this stream never ends; give --seconds")
        with ReportFile(
            arguments.report, config, lambda: without_output(empty_report(config, None))
        ) as report_file:
            with closing(Scanning(config, arguments.seconds, bool(arguments.page))) as scanning:
                report_file.so_far = scanning.report
                try:
                    run(scanning, "scanned", _Announcer(scanning) if config.is_live else None)
                finally:
                    # A radio that fails has still been heard until then.
                    report: dict[str, Any] = {**scanning.report(), "error": None}
                    warnings = _caveats(report, scanning.info)
                    report["warnings"] += warnings
                    if arguments.page and report["samples"]:
                        warnings += _write_page(arguments.page, report, scanning, config)
            for warning in warnings + report_file.write(report):
                print(f"warning: {warning}", file=sys.stderr)
        print("\n".join(_summary(report, scanning.signal_seconds)))
    return 0


class _Announcer:
    """Tells of each emitter as it is found."""

    def __init__(self, scanning: Scanning) -> None:
        self._scanning, self._told = scanning, 0

    def __call__(self) -> None:
        for emitter in self._scanning.report()["emitters"]:
            if emitter["id"] > self._told:
                self._told = emitter["id"]
                print(f"emitter {emitter['id']} is {described(emitter)}", file=sys.stderr, flush=True)


def _caveats(report: dict[str, Any], info: StreamInfo) -> list[str]:
    if not report["stages"]["scan"]["surveys"]:
        return [
            f"the stream is silent, or has no {FEWEST_SAMPLES} samples in a row, so it could not be scanned"
        ]
    if info.geometry is None or info.channels < 2 or not report["emitters"]:
        return []
    if info.geometry.calibration is None:
        return [
            "there are no bearings: the geometry gives no antenna's phase; give zeros if they are matched"
        ]
    return (
        [] if info.centre_hz else ["there are no bearings: the source states no frequency; give --centre-hz"]
    )


def _write_page(path: str, report: dict[str, Any], scanning: Scanning, config: RunConfig) -> list[str]:
    source = report.get("source", "the emulator's scene")
    text = page(
        printable(source if isinstance(source, str) else ", ".join(source)), report, scanning.overview
    )
    warnings = [] if config.overwrite else keep_if_live(path, config.is_live)
    try:
        Path(path).write_text(text, encoding="utf-8")
    except OSError as error:
        raise RunError(f"cannot write {printable(path)}: {error.strerror}") from None
    mark_origin(path, config.is_live)
    return warnings


def _summary(report: dict[str, Any], seconds: float) -> list[str]:
    emitters = report["emitters"]
    count = f"{len(emitters) or 'no'} emitter{'s' * (len(emitters) != 1)}"
    lines = [f"{count} in {seconds:.3g} s of signal{pace(report)}"]
    if emitters:
        columns = [column for column in zip(COLUMNS, *map(cells, emitters), strict=True) if any(column[1:])]
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        lines += ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return lines + lost_samples(report)
