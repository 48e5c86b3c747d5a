"""A recording as its files describe it, before the user's flags fill in what they leave out."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from receiver.array.geometry import Geometry
from receiver.errors import InputError
from receiver.files.text import printable
from receiver.limits import MAX_ANTENNAS, check_range
from receiver.link.description import LinkDescription
from receiver.recordings.retunes import Retunes
from receiver.recordings.tracks import SideBySide, Track


@dataclass(eq=False)
class Recording:
    """Facts that the files do not give are None. `name`, `text` and `warnings` are safe to print.

    `origin` is the recorder's own count at index 0, by which the files of an array are aligned. With
    `counts_from_1970`, all files share that count. `centre_is_tuning` is as in `StreamInfo`.
    `start_time` is when index 0 was taken, in seconds since 1970. `rate_source` says where the rate
    was read, if not in the format's own header.
    """

    name: str
    container: str
    sample_type: str
    track: Track
    sample_rate: float | None = None
    if_hz: float | None = None
    centre_hz: float | None = None
    geometry: Geometry | None = None
    description: LinkDescription | None = None
    chip_aligned: bool = False
    named_link: str | None = None
    channels_assumed: bool = False
    origin: int | None = None
    start_time: float | None = None
    rate_source: str | None = None
    retunes: Retunes = field(default_factory=Retunes)
    text: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    counts_from_1970: bool = False
    centre_is_tuning: bool = False

    @property
    def samples(self) -> int:
        """Stored samples per channel."""
        return int(np.diff(self.track.spans).sum())


def finite_number(value: object) -> float | None:
    """A number from metadata, which some tools write as text; None if it is anything else."""
    if isinstance(value, bool) or not isinstance(value, int | float | str | np.integer | np.floating):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def positive_number(value: object) -> float | None:
    number = finite_number(value)
    return number if number is not None and number > 0 else None


def short_text(value: object) -> str:
    text = str(value)
    return printable(text if len(text) <= 1000 else text[:1000] + "...")


def shorter_warning(name: str) -> str:
    return f"{name} is cut short of what its header says; it plays up to the cut"


def cut_warning(name: str, spare_bytes: int) -> str:
    return f"{name} is cut in the middle of a sample; it plays up to the cut ({spare_bytes} bytes left over)"


def side_by_side(parts: Sequence[Recording], name: str, container: str) -> Recording:
    """One recording from one part per antenna, in order."""
    first = parts[0]
    check_range(f"{name}: the number of antennas", sum(part.track.channels for part in parts), MAX_ANTENNAS)
    rate, rate_source = common_rate(parts, "the antennas of an array")
    for part in parts:
        if part.track.real != first.track.real:
            raise InputError(f"of {first.name} and {part.name}, one holds real samples and the other complex")
    skips = _skips(parts)
    joined = replace(
        first,
        name=name,
        container=container,
        sample_type=", ".join(dict.fromkeys(part.sample_type for part in parts)),
        track=SideBySide([part.track for part in parts], skips),
        origin=(first.origin or 0) + skips[0] if first.counts_from_1970 else None,
        retunes=Retunes(first.retunes.moved(-skips[0])),
        sample_rate=rate,
        rate_source=rate_source,
        start_time=first.start_time and first.start_time + skips[0] / (first.sample_rate or math.inf),
        geometry=_joined_geometry([part.geometry for part in parts]),
        chip_aligned=all(part.chip_aligned for part in parts),
        channels_assumed=False,
        warnings=joined_warnings(parts, name),
    )
    if any(part.samples != joined.samples for part in parts):
        joined.warnings.append(
            f"the antennas of {name} differ in length or gaps; their {joined.samples} common samples play"
        )
    if len({part.centre_hz for part in parts} - {None}) > 1:
        joined.warnings.append(f"the antennas of {name} are tuned to different frequencies")
    return joined


def common_rate(parts: Sequence[Recording], what: str) -> tuple[float | None, str | None]:
    """The rate that all parts state which state one, and where the first of them read it."""
    rated = [part for part in parts if part.sample_rate is not None]
    for part in rated:
        if part.sample_rate != rated[0].sample_rate:
            raise InputError(
                f"{rated[0].name} has {rated[0].sample_rate:.10g} samples a second but {part.name} has "
                f"{part.sample_rate:.10g}; {what} share one rate (--sample-rate sets it)"
            )
    return (rated[0].sample_rate, rated[0].rate_source) if rated else (None, None)


def joined_warnings(parts: Sequence[Recording], name: str) -> list[str]:
    """What holds for every part is said once, of the whole."""
    reworded = [
        {re.sub(re.escape(part.name) + r"(?![/\\])", lambda _: name, text): text for text in part.warnings}
        for part in parts
    ]
    shared = set(reworded[0]).intersection(*reworded)
    said = (whole if whole in shared else own for each in reworded for whole, own in each.items())
    return list(dict.fromkeys(said))


def _skips(parts: Sequence[Recording]) -> list[int]:
    """How far each part runs before the last starts. Counts that do not overlap are of separate clocks."""
    origins = [part.origin for part in parts if part.origin is not None]
    skips = [max(origins) - origin for origin in origins]
    shared = len(skips) == len(parts) and all(
        skip < part.samples or part.counts_from_1970 for skip, part in zip(skips, parts, strict=True)
    )
    return skips if shared else [0] * len(parts)


def _joined_geometry(parts: Sequence[Geometry | None]) -> Geometry | None:
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    calibrations = [part.calibration for part in known if part.calibration is not None]
    return Geometry(
        np.concatenate([part.positions for part in known]),
        np.concatenate(calibrations) if len(calibrations) == len(parts) else None,
    )
