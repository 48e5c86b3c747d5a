"""What the user says about a source."""

import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any

from pydantic import field_validator

from receiver.errors import InputError
from receiver.limits import MAX_ANTENNAS
from receiver.recordings.time_stamps import calendar_time, stated_time
from receiver.settings import Settings, setting
from receiver.stream import StreamInfo
from receiver.units import parse_hertz

_ADVICE = {
    "format": ("sample type", "--format (such as cf32, ci16, ci8, cu8 or, for real samples, ri8)"),
    "sample_rate": ("sample rate", "--sample-rate (in Hz, such as 2.4e6)"),
    "channels": ("number of antennas", "--channels"),
    "centre_hz": ("frequency", "--centre-hz (such as 2425M)"),
    "start_time": ("start time", "--start-time (such as 2024-01-01T12:00:00Z)"),
}


def typed_hertz(value: Any) -> Any:
    """Lets a setting in Hz be given as people type it."""
    hertz = parse_hertz(value) if isinstance(value, str) else value
    if hertz is None and value is not None:
        raise ValueError("should be a valid number of Hz, such as 2400000, 2.4e6, 2.4M or 2400kHz")
    return hertz


def typed_time(value: Any) -> Any:
    """Seconds since 1970, from those, ISO 8601, a `datetime` or "now". A time without a zone is UTC."""
    if value is None:
        return None
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    seconds = time.time() if text.lower() == "now" else stated_time(text)
    with suppress(ValueError, OverflowError):
        seconds = seconds or calendar_time(float(text))
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        seconds = seconds or calendar_time(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    if seconds is None:
        raise ValueError("should be a time from 1980 on, such as 2024-01-01T12:00:00Z, or now")
    return seconds


class SourceOptions(Settings):
    """Each value that is given overrides what the source says itself."""

    format: str | None = setting(
        None, "sample type by its SigMF name, such as cf32, ci16_be, cu8, ri8 or, packed, ci4"
    )
    sample_rate: float | None = setting(None, "samples a second on each antenna", unit="Hz", gt=0)
    if_hz: float | None = setting(None, "where the carrier sits in the samples", unit="Hz")
    channels: int | None = setting(None, "number of antennas in the source", ge=1, le=MAX_ANTENNAS)
    start: float = setting(0.0, "where in the recording to start", unit="s", ge=0)
    carrier_hz: float | None = setting(
        None, "picks the band of a recording that has several", unit="Hz", gt=0
    )
    loop: bool = setting(False, "play the recording again and again")
    centre_hz: float | None = setting(None, "the frequency to which the radio was tuned", unit="Hz", gt=0)
    start_time: float | None = setting(None, "when the first sample was taken, in ISO 8601")
    in_turn: bool = setting(False, "the files follow one another in time, and are not antennas")

    _typed = field_validator("sample_rate", "if_hz", "carrier_hz", "centre_hz", mode="before")(typed_hertz)
    _timed = field_validator("start_time", mode="before")(typed_time)

    def correct(self, info: StreamInfo) -> StreamInfo:
        """What a radio or a pipe says of itself, with the user's frequency and time in place of its own."""
        if self.centre_hz:
            info = replace(info, centre_hz=self.centre_hz + (0.0 if info.centre_is_tuning else info.if_hz))
        return replace(info, start_time=self.start_time or info.start_time)


class MissingFact(InputError):
    """The source does not say something needed. `flags` are the `SourceOptions` names that supply it."""

    def __init__(self, message: str, flags: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.flags = flags


def missing_facts(name: str, *flags: str) -> MissingFact:
    facts, advice = zip(*(_ADVICE[flag] for flag in flags), strict=True)
    return MissingFact(f"{name} does not say its {' or '.join(facts)}; give {' and '.join(advice)}", flags)
