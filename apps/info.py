"""Tell what a recording holds, and what it does not say."""

import json
import sys
from contextlib import closing
from typing import Any

from apps.command import command, make_parser
from blocks.radios.opening import is_stream
from receiver.errors import InputError
from receiver.files.text import printable
from receiver.recordings.opening import inspect_recording
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.summary import summarise

_FLAGS = ("format", "sample_rate", "if_hz", "channels", "carrier_hz", "centre_hz", "start_time")


@command
def main(argv: list[str] | None = None) -> int:
    parser = make_parser(
        "info",
        "Tell what a recording holds, and what it does not say.",
        "stap-rx info capture.sigmf-meta\nstap-rx info capture.bin --format cu8 --sample-rate 2.4M",
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="a recording, or one file per antenna")
    for name in _FLAGS:
        parser.add_argument(_flag(name), help=SourceOptions.model_fields[name].description)
    parser.add_argument(
        "--in-turn", action="store_true", help=SourceOptions.model_fields["in_turn"].description
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    arguments = parser.parse_args(argv)
    given = {name: value for name in _FLAGS if (value := getattr(arguments, name)) is not None}
    options = SourceOptions.parse({**given, "in_turn": arguments.in_turn}, "flag")
    if is_stream(arguments.files):
        raise InputError("info describes files; give a radio or a pipe to `stap-rx live --source`")
    try:
        recording = inspect_recording(arguments.files, options)
    except MissingFact as fact:
        summary: dict[str, Any] = {"missing": list(fact.flags), "warnings": [str(fact)]}
    else:
        with closing(recording.track):
            summary = summarise(recording, options)
    summary = {"source": printable(" ".join(arguments.files)), **summary}
    text = json.dumps(summary, indent=2) if arguments.json else _table(summary)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _table(summary: dict[str, Any]) -> str:
    rows = [("source", summary["source"])]
    if "container" in summary:
        rows += _facts(summary)
    if summary["missing"]:
        rows.append(("to play it", "give " + " and ".join(map(_flag, summary["missing"]))))
    rows += [("warning", warning) for warning in summary["warnings"]]
    return "\n".join(f"{label:<16} {value}" for label, value in rows)


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def hertz(key: str, absent: str = "not given") -> str:
        return absent if summary[key] is None else f"{summary[key]:,.12g} Hz"

    seconds = "" if summary["seconds"] is None else f" ({summary['seconds']:.6g} s)"
    assumed = " (not given; --channels sets it)" if summary["channels_assumed"] else ""
    gaps = f"{summary['gaps']}, with {summary['samples_lost']:,} samples lost" if summary["gaps"] else "none"
    origin = summary["sample_rate_from"]
    link = ", ".join(f"{key} {value}" for key, value in (summary["link"] or {}).items())
    return [
        ("format", summary["container"]),
        ("sample type", f"{summary['sample_type']} ({'real' if summary['real'] else 'I and Q'})"),
        ("antennas", f"{summary['channels']}{assumed}"),
        ("sample rate", hertz("sample_rate") + (f" (from {origin})" if origin else "")),
        ("samples", f"{summary['samples']:,} on each antenna{seconds}"),
        ("gaps", gaps),
        ("start time", summary["start_time"] or "not given (--start-time sets it)"),
        ("frequency", hertz("centre_hz", "not given (--centre-hz sets it)")),
        ("IF", hertz("if_hz", "not given, so 0 (--if-hz sets it)")),
        (
            "level, dB",
            " ".join("silent" if level is None else f"{level:.1f}" for level in summary["level_db"]),
        ),
        ("geometry", summary["geometry"] or "not given (--geometry sets it)"),
        ("link", link + (", chip-aligned" if summary["chip_aligned"] else "") or "not given"),
        *summary["text"].items(),
    ]


if __name__ == "__main__":
    sys.exit(main())
