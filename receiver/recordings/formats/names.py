"""What the name of a file says of its samples."""

import re
from pathlib import Path
from typing import NamedTuple

from receiver.recordings.sample_types import ALIASES
from receiver.recordings.time_stamps import stated_time
from receiver.units import parse_hertz

_NUMBER, _BEFORE, _AFTER = r"\d+(?:[.p]\d+)?(?:e\+?\d\d?)?", r"(?:^|(?<=[_ -]))", r"(?=[_. -]|$)"
# Each recorder's own pattern, with the sample type that it writes whatever the extension.
_RECORDERS = (
    ("gqrx", r"gqrx_\d{8}_\d{6}_(?P<centre>\d+)_(?P<rate>\d+)_fc\b"),
    ("rtl_433", r"(?:^|_)(?P<centre>\d+(?:\.\d+)?M)(?:Hz)?_(?P<rate>\d+(?:\.\d+)?k)(?:sps)?(?=[_.]|$)"),
    ("osmocom", r"-f(?P<centre>\d\.\d+e\+\d\d)-s(?P<rate>\d\.\d+e\+\d\d)"),
    ("SatDump", r"\d\d-\d\d-\d\d(?:-\d+)?_(?P<rate>\d+)SPS_(?P<centre>\d+)Hz"),
    ("URH", r"-(?P<centre>\d+(?:_\d{1,3})?[KkMG]?)Hz-(?P<rate>\d+(?:_\d{1,3})?[KkMG]?)Sps"),
)
_RATES = (
    re.compile(rf"{_BEFORE}(?:fs|sr|rate)?({_NUMBER}[kmg]?)(?:sps|(?<=[km])s_s){_AFTER}", re.IGNORECASE),
    re.compile(rf"{_BEFORE}(?:fs|sr|samp(?:le)?_?rate)[=_-]?({_NUMBER}[kmg]?)(?:hz)?{_AFTER}", re.IGNORECASE),
)
# SatDump names a file of I and Q after the type of one value.
_AS_COMPLEX = {"rf32": "cf32", "ri16": "ci16", "ri8": "ci8", "ru8": "cu8"}
# A smaller number with no unit is a count or is in MHz, and neither can be told from the other.
LOWEST_PLAIN_RATE = 1000
# URH keeps three decimals of a frequency in GHz.
_URH_ROUNDING_HZ = 0.5e6


class NameFacts(NamedTuple):
    format: str | None
    sample_rate: float | None
    centre_hz: float | None


def facts_in_name(name: str, carrier_hz: float | None = None) -> NameFacts:
    """What the extension says, and a recorder's own pattern or a rate written as in `_2.4Msps` or `_fs2M`.

    A frequency that is `carrier_hz` but for the recorder's rounding is taken to be it.
    """
    stated = ALIASES.get(Path(name).suffix[1:].lower())
    for recorder, pattern in _RECORDERS:
        if found := re.search(pattern, name):
            rate, centre = (parse_hertz(found[part].replace("_", ".")) for part in ("rate", "centre"))
            if recorder == "gqrx":
                stated = stated or "cf32"
            elif recorder == "SatDump" and stated:
                stated = _AS_COMPLEX.get(stated, stated)
            elif centre and carrier_hz and found["centre"].endswith("G"):
                centre = carrier_hz if abs(centre - carrier_hz) <= _URH_ROUNDING_HZ else centre
            return NameFacts(stated, rate or None, centre)
    return NameFacts(stated, _rate(name), None)


def _rate(name: str) -> float | None:
    for pattern in _RATES:
        if found := pattern.search(name):
            # In `2_4Msps` and `fs2_4M` the underscore may be a decimal point, so such a name says nothing.
            if found[0][0].isdigit() and re.search(r"(?:^|[_ -])\d{1,2}_$", name[: found.start()]):
                return None
            rate = parse_hertz(found[1].lower().replace("p", "."))
            return rate if rate and (rate >= LOWEST_PLAIN_RATE or "sps" in found[0].lower()) else None
    return None


def time_in_name(name: str) -> float | None:
    """Only a time that is known to be UTC: gqrx's, SatDump's, or one that ends in Z."""
    found = re.search(
        r"(?<=gqrx_)\d{8}_\d{6}|\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d(?=(-\d+)?_\d+SPS_)|\d{8}[T_]\d{6}Z", name
    )
    return stated_time(found[0]) if found else None


def local_time_in_name(name: str) -> float | None:
    """A time in any zone, as if it were UTC. It serves to put the files of one recorder in order."""
    base = re.split(r"[/\\]", name)[-1]
    if found := re.search(
        r"_(\d\d-\d\d-\d\d)_(\d\d)-(\d\d)-(\d{4})(?!\d)", base
    ):  # SDR++ puts the date last.
        return stated_time(f"{found[4]}-{found[3]}-{found[2]}T{found[1]}")
    found = re.search(r"(?<!\d)(\d{4}-?\d\d-?\d\d)[T_ -]?(\d\d[-:]?\d\d[-:]?\d\d)(?!\d)", base)
    return stated_time(f"{found[1]}T{found[2]}") if found else None
