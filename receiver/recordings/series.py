"""Several files as one recording: the antennas of an array, parts that follow on in time, or both."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from receiver.errors import InputError
from receiver.limits import MAX_STREAM_INDEX
from receiver.recordings.formats.names import local_time_in_name
from receiver.recordings.options import SourceOptions
from receiver.recordings.recording import Recording, common_rate, joined_warnings, side_by_side
from receiver.recordings.retunes import Retunes
from receiver.recordings.time_stamps import HOST_JITTER_SECONDS, Stamp, jumps
from receiver.recordings.tracks import OneAfterAnother

_ANTENNA_NUMBER = re.compile(r"(?i)(?<![a-z])(?:ant(?:enna)?|ch(?:an(?:nel)?)?|rx|element)[-_ ]?(\d+)")


class _Extent(NamedTuple):
    """When a part's first sample was taken, and for how long it lasts, in seconds."""

    start: Stamp
    seconds: float


def join(parts: Sequence[Recording], options: SourceOptions) -> Recording:
    """Parts are antennas unless `--in-turn` or their start times say that they follow one another."""
    for part in parts:
        part.sample_rate = options.sample_rate or part.sample_rate
        if not len(part.track.spans) and not options.in_turn and part.start_time is None:
            raise InputError(f"{part.name} holds no whole sample of signal")
    # A recorder that is stopped as it opens a file leaves that one with a header alone.
    empty = [part for part in parts if not len(part.track.spans)]
    filled = [part for part in parts if len(part.track.spans)]
    kind = "channels" if parts[0].counts_from_1970 else "files"
    name, container = f"{parts[0].name} (one of {len(parts)} {kind})", parts[0].container
    if not filled:
        return parts[0]
    groups = _turns(filled, options)
    if len(groups) == 1 and not options.in_turn:
        recording = side_by_side(parts, name, f"{container}, {len(parts)} {kind}")
        recording.warnings += _doubts(filled, name)
        return recording
    turns = [
        group[0] if len(group) == 1 else side_by_side(group, group[0].name, container) for group in groups
    ]
    recording = in_turn(turns, name, f"{container}, {len(parts)} {kind} in turn")
    for part in empty:
        recording.warnings.append(f"{part.name} holds no samples, and is left out")
        part.track.close()
    return recording


def in_turn(parts: Sequence[Recording], name: str, container: str) -> Recording:
    """One recording from parts that are in order. Time that their stamps leave between them is a gap."""
    first, (rate, rate_source) = parts[0], common_rate(parts, "files that play in turn")
    for part in parts:
        if (part.track.channels, part.track.real) != (first.track.channels, first.track.real):
            raise InputError(
                f"{first.name} and {part.name} cannot play in turn: they differ in their number of "
                "antennas, or one holds real samples and the other complex"
            )
    warnings = joined_warnings(parts, name)
    lengths = [_length(part) for part in parts]
    indices = list(accumulate(lengths[:-1], initial=int(first.track.spans[0, 0])))
    late = _lateness(parts, indices, rate)
    if any(late):
        place = next(place for place, lost in enumerate(late) if lost)
        amount = f"{abs(late[place]) / rate:.6g} s" if rate else f"{abs(late[place])} samples"
        warnings.append(
            f"{parts[place].name} starts {amount} {'after' if late[place] > 0 else 'before'} the end of the "
            f"file before it; the files play in turn, with a gap at each such place ({sum(map(bool, late))})"
        )
    retunes = [False] + [
        None not in (a.centre_hz, b.centre_hz) and a.centre_hz != b.centre_hz for a, b in pairwise(parts)
    ]
    if any(retunes):
        warnings.append(
            f"{parts[retunes.index(True)].name} is tuned to another frequency; each retune is a gap"
        )
    gaps = [max(lost, int(lost < 0 or retuned)) for lost, retuned in zip(late, retunes, strict=True)]
    if indices[-1] + lengths[-1] + sum(gaps) > MAX_STREAM_INDEX:
        raise InputError(f"{name}: its sample indices must lie between 0 and 2^60")
    firsts = [
        index + lost - int(part.track.spans[0, 0])
        for part, index, lost in zip(parts, indices, accumulate(gaps), strict=True)
    ]
    return replace(
        first,
        name=name,
        container=container,
        sample_type=", ".join(dict.fromkeys(part.sample_type for part in parts)),
        track=OneAfterAnother([part.track for part in parts], firsts),
        sample_rate=rate,
        rate_source=rate_source,
        chip_aligned=False,
        retunes=Retunes(
            tuning
            for part, at in zip(parts, firsts, strict=True)
            for tuning in Retunes(part.retunes.moved(0) or [(0, part.centre_hz)], part.centre_hz).moved(at)
        ),
        warnings=warnings,
    )


def _length(part: Recording) -> int:
    """From its first sample to its last, gaps included."""
    return int(part.track.spans[-1, 1] - part.track.spans[0, 0])


def _counts(parts: Sequence[Recording]) -> list[int] | None:
    """The recorder's own count at the first sample of each part, if all are of one clock."""
    counts = [part.origin + int(part.track.spans[0, 0]) for part in parts if part.origin is not None]
    if len(counts) < len(parts):
        return None
    ends = {count + _length(part) for count, part in zip(counts, parts, strict=True)}
    follow_on = len(set(counts)) > 1 and len(set(counts) - ends) == 1
    return counts if follow_on or all(part.counts_from_1970 for part in parts) else None


def _extents(parts: Sequence[Recording]) -> list[_Extent] | None:
    """None unless every part says when it began. Times in names are in some one zone, which is enough."""
    rate = next((part.sample_rate for part in parts if part.sample_rate), None)
    if counts := _counts(parts):
        step = 1 / Fraction(rate or 1)
        return [
            _Extent(Stamp(count * step, 0.0), float(_length(part) * step))
            for count, part in zip(counts, parts, strict=True)
        ]
    times = [part.start_time for part in parts if part.start_time is not None]
    if len(times) < len(parts):
        times = [time for part in parts if (time := local_time_in_name(part.name)) is not None]
    if len(times) < len(parts) or not rate:
        return None
    micro = [round(time * 1e6) for time in times]
    digit = next(unit for unit in (10**6, 10**3, 1) if not any(each % unit for each in micro)) / 1e6
    seconds = [_length(part) / rate for part in parts]
    # Two stamps that were cut to a digit are out by less than that digit. Programs that write WAV files
    # stamp them with the computer's clock.
    jitter = min(HOST_JITTER_SECONDS, max(seconds) / 2) if parts[0].container == "WAV" else 2e-6
    resolution = max(0.99 * digit, jitter)
    return [
        _Extent(
            Stamp(Fraction(time, 10**6) + int(part.track.spans[0, 0]) / Fraction(rate), resolution), length
        )
        for time, part, length in zip(micro, parts, seconds, strict=True)
    ]


def _lateness(parts: Sequence[Recording], indices: list[int], rate: float | None) -> list[int]:
    """The samples that are missing before each part. A negative number is an overlap."""
    if counts := _counts(parts):
        return [0] + [
            later - earlier - _length(part)
            for part, (earlier, later) in zip(parts, pairwise(counts), strict=False)
        ]
    extents = _extents(parts)
    return jumps([each.start for each in extents], indices, rate) if extents and rate else [0] * len(parts)


def _turns(parts: Sequence[Recording], options: SourceOptions) -> list[list[Recording]]:
    """The parts that were taken at each time, in order of time."""
    extents, numbers = _extents(parts), [_ANTENNA_NUMBER.findall(part.name)[-1:] for part in parts]
    antennas = len({tuple(number) for number in numbers}) if all(numbers) else 1
    in_order = [[part] for part in parts]
    if extents is None:
        return in_order if options.in_turn else [list(parts)]
    by_time = sorted(range(len(parts)), key=lambda place: extents[place].start.seconds)
    groups = [list(group) for _, group in groupby(by_time, key=lambda place: extents[place].start.seconds)]
    if antennas > 1 and len(parts) % antennas == 0 and not options.in_turn:
        groups = [sorted(by_time[at : at + antennas]) for at in range(0, len(parts), antennas)]
    follow = len({len(group) for group in groups}) == 1 and all(
        _follows(extents[earlier[0]], extents[later[0]]) for earlier, later in pairwise(groups)
    )
    if options.in_turn:
        ordered = len(groups) == len(parts) or (follow and len(groups) > 1 and antennas == len(groups[0]))
        return [[parts[place] for place in group] for group in groups] if ordered else in_order
    channels = sum(parts[place].track.channels for place in groups[0])
    if follow and options.channels in (None, 1, channels):
        return [[parts[place] for place in group] for group in groups]
    return [list(parts)]


def _follows(earlier: _Extent, later: _Extent) -> bool:
    """Whether one starts in the second half of the other at the earliest, and then only by jitter."""
    apart = float(later.start.seconds - earlier.start.seconds)
    slack = max(earlier.start.resolution, HOST_JITTER_SECONDS * bool(earlier.start.resolution))
    return apart > earlier.seconds / 2 and apart >= earlier.seconds * (1 - 1e-4) - slack


def _doubts(antennas: Sequence[Recording], name: str) -> list[str]:
    """What speaks against files being the antennas of an array."""
    advice = "if they follow one another in time, give --in-turn"
    if (extents := _extents(antennas)) and not _counts(antennas):
        starts = [each.start.seconds for each in extents]
        spread = float(max(starts) - min(starts))
        if spread > min(HOST_JITTER_SECONDS, extents[0].seconds / 2):
            return [f"the files of {name} start up to {spread:.6g} s apart, and play as antennas; {advice}"]
    if (
        len({part.samples for part in antennas[:-1]}) == 1 < len(antennas) - 1
        and antennas[-1].samples < antennas[0].samples
    ):
        return [f"the last file of {name} is shorter than the others, and they play as antennas; {advice}"]
    return []
