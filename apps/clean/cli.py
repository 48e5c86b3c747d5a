"""`stap-rx clean`: take the jammers out of a stream, for another receiver."""

import argparse
import sys
from contextlib import closing
from typing import Any

from apps.clean.running import add_stream_flags, configure_stages, is_endless, lost_samples, pace, run
from apps.command import command, make_parser
from blocks.cleaning import Cleaning, empty_report
from blocks.sinks import outputs_of
from receiver.chain.config import RunConfig
from receiver.chain.outputs import check_run_outputs
from receiver.chain.report_file import ReportFile
from receiver.emitters.wording import hertz
from receiver.errors import InputError, RunError
from receiver.files.pipes import has_reader, standard_output_kept_for
from receiver.files.text import printable
from receiver.recordings.encoding import OUT_FORMATS
from receiver.stream import StreamInfo

_L1_HZ = 1575.42e6


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "clean",
        "Take the jammers out of a recording or a radio's stream, and write one clean channel.\n"
        "Whatever stands over the noise is removed; --set keep=ID keeps an emitter that scan has listed.",
        "stap-rx clean --source jammed.sigmf-meta --out cleaned.cf32\n"
        "stap-rx clean --preset jammed-gps --seconds 2 --out cleaned",
    )
    parser.usage = "%(prog)s --source PATH --out OUT [options]"
    add = add_stream_flags(parser, "clean")
    add("--out", required=True, help="NAME.cf32, a pipe, -, a ZeroMQ or rtl_tcp:// address, or a SigMF name")
    add(
        "--out-format",
        type=str.lower,
        choices=OUT_FORMATS,
        metavar="F",
        help=f"write one of {', '.join(OUT_FORMATS)}, under exactly that name",
    )
    add("--overwrite", action="store_true", help="replace an earlier recording")
    add("--report", metavar="FILE", help="what was removed, as JSON")
    return parser


@command
def main(argv: list[str] | None = None) -> int:
    arguments = build_parser().parse_intermixed_args(argv)
    out = arguments.out
    with standard_output_kept_for(out, arguments.records_out):
        config = _configure(arguments)
        with ReportFile(arguments.report, config, lambda: empty_report(config, out)) as report_file:
            with closing(Cleaning(config, out, arguments.seconds, arguments.out_format)) as cleaning:
                report_file.so_far = cleaning.report
                l1_hz, advice = _place_of_l1(config, cleaning.info)
                if advice and l1_hz != 0 and has_reader(out):  # Its reader is searching now.
                    print(advice[0], file=sys.stderr, flush=True)
                run(cleaning, "cleaned")
            report: dict[str, Any] = {**cleaning.report(), "error": None}
            if report["stages"]["clean"].get("kept", True) is None and not cleaning.stop_requested:
                raise RunError("the emitter to keep was not found; stap-rx scan lists those that are there")
            report["l1_hz"] = l1_hz
            for warning in report_file.write(report):
                print(f"warning: {warning}", file=sys.stderr)
        print("\n".join(_summary(report) + advice))
    return 0


def _configure(arguments: argparse.Namespace) -> RunConfig:
    config, inputs = configure_stages(arguments, "clean", {"output": "one"})
    outputs = outputs_of(arguments.out, arguments.out_format)
    check_run_outputs(config, arguments.report, inputs, outputs)
    is_stream = not outputs or has_reader(arguments.out)
    if is_endless(config) and not is_stream and arguments.seconds is None:
        raise InputError("this stream never ends, and would fill the disk; give --seconds")
    return config


def _place_of_l1(config: RunConfig, info: StreamInfo) -> tuple[float | None, list[str]]:
    """Where GPS L1 lies in the output, if it is in the band, and what to tell the user of that."""
    offset = _L1_HZ - info.centre_hz if info.centre_hz else 0.0
    if abs(offset) > info.sample_rate / 2 or not (info.centre_hz or info.if_hz):
        return None, []
    shift = sum(float(stage.settings.get("hz", 0)) for stage in config.stages if stage.name == "shift")
    place = round(
        (info.if_hz + offset + shift + info.sample_rate / 2) % info.sample_rate - info.sample_rate / 2, 3
    )
    what = "GPS L1" if info.centre_hz else "The carrier, such as GPS L1,"
    line = f"{what} lies at {hertz(place, '+')} in the output"
    if abs(place) >= 1:
        line += f"; --stage clean --stage shift --set shift.hz={shift - place:.10g} moves it to 0 Hz"
    return (place if info.centre_hz else None), [line]


def _summary(report: dict[str, Any]) -> list[str]:
    lines = [f"{report['out']}: {report['samples']:,} samples in {report['seconds']:.1f} s{pace(report)}"]
    lines += [f"{name}: {stage['summary']}" for name, stage in report["stages"].items() if "summary" in stage]
    return [printable(line) for line in lines + lost_samples(report)]
