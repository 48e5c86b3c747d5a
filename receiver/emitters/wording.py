"""Emitters in words."""

import math
from typing import Any

_NOUNS = {
    "tone": "a tone",
    "sweep": "a sweep",
    "pulsed": "pulsed",
    "noise": "noise",
    "other": "a modulated signal",
}
COLUMNS = ("id", "kind", "on, s", "centre", "bandwidth", "over noise", "azimuth", "period")
# An emitter has moved if its bearings spread over this many degrees.
_MOVED = 8.0


def listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def hertz(value: float, sign: str = "") -> str:
    factor, unit = (1e6, "MHz") if abs(value) >= 1e6 else (1e3, "kHz") if abs(value) >= 1e3 else (1, "Hz")
    return f"{value / factor:{sign if value else ''}.6g} {unit}"


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.3g}")
    factor, unit = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "us")
    return f"{seconds / factor:.3g} {unit}"


def described(emitter: dict[str, Any]) -> str:
    """What follows "It is", for an entry of a report's `emitters`."""
    place = "" if emitter["azimuth_deg"] is None else f" from {_azimuth(emitter)} degrees"
    period = f" every {duration(emitter['period_s'])}" if emitter["period_s"] else ""
    return (
        f"{_NOUNS[emitter['kind']]}{period}{place} at {_centre(emitter)}, "
        f"{emitter['over_noise_db']:.0f} dB over the noise, on "
        f"{'and off ' * (len(emitter['spans_s']) > 1)}from {_times(emitter)} s"
    )


def cells(emitter: dict[str, Any]) -> list[str]:
    """A table's row, under `COLUMNS`."""
    return [
        str(emitter["id"]),
        emitter["kind"],
        _times(emitter) + ", with breaks" * (len(emitter["spans_s"]) > 1),
        _centre(emitter),
        "" if emitter["kind"] == "tone" else hertz(float(f"{emitter['bandwidth_hz']:.3g}")),
        f"{emitter['over_noise_db']:.1f} dB",
        "" if emitter["azimuth_deg"] is None else _azimuth(emitter),
        duration(emitter["period_s"]) if emitter["period_s"] else "",
    ]


def _centre(emitter: dict[str, Any]) -> str:
    """With no more digits than its width gives meaning to."""
    digits = 1 - math.floor(math.log10(max(emitter["bandwidth_hz"], 1)))
    return hertz(round(emitter["centre_hz"], min(digits, 0)) + 0.0, "+")


def _times(emitter: dict[str, Any]) -> str:
    return f"{emitter['start_s']:.3f} to {emitter['end_s']:.3f}"


def _azimuth(emitter: dict[str, Any]) -> str:
    first, last = emitter["bearings"][0][1], emitter["bearings"][-1][1]
    if abs((last - first + 180) % 360 - 180) > _MOVED and len(emitter["bearings"]) > 3:
        return f"{first:.0f} to {last:.0f}"
    mirror = emitter["mirror_azimuth_deg"]
    return f"{round(emitter['azimuth_deg']) % 360}" + ("" if mirror is None else f" or {round(mirror) % 360}")
