"""What the columns of a text file of samples are: I and Q, real antennas, a count or the time."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.files.complex_parts import pair_parts
from receiver.recordings.formats.names import LOWEST_PLAIN_RATE
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.sample_types import SampleType, parse_format
from receiver.units import seconds_in

_TIME = re.compile(r"t|time|timestamp|seconds?")
# So many rows that never fall are a count or a time, and no signal.
_ROWS_TO_TELL = 16
_ROWS_AT_ONCE = 1 << 16


class Columns(NamedTuple):
    """`places` hold the samples, I before Q; `options` pair them up. Value v means (v - centre) * scale."""

    places: list[int]
    options: SourceOptions
    assumed: bool
    time: int | None
    time_unit: float
    centre: float
    scale: float
    warnings: list[str]


def choose_columns(
    names: list[str], opening: np.ndarray, is_complex: bool, name: str, options: SourceOptions
) -> Columns:
    """`opening` is the first rows. `names` may be empty."""
    places, time, unit, warnings = list(range(opening.shape[1])), None, 1.0, []
    for place in range(len(places) if len(places) > 1 else 0):
        steps = np.diff(opening[:, place].real)
        named, stated_unit = _time_in_name(names[place] if names else "")
        if named or (
            (place < 2 or stated_unit)
            and len(opening) >= _ROWS_TO_TELL
            and steps.min() >= 0
            and _is_even(opening[:, place].real)
        ):
            places.remove(place)
            # Under a name whose unit is not known, small steps may as well be minutes or days.
            is_plain = not names or not re.search(r"[(\[/]", names[place])
            if named or stated_unit or (is_plain and steps.mean() < 1 / LOWEST_PLAIN_RATE):
                time, unit = place, stated_unit or 1.0
    paired = [] if is_complex else [place for pair in pair_parts(names) for place in pair]
    stated = parse_format(options.format) if options.format else None
    assumed = False
    if paired:
        if unused := [names[place][:40] for place in places if place not in paired]:
            warnings.append(f"{name}: only the columns of I and Q are played, and not {unused!r:.200}")
        places, options = paired, options.changed({"format": "cf32"})
    elif not is_complex and stated is None and options.channels is None and len(places) % 2 == 0:
        if len(places) > 2:
            raise MissingFact(
                f"{name} has {len(places)} columns of samples; give --channels {len(places) // 2} if "
                f"they are I and Q in turn, or --channels {len(places)} if they are real",
                ("channels",),
            )
        assumed, options = True, options.changed({"format": "cf32"})
    if not places:
        raise InputError(f"{name} has no column of samples")
    centre, scale = 0.0, 1.0
    values = opening[:, places].real
    if isinstance(stated, SampleType) and stated.kind != "f":
        scale = 2.0 ** (1 - 8 * stated.width)
        centre = 0.0 if stated.kind == "i" else 127.5 if stated.width == 1 else 1 / scale
    elif stated is None and values.min() >= 0 and values.max() <= 255 and abs(values.mean() - 127.5) < 8:
        warnings.append(
            f"the values of {name} centre on 127.5, as unsigned bytes do; if so, give --format cu8"
        )
    return Columns(places, options, assumed, time, unit, centre, scale, warnings)


def _time_in_name(name: str) -> tuple[bool, float | None]:
    """Whether a column is called the time, and the unit of time in which its name ends, in seconds."""
    *others, last = re.findall(r"[^\W_]+", name) or [""]
    unit = seconds_in(last)
    if unit is None and (joined := re.fullmatch(r"time(\w+)|t([mun]s)", last)):
        unit = seconds_in(joined[1] or joined[2])
    called = _TIME.fullmatch(name) or (unit and len(others) == 1 and _TIME.fullmatch(others[0]))
    return bool(called), unit


def _is_even(values: np.ndarray) -> bool:
    """Whether they rise along a straight line, but for the rounding of their digits."""
    line = np.linspace(values[0], values[-1], len(values))
    return bool(values[-1] > values[0] and np.abs(values - line).max() < 0.1 * (values[-1] - values[0]))


def rate_from_times(read: Callable[[int, int], np.ndarray], rows: int, unit: float) -> float | None:
    """The plainest rate that fits a column of times to its digits; None if they are not evenly spaced.

    `read(first, count)` gives some of the times, which are in `unit` seconds.
    """
    start, end = float(read(0, 1)[0]), float(read(rows - 1, 1)[0])
    if not 1e-15 < end - start < 1e15:
        return None
    step, error, allowed = (end - start) / (rows - 1), 0.0, 0.0
    for first in range(0, rows, _ROWS_AT_ONCE):
        times = read(first, min(_ROWS_AT_ONCE, rows - first))
        error = max(error, np.abs(times - start - step * (first + np.arange(len(times)))).max())
        # Where a time repeats, its last digit is coarser than a sample, and each step is one of that digit.
        steps = np.diff(times)
        allowed = max(allowed, step, 0.0 if steps.all() else steps[steps > 0].min(initial=np.inf))
    if error >= allowed:
        return None
    rate, tolerance = 1 / (step * unit), 1e-9 + 2 * error / (end - start)
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 13))
    return next(plain for plain in rounded if abs(plain - rate) <= tolerance * rate)
