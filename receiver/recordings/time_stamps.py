"""Times that recorders state, and the gaps that show in them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

_TIME = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)[T _](\d\d)[-:]?(\d\d)(?::(\d\d?)|-?(\d\d))?(?:[.,](\d{1,18}))?"
    r"\s*(?:Z|UTC|([-+])(\d\d):?(\d\d)?Z?)?",
    re.IGNORECASE,
)
# Outside 1980 to 2200 a time is a radio's count since it was switched on, or a field never filled in.
_EARLIEST, _LATEST = 315_532_800, 7_258_118_400
# A cheap crystal drifts this far from the computer's clock.
_DRIFT = 1e-4
# A computer stamps a buffer when it gets round to it. A longer step back is a clock that was set.
HOST_JITTER_SECONDS = 0.1

# The first days after the leap seconds since GPS time began.
_LEAPS = (
    *((year, 7) for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    *((year, 1) for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
)


class Stamp(NamedTuple):
    """`seconds` since 1970, kept exact since a float is coarser than a sample, and its last digit's worth."""

    seconds: Fraction
    resolution: float


def parse_time(text: object) -> Stamp | None:
    """From ISO 8601, with or without its separators. A time without a zone is UTC."""
    found = _TIME.fullmatch(text.strip()) if isinstance(text, str) else None
    if not found:
        return None
    year, month, day, hour, minute = map(int, found.groups()[:5])
    try:
        whole = int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp())
    except ValueError:
        return None
    if found[9]:
        whole -= int(found[9] + "60") * (60 * int(found[10]) + int(found[11] or 0))
    second, digits = found[6] or found[7], found[8] or ""
    seconds = whole + int(second or 0) + Fraction(int(digits or 0), 10 ** len(digits))
    return Stamp(seconds, 10.0 ** -len(digits) if second else 60.0)


def calendar_time(seconds: float | Fraction | None) -> float | None:
    """`seconds` if it can be a date."""
    return float(seconds) if seconds is not None and _EARLIEST <= seconds < _LATEST else None


def stated_time(text: object) -> float | None:
    """Seconds since 1970, if `text` is a date and time."""
    stamp = parse_time(text)
    return stamp and calendar_time(stamp.seconds)


def utc_from_gps(seconds: float) -> float:
    """Seconds since 1970, from a date and time on the GPS scale that was read as if it were UTC."""
    leaps = sorted(datetime(year, month, 1, tzinfo=UTC).timestamp() for year, month in _LEAPS)
    return seconds - sum(seconds >= leap + count for count, leap in enumerate(leaps, 1))


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def jumps(stamps: Sequence[Stamp | None], indices: Sequence[int], rate: float) -> list[int]:
    """For each piece of a recording, the samples by which its stamp is later than its index implies.

    It is 0 where the stamps' digits, drift or jitter explain the difference. Jitter shows in stamps
    that come early, as no loss makes them do. A stamp equal to the one before it is taken for a copy.
    """
    known: list[tuple[int, Stamp]] = []
    for place, stamp in enumerate(stamps):
        if stamp and not (known and stamp.seconds == known[-1][1].seconds):
            known.append((place, stamp))
    steps = []
    for (before, earlier), (place, later) in pairwise(known):
        counted = (indices[place] - indices[before]) / Fraction(rate)
        steps.append((place, counted, later.seconds - earlier.seconds - counted))
    resolution = min((stamp.resolution for _, stamp in known), default=0.0)
    jitter = max((-late for _, _, late in steps if -HOST_JITTER_SECONDS < late < 0), default=0)
    found = [0] * len(stamps)
    for place, counted, late in steps:
        if abs(late) > max(Fraction(resolution), 3 * jitter) + Fraction(_DRIFT) * counted:
            found[place] = round(late * Fraction(rate))
    return found
