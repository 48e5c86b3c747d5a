"""Small text files that state the rate of the bare samples beside them, as `key = value` in any dress."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from receiver.errors import InputError
from receiver.files.text import decode_text, printable
from receiver.limits import MAX_SIDECAR_BYTES
from receiver.recordings.formats.names import LOWEST_PLAIN_RATE
from receiver.recordings.tracks import open_binary
from receiver.units import parse_hertz, seconds_in

# Names are compared in lower case, with everything but letters and digits taken out.
RATE_NAMES = ("samplerate", "samprate", "samplingrate", "samplingfrequency", "samplingfreq", "fs", "rxrate")
CENTRE_NAMES = (
    "fc",
    "centrefrequency",
    "centerfrequency",
    "centerfreq",
    "centrefreq",
    "inputcenter",
    "rxfreq",
)
PERIOD_NAMES = ("xdelta", "sampleperiod", "sampleinterval")
_SUFFIXES = (".txt", ".TXT", ".json", ".yaml", ".yml", ".ini", ".xml", ".meta", ".siqh")
_FORMATS_OWN_SUFFIXES = (".tag", ".sdrx", ".smfx")
_ALL_SUFFIXES = (*_SUFFIXES, *_FORMATS_OWN_SUFFIXES, ".hdr")
# `key = 1`, `"key": 1`, `<key>1</key>`, `key (Hz), 1`
_ENTRY = re.compile(
    r"""([A-Za-z][\w ()\[\]/.-]{0,60})["']?[ \t]{0,40}([=:>,;\t])[ \t]{0,40}["']?"""
    r"""([-+]?\.?\d(?:[\d_.,' ]{0,30}\d)?\.?(?:[eE][-+]?\d{1,3})? ?[A-Za-z/\u00b5\u03bc]{0,12})"""
)
_NUMBER = r"\d+(?:_\d+)*(?:\.\d*)?(?:[eE][-+]?\d{1,3})?"
_PRODUCT = re.compile(
    rf"({_NUMBER}(?:\s*(?:(?:\*\*|\^)\s*-?\d{{1,2}}|[*/x\u00d7\u00b7]\s*{_NUMBER}))+)( ?[A-Za-z/]{{0,12}})"
)
# But not the opening of a remark, such as `// Hz` or `- the usual`.
_OPERATOR = re.compile(r"\s*(?:[*^+\u00d7\u00b7]|<<|/(?![/*])|[-x]\s*[\d(])")
_KEY = re.compile(r"(.*?)(?:in)?([kmg]?(?:hz|sps)|[km]ss|)")


class StatedFacts(NamedTuple):
    sample_rate: float | None = None
    centre_hz: float | None = None
    source: str | None = None


def plain_key(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())


def read_sidecar(path: Path) -> str | None:
    """The text of a small file, or None if there is no such file or it is something else."""
    try:
        with open_binary(path) as file:
            data = file.read(MAX_SIDECAR_BYTES + 1)
        return decode_text(data, "") if len(data) <= MAX_SIDECAR_BYTES else None
    except InputError:
        return None


def files_beside(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Those that exist of NAME.SUFFIX and STEM.SUFFIX."""
    names = dict.fromkeys(base + suffix for base in (path.name, path.stem) for suffix in suffixes)
    beside = (path.with_name(name) for name in names if name != path.name)
    return [other for other in beside if os.path.isfile(other)]  # noqa: PTH113 (Path raises on a long name)


def sidecars_of(path: Path) -> list[Path]:
    """The files beside it that may describe it, whether or not the flags leave any need to read them."""
    beside = files_beside(path, (*_SUFFIXES, *_FORMATS_OWN_SUFFIXES))
    return [other for other in beside if not _is_own_output(read_sidecar(other))]


def _is_own_output(text: str | None) -> bool:
    """The report, records or bits of an earlier run, which the next may replace."""
    if text is None or not text.strip("01"):
        return True
    with suppress(ValueError, TypeError, RecursionError):
        keys = set(json.JSONDecoder().raw_decode(text)[0])
        return "format_version" in keys and (keys >= {"version", "error"} or keys >= {"kind", "seconds"})
    return False


def without_sidecars(names: list[str]) -> list[str]:
    """A pattern matches the files that describe a recording too, and they are no further antennas."""
    described = {base for name in names if not name.endswith(_ALL_SUFFIXES) for base in (name, _stem(name))}
    paired = {_stem(name) for name in names if name.endswith(".sigmf-meta")}
    return [
        name
        for name in names
        if not (name.endswith(_ALL_SUFFIXES) and _stem(name) in described)
        and not (name.endswith(".sigmf-data") and _stem(name) in paired)
    ]


def _stem(name: str) -> str:
    return os.path.splitext(name)[0]  # noqa: PTH122 (Path would respell the name)


def facts_beside(path: Path, rate_in_name: bool = False) -> StatedFacts:
    """Where the name gives a rate, a JSON file is left alone: it may be the report of the last run."""
    for sidecar in files_beside(path, _SUFFIXES):
        if rate_in_name and sidecar.suffix == ".json":
            continue
        facts = facts_in_text(read_sidecar(sidecar) or "", printable(sidecar), rate_in_name)
        if facts.sample_rate:
            return facts
    return StatedFacts()


def facts_in_text(text: str, name: str, rate_given: bool) -> StatedFacts:
    """Two different rates are refused, unless the rate is known otherwise."""
    rates: dict[float, str] = {}
    centres = set()
    lines = [
        line.strip()
        for line in text.split("\n")
        if re.search(r"(?i)rate|f_?[sc]|freq|cent|delta|sampl", line)
    ]
    # A setting that is commented out gives way to one that is not.
    for commented in (False, True):
        for entry in _ENTRY.finditer(
            "\n".join(x for x in lines if x.startswith(("#", ";", "%")) == commented)
        ):
            written, value = entry[1], _worked_out(entry)
            named = _KEY.fullmatch(plain_key(written))
            key, unit = named.groups() if named else ("", "")
            number = _quantity(value, "" if unit == "ss" else unit.replace("ss", "sps"))
            if period := _period(plain_key(written.replace("\u00b5", "u").replace("\u03bc", "u")), value):
                rates[rate_from_period(period)] = written.strip()
            elif number and number >= LOWEST_PLAIN_RATE and key in RATE_NAMES:
                rates[number] = written.strip()
            elif number and number >= 1e4 and key in CENTRE_NAMES:
                centres.add(number)
        if rates:
            break
    if len(rates) > 1 and not rate_given:
        listed = " and ".join(f"{key} = {rate:.10g}" for rate, key in list(rates.items())[:2])
        raise InputError(f"{name} gives two sample rates, {listed}; give --sample-rate")
    rate = next(iter(rates), None)
    centre = centres.pop() if len(centres) == 1 else None
    return StatedFacts(rate, centre, f"{rates[rate]} in {name}" if rate else None)


def rate_from_period(seconds: float) -> float:
    """Rounded, since 1 / (1 / 2048000) need not be 2048000."""
    return float(f"{1 / seconds:.12g}")


def _worked_out(entry: re.Match[str]) -> str:
    """An entry's value. A product such as `2.048*10^6` is multiplied out, and any other sum is no value."""
    rest = entry.string[entry.start(3) : entry.start(3) + 200].partition("\n")[0]
    if product := _PRODUCT.match(rest):
        value = 1.0
        with suppress(ArithmeticError):
            for sign, base, power in re.findall(
                rf"(/?)\s*({_NUMBER})(?:\s*(?:\^|\*\*)\s*(-?\d+))?", product[1]
            ):
                value *= float(base) ** (int(power or 1) * (-1 if sign else 1))
            return "" if _OPERATOR.match(rest, product.end()) else f"{value:.14g}{product[2]}"
        return ""
    value_alone = entry[3].rstrip(" /x")
    return "" if _OPERATOR.match(rest, len(value_alone)) else value_alone


def _period(key: str, value: str) -> float | None:
    """Seconds between samples, if the key names that. Their unit is the value's own, or else the key's."""
    for name in PERIOD_NAMES:
        if key.startswith(name) and (parts := re.fullmatch(r"(.*\d\.?) ?([^\W\d]*)\s*", value)):
            number, unit = (
                _quantity(parts[1], ""),
                seconds_in(parts[2] or key[len(name) :].removeprefix("in") or "s"),
            )
            is_own_key = key == name or seconds_in(key[len(name) :].removeprefix("in"))
            return number * unit if number and unit and is_own_key else None
    return None


def _quantity(value: str, unit: str) -> float | None:
    """A positive number, in its own unit or else in that of its key."""
    number = parse_hertz(value if value[-1:].isalpha() else value + unit)
    return number if number is not None and 1e-15 < number < 1e15 else None
