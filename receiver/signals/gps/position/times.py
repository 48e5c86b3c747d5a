"""GPS time, in seconds since 6 January 1980. It has no leap seconds."""

from bisect import bisect_right
from datetime import UTC, datetime, timedelta

WEEK = 604_800
_ORIGIN = datetime(1980, 1, 6, tzinfo=UTC)
# The months that opened after a leap second.
_LEAP_MONTHS = (
    *((1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7)),
    *((1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1)),
)
_LEAPS = [(datetime(*month, 1, tzinfo=UTC) - _ORIGIN).total_seconds() for month in _LEAP_MONTHS]
# The message counts weeks modulo 1024. With no other clue, they are those from April 2019 to November 2038.
USUAL_ERA = 2560.0 * WEEK


def from_unix(seconds: float) -> float:
    since = seconds - _ORIGIN.timestamp()
    return since + bisect_right(_LEAPS, since)


def to_unix(time: float) -> float:
    return _ORIGIN.timestamp() + time - leap_seconds(time)


def leap_seconds(time: float) -> int:
    return bisect_right(_LEAPS, time - bisect_right(_LEAPS, time))


def calendar(time: float) -> datetime:
    """The date and time that a clock on GPS time shows."""
    return _ORIGIN + timedelta(seconds=time)


def from_calendar(year: int, month: int, day: int, hour: int, minute: int, second: float) -> float:
    return (datetime(year, month, day, hour, minute, tzinfo=UTC) - _ORIGIN).total_seconds() + second


def nearest(remainder: float, period: float, guess: float) -> float:
    """The value nearest to `guess` that is `remainder` modulo `period`."""
    return remainder + period * round((guess - remainder) / period)
