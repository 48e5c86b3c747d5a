"""Where a SigMF dataset's samples lie, from its captures and annotations."""

from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from receiver.errors import InputError
from receiver.limits import MAX_STREAM_INDEX
from receiver.recordings.formats.kraken_suite import is_calibrated
from receiver.recordings.recording import cut_warning, finite_number, positive_number
from receiver.recordings.retunes import Retunes
from receiver.recordings.time_stamps import HOST_JITTER_SECONDS, calendar_time, jumps, parse_time


class Metadata(NamedTuple):
    """A `.sigmf-meta` file. `captures` is never empty."""

    name: str
    fields: dict[str, Any]
    captures: list[dict[str, Any]]
    annotations: list[dict[str, Any]]
    warnings: tuple[str, ...] = ()

    def whole(self, entry: dict[str, Any], key: str, default: int = 0) -> int:
        """A whole number that is not negative."""
        value = entry.get(key)
        if value is None:
            return default
        number = value if type(value) is int else finite_number(value)
        if number is None or number != int(number) or not 0 <= number <= MAX_STREAM_INDEX:
            raise InputError(f"{self.name}: {key} must be a whole number from 0 to 2^60, not {value!r:.60}")
        return int(number)


class _Piece(NamedTuple):
    first: int
    samples: int
    offset: int
    position: int


class Layout(NamedTuple):
    """Each of `pieces` is (stream index, samples, byte offset). `origin` is the global index of index 0."""

    pieces: list[tuple[int, int, int]]
    origin: int | None
    start_time: float | None
    warnings: list[str]
    retunes: Retunes


def is_calibration(entry: dict[str, Any]) -> bool:
    return entry.get("spatial:calibration") not in (None, False)


def _is_unconverged(capture: dict[str, Any]) -> bool:
    """A KrakenSDR goes on recording while it calibrates its phases."""
    state = finite_number(capture.get("krakensdr:phase_state"))
    return capture.get("krakensdr:noise_source") is True or (
        state is not None and not is_calibrated(int(state))
    )


def lay_out(
    metadata: Metadata, size: int, sample_bytes: int, rate: float | None, keep_indices: bool
) -> Layout:
    """Where the signal lies in a dataset of `size` bytes.

    Indices count from the first sample, unless `keep_indices` asks for `core:global_index` as it stands.
    """
    name, captures = metadata.name, metadata.captures
    starts = [metadata.whole(capture, "core:sample_start") for capture in captures]
    if any(later < earlier for earlier, later in pairwise(starts)):
        raise InputError(f"{name}: its captures are not in order of core:sample_start")
    base = metadata.whole(metadata.fields, "core:offset")
    # Samples before the first capture have no metadata of their own, and go with it.
    positions = [base if starts[0] >= base else 0, *starts[1:]]
    origin = metadata.whole(captures[0], "core:global_index", starts[0]) - (starts[0] - positions[0])
    shifts, broken = _shifts(metadata, starts, 0 if keep_indices else origin)
    warnings = [f"{name} retunes or restarts its count; each such place is played as a gap"] if broken else []
    if rate and (late := _time_jumps(metadata, starts, shifts, rate)):
        shifts = [shift + lost for shift, lost in zip(shifts, accumulate(late), strict=True)]
        warnings.append(
            f"the time stamps of {name} jump (core:datetime), by {sum(late) / rate:.6g} s in all; "
            "each jump is played as a gap"
        )
    if all(map(_is_unconverged, captures)):
        raise InputError(
            f"{name} holds no signal: the KrakenSDR's calibration never converged (krakensdr:phase_state)"
        )
    if any(_is_unconverged(capture) and not is_calibration(capture) for capture in captures):
        warnings.append(
            f"{name}: samples from before the KrakenSDR's calibration converged are skipped as gaps"
        )
    pieces, headers, end = [], 0, size - metadata.whole(metadata.fields, "core:trailing_bytes")
    for capture, position, following, shift in zip(
        captures, positions, [*starts[1:], None], shifts, strict=True
    ):
        headers += metadata.whole(capture, "core:header_bytes")
        offset = headers + (position - positions[0]) * sample_bytes
        room, spare = divmod(max(0, end - offset), sample_bytes)
        samples = room if following is None else min(room, following - position)
        if not 0 <= position + shift <= MAX_STREAM_INDEX:
            raise InputError(f"{name}: its sample indices must lie between 0 and 2^60")
        if not is_calibration(capture) and not _is_unconverged(capture):
            pieces.append(_Piece(position + shift, samples, offset, position))
        if following is None or samples < following - position:
            if spare:
                warnings.append(cut_warning(name, spare))
            elif following is not None:
                warnings.append(f"the data of {name} ends before its last capture; it plays up to the cut")
            break
    if any(map(is_calibration, captures + metadata.annotations)):
        warnings.append(f"{name} holds calibration bursts, which are skipped as gaps")
    stated = "core:global_index" in captures[0] and not keep_indices
    kept = _without_bursts(pieces, _bursts(metadata, starts), sample_bytes)
    retunes = Retunes(
        (position + shift, positive_number(capture.get("core:frequency")))
        for capture, position, shift in zip(captures, positions, shifts, strict=True)
    )
    start_time = _start_time(metadata, starts, shifts, rate)
    return Layout(kept, origin if stated else None, start_time, warnings, retunes)


def _time_jumps(metadata: Metadata, starts: list[int], shifts: list[int], rate: float) -> list[int]:
    """The samples lost before each capture that only its time stamp shows; empty if there are none."""
    stamps = [parse_time(capture.get("core:datetime")) for capture in metadata.captures]
    late = jumps(stamps, [start + shift for start, shift in zip(starts, shifts, strict=True)], rate)
    for place, capture in enumerate(metadata.captures):
        slight = abs(late[place]) < HOST_JITTER_SECONDS * rate
        # A count of samples is better than a clock, so it is doubted only if it missed a long pause.
        if "core:global_index" in capture and (slight or shifts[place] - shifts[place - 1] > 1):
            late[place] = 0
        elif late[place] < 0:
            late[place] = 1
    return late if any(late) else []


def _start_time(metadata: Metadata, starts: list[int], shifts: list[int], rate: float | None) -> float | None:
    for capture, start, shift in zip(metadata.captures, starts, shifts, strict=True):
        stamp = parse_time(capture.get("core:datetime", metadata.fields.get("core:datetime")))
        if stamp and (rate or not start + shift):
            return calendar_time(stamp.seconds - (start + shift) / Fraction(rate or 1))
    return None


def _shifts(metadata: Metadata, starts: list[int], origin: int) -> tuple[list[int], bool]:
    """Each capture's stream index less its position, and whether a gap of unknown length had to be put in."""
    shifts: list[int] = []
    lead, tuning, broken = 0, None, False
    for capture, start in zip(metadata.captures, starts, strict=True):
        before, lead = lead, metadata.whole(capture, "core:global_index", start + lead) - start
        was_tuned, tuning = tuning, capture.get("core:frequency", tuning)
        unknown = bool(shifts) and (lead < before or was_tuned not in (None, tuning))
        shifts.append(shifts[-1] + max(lead - before, int(unknown)) if shifts else lead - origin)
        broken |= unknown
    return shifts, broken


def _bursts(metadata: Metadata, starts: list[int]) -> list[tuple[int, int]]:
    """Annotated calibration bursts; one without a length lasts to the end of its capture."""
    bursts = []
    for annotation in metadata.annotations:
        if is_calibration(annotation):
            start = metadata.whole(annotation, "core:sample_start")
            length = metadata.whole(annotation, "core:sample_count", -1)
            if length < 0:
                length = next((later for later in starts if later > start), 2 * MAX_STREAM_INDEX) - start
            bursts.append((start, start + length))
    return sorted(bursts, reverse=True)


def _without_bursts(
    pieces: list[_Piece], bursts: list[tuple[int, int]], sample_bytes: int
) -> list[tuple[int, int, int]]:
    """`bursts` are ranges of positions in the dataset, last first."""
    kept = []
    for first, samples, offset, position in pieces:
        done = 0
        while done < samples:
            while bursts and bursts[-1][1] <= position + done:
                bursts.pop()
            start, end = (edge - position for edge in bursts[-1]) if bursts else (samples, samples)
            if start > done:
                kept.append((first + done, min(start, samples) - done, offset + done * sample_bytes))
            done = end
    return kept
