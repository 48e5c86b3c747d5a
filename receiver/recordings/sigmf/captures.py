"""Where a SigMF dataset's samples lie, from its captures and annotations."""

from itertools import pairwise
from typing import Any, NamedTuple

from receiver.errors import InputError
from receiver.limits import MAX_STREAM_INDEX
from receiver.recordings.recording import cut_warning, finite_number

CALIBRATION = "spatial:calibration"


class Metadata(NamedTuple):
    """A `.sigmf-meta` file. `captures` is never empty."""

    name: str
    fields: dict[str, Any]
    captures: list[dict[str, Any]]
    annotations: list[dict[str, Any]]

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


def lay_out(
    metadata: Metadata, size: int, sample_bytes: int, keep_indices: bool
) -> tuple[list[tuple[int, int, int]], list[str]]:
    """The (stream index, samples, byte offset) of each run of signal in `size` bytes, and warnings.

    Indices count from the first sample, unless `keep_indices` asks for `core:global_index` as it stands.
    """
    name, captures = metadata.name, metadata.captures
    starts = [metadata.whole(capture, "core:sample_start") for capture in captures]
    if any(later < earlier for earlier, later in pairwise(starts)):
        raise InputError(f"{name}: its captures are not in order of core:sample_start")
    origin = metadata.whole(metadata.fields, "core:offset")
    origin = origin if starts[0] >= origin else 0
    end = size - metadata.whole(metadata.fields, "core:trailing_bytes")
    pieces, warnings = [], []
    index = headers = 0
    shift, tuning = 0 if keep_indices else None, None
    for at, capture in enumerate(captures):
        # Samples before the first capture have no metadata of their own, and go with it.
        position = starts[at] - origin if at else 0
        headers += metadata.whole(capture, "core:header_bytes")
        offset = headers + position * sample_bytes
        room, spare = divmod(max(0, end - offset), sample_bytes)
        wanted = starts[at + 1] - origin - position if at + 1 < len(starts) else None
        frequency = capture.get("core:frequency", tuning)
        broken = tuning is not None and frequency != tuning
        if capture.get("core:global_index") is not None:
            stated = metadata.whole(capture, "core:global_index") - (starts[at] - origin - position)
            shift = index - stated if shift is None else shift
            if stated + shift < index:
                shift, broken = index + 1 - stated, True
            first = stated + shift
        else:
            first, shift = index, shift or 0
        if broken:
            warnings.append(f"{name} retunes or restarts its count; each such place is played as a gap")
            first, shift = (first + 1, shift + 1) if first == index else (first, shift)
        samples = room if wanted is None else min(room, wanted)
        if capture.get(CALIBRATION) in (None, False):
            pieces.append(_Piece(first, samples, offset, origin + position))
        index, tuning = first + samples, frequency
        if index > MAX_STREAM_INDEX:
            raise InputError(f"{name}: its sample indices pass the limit of 2^60")
        if wanted is None or room < wanted:
            if spare:
                warnings.append(cut_warning(name, spare))
            elif wanted is not None:
                warnings.append(f"the data of {name} ends before its last capture; it plays up to the cut")
            break
    if any(entry.get(CALIBRATION) not in (None, False) for entry in captures + metadata.annotations):
        warnings.append(f"{name} holds calibration bursts, which are skipped as gaps")
    return _without_bursts(pieces, _bursts(metadata, starts), sample_bytes), list(dict.fromkeys(warnings))


def _bursts(metadata: Metadata, starts: list[int]) -> list[tuple[int, int]]:
    """Annotated calibration bursts; one without a length lasts to the end of its capture."""
    bursts = []
    for annotation in metadata.annotations:
        if annotation.get(CALIBRATION) not in (None, False):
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
