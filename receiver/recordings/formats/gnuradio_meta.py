"""GNU Radio's File Meta Sink: segments of samples, each with a header before it or in a `.hdr` file."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import IO, Any, NamedTuple

from receiver.errors import InputError
from receiver.limits import (
    MAX_ANTENNAS,
    MAX_RECORDING_PIECES,
    MAX_SIDECAR_BYTES,
    MAX_STREAM_INDEX,
    check_range,
)
from receiver.recordings.formats.pmt import MalformedPmt, PmtReader, tagged_time
from receiver.recordings.options import SourceOptions
from receiver.recordings.recording import Recording, cut_warning, positive_number, short_text, shorter_warning
from receiver.recordings.retunes import Retunes
from receiver.recordings.sample_types import SampleType, parse_sample_type
from receiver.recordings.stored_file import StoredFile
from receiver.recordings.time_stamps import calendar_time
from receiver.recordings.tracks import InterleavedTrack

_HEADER_BYTES = 149
_OPENING = re.compile(
    rb"[\x07\x09]\x07\x02\x00.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", re.DOTALL
)
# By GNU Radio's gr_file_types, whose `long` has four bytes.
_VALUES = (("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8))


class _Segment(NamedTuple):
    """`layout` is the header's `size`, `type` and `cplx`."""

    offset: int
    size: int
    layout: tuple[int, int, bool]
    rate: float | None
    time: Fraction | None
    centre_hz: float | None


def is_gnuradio_meta(head: bytes) -> bool:
    return bool(_OPENING.match(head))


def open_gnuradio_meta(file: StoredFile, headers: StoredFile, options: SourceOptions) -> Recording:
    """`headers` is `file` itself, unless they are detached."""
    name, warnings = file.name, list[str]()
    with headers.open() as stream:
        segments = [each for each in _segments(stream, headers, file, warnings) if each.size]
    if not segments:
        raise InputError(f"{name} holds GNU Radio headers and no samples")
    first = segments[0]
    sample_type, channels = _sample_type(first.layout, headers.name, options)
    counts = [segment.size // (sample_type.size * channels) for segment in segments]
    if spare := sum(segment.size for segment in segments) - sum(counts) * sample_type.size * channels:
        warnings.append(cut_warning(name, spare))
    for segment in segments:
        if segment.layout != first.layout:
            raise InputError(f"{headers.name}: size, type or cplx changes at byte {segment.offset}")
        if segment.rate != first.rate and not options.sample_rate:
            raise InputError(
                f"{headers.name}: rx_rate changes from {first.rate} to {segment.rate} at byte "
                f"{segment.offset}; give --sample-rate to play it all at one rate"
            )
    rate = _rate(segments, counts, name, warnings)
    pieces, index = [], 0
    gaps = _gaps(segments, counts, options.sample_rate or rate, name, warnings)
    for segment, count, gap in zip(segments, counts, gaps, strict=True):
        pieces.append((index + gap, count, segment.offset))
        index += gap + count
    check_range(f"{name}: the length that rx_time implies", index, MAX_STREAM_INDEX, lowest=0)
    return Recording(
        name,
        "GNU Radio meta file",
        sample_type.name,
        InterleavedTrack(file.open(), sample_type, channels, pieces),
        sample_rate=rate,
        centre_hz=first.centre_hz,
        retunes=Retunes((piece[0], each.centre_hz) for piece, each in zip(pieces, segments, strict=True)),
        start_time=calendar_time(first.time),
        warnings=list(dict.fromkeys(warnings)),
    )


def _segments(
    stream: IO[bytes], headers: StoredFile, data: StoredFile, warnings: list[str]
) -> Iterator[_Segment]:
    inline, position, end = headers is data, 0, 0
    for _ in range(MAX_RECORDING_PIECES):
        fields = _read_header(stream, position, headers)
        if fields is None:
            warnings.append(f"{headers.name} is cut in the middle of a header; it plays up to the cut")
            return
        offset, size = position + fields["strt"] if inline else end, fields["bytes"]
        position = offset + size if inline else position + fields["strt"]
        room = max(0, data.size - offset)
        # `bytes` is filled in when a segment ends, so a flowgraph that was killed leaves the last at 0.
        last = position >= headers.size or (inline and not size and not is_gnuradio_meta(stream.read(16)))
        if size > room:
            warnings.append(shorter_warning(data.name))
        size = room if last else min(size, room)
        layout = fields["size"], fields["type"], fields["cplx"]
        rate, centre = (positive_number(fields.get(key)) for key in ("rx_rate", "rx_freq"))
        yield _Segment(offset, size, layout, rate, tagged_time(fields.get("rx_time")), centre)
        end = offset + size
        if last:
            return
    raise InputError(f"{headers.name} has more than {MAX_RECORDING_PIECES} segments")


def _read_header(stream: IO[bytes], position: int, file: StoredFile) -> dict[str, Any] | None:
    """The header's fields over its extra tags, or None where the file ends within a later header."""
    where = f"{file.name}: the GNU Radio header at byte {position}"
    stream.seek(position)
    data = stream.read(_HEADER_BYTES)
    if len(data) < _HEADER_BYTES:
        if position:
            return None
        raise InputError(f"{where} is cut short of its {_HEADER_BYTES} bytes")
    try:
        fields = PmtReader(memoryview(data), 0).dictionary() if is_gnuradio_meta(data) else None
    except MalformedPmt:
        fields = None
    if fields is None:
        raise InputError(f"{where} is damaged{', or `bytes` in the one before is wrong' if position else ''}")
    ranges = {
        "strt": range(_HEADER_BYTES, MAX_SIDECAR_BYTES),
        "bytes": range(MAX_STREAM_INDEX),
        "size": range(1, MAX_SIDECAR_BYTES),
        "type": range(len(_VALUES)),
        "cplx": range(2),
    }
    for key, allowed in ranges.items():
        if not isinstance(fields.get(key), int) or fields[key] not in allowed:
            raise InputError(f"{where} has an impossible `{key}`: {short_text(fields.get(key))}")
    try:
        return PmtReader(memoryview(stream.read(fields["strt"] - _HEADER_BYTES)), 0).dictionary() | fields
    except MalformedPmt:
        return fields  # `strt` finds the samples, whatever the flowgraph put before them.


def _sample_type(layout: tuple[int, int, bool], name: str, options: SourceOptions) -> tuple[SampleType, int]:
    """An item of several samples is a vector of antennas."""
    size, kind, is_complex = layout
    stated = SampleType(not is_complex, *_VALUES[kind])
    sample_type = parse_sample_type(options.format) if options.format else stated
    # Items of half a sample are I and Q in turn.
    channels, spare = divmod(2 * size if 2 * size == sample_type.size else size, sample_type.size)
    if spare and not options.format:
        raise InputError(
            f"{name}: its header's `size` of {size} bytes does not fit its `type` and `cplx`, which say "
            f"{stated.name}; give --format"
        )
    check_range(f"{name}: the number of antennas that `size` implies", channels or 1, MAX_ANTENNAS)
    return sample_type, options.channels or channels or 1


def _rate(segments: list[_Segment], counts: list[int], name: str, warnings: list[str]) -> float | None:
    """`rx_rate`, unless the times of all the segments agree on another, as they do behind a decimator."""
    stated = segments[0].rate
    implied = [
        float(count / (later.time - earlier.time))
        for (earlier, later), count in zip(pairwise(segments), counts, strict=False)
        if earlier.time is not None and later.time is not None and later.time - earlier.time > 1e-12
    ]
    if not implied or not min(implied) or not math.isclose(min(implied), max(implied), rel_tol=1e-9):
        return stated
    # One step alone could be an overflow, unless no radio stamped the file and it shows a whole factor.
    factor, unstamped = (stated or 0) / implied[0], segments[0].time == 0 and not segments[0].centre_hz
    if len(implied) == 1 and not (unstamped and 1.5 < factor < 1e9 and math.isclose(factor, round(factor))):
        return stated
    if stated and math.isclose(implied[0], stated, rel_tol=1e-6):
        return stated
    rate = float(f"{implied[0]:.9g}")
    warnings.append(
        f"{name}: rx_rate is {stated}, but rx_time runs at {rate:.9g} samples a second, which is used"
    )
    return rate


def _gaps(
    segments: list[_Segment], counts: list[int], rate: float | None, name: str, warnings: list[str]
) -> list[int]:
    """The samples lost before each segment.

    The sink advances `rx_time` itself after a full segment, but not after one that a tag cut short. The
    radio's next stamp then seems late by the samples of such segments, and they are no loss.
    """
    gaps, uncounted = [0], 0
    for (earlier, later), count in zip(pairwise(segments), counts, strict=False):
        gap = 0
        if rate and earlier.time is not None and later.time is not None:
            step = later.time - earlier.time
            own_rate = Fraction(earlier.rate or rate)
            if not step:
                uncounted += count
            elif calendar_time(later.time) and not calendar_time(earlier.time):
                gap, uncounted = -1, 0  # The clock was set.
            elif min(abs(step * each - count) for each in (own_rate, Fraction(rate))) >= 0.5:
                gap = round(step * Fraction(rate)) - count - uncounted
                uncounted = 0
        retuned = earlier.centre_hz not in (None, later.centre_hz)
        if gap < 0 or retuned:
            warnings.append(f"{name} retunes or restarts its clock; each such place is played as a gap")
        elif gap:
            warnings.append(
                f"rx_time jumps in {name}, as it does at an overflow; each jump is played as a gap"
            )
        gaps.append(max(gap, int(gap < 0 or retuned)))
    return gaps
