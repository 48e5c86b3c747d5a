"""Files of bare samples, described by their names, by a file beside them or by flags."""

import math
from pathlib import Path

from receiver.errors import InputError
from receiver.recordings.folders import Folder, Member
from receiver.recordings.formats.names import facts_in_name, time_in_name
from receiver.recordings.formats.pocketsdr import tag_facts
from receiver.recordings.formats.sidecars import StatedFacts, facts_beside
from receiver.recordings.options import SourceOptions, missing_facts
from receiver.recordings.recording import Recording, cut_warning
from receiver.recordings.sample_types import PackedType, SampleType, parse_format
from receiver.recordings.stored_file import StoredFile
from receiver.recordings.tracks import InterleavedTrack, PackedTrack, Track


def open_raw(file: StoredFile, options: SourceOptions) -> Recording:
    facts = facts_in_name(file.plain_path.name)
    if not (options.format or facts.format):
        rate_known = options.sample_rate or facts.sample_rate or facts_beside(file.plain_path).sample_rate
        raise missing_facts(file.name, "format", *([] if rate_known else ["sample_rate"]))
    recording = bare_samples(
        file, "raw samples", parse_format(options.format or facts.format), options.channels or 1
    )
    recording.channels_assumed = options.channels is None
    return recording


def bare_samples(
    file: StoredFile,
    container: str,
    sample_type: SampleType | PackedType,
    channels: int,
    offset: int = 0,
    size: int | None = None,
) -> Recording:
    """The interleaved samples in `size` bytes from `offset`, or in all the rest of the file."""
    size = max(0, file.size - offset) if size is None else size
    return _bare(Member(file.open(), offset, size), file.name, container, sample_type, channels)


def bare_member(
    folder: Folder, name: str, container: str, sample_type: SampleType | PackedType, channels: int
) -> Recording:
    """The interleaved samples that fill a file of a folder or archive."""
    return _bare(folder.open(name), folder.label(name), container, sample_type, channels)


def open_coco(archive: Folder, name: str, options: SourceOptions) -> Recording:
    """Universal Radio Hacker's archive of one file, which it takes for `cf32` if the name gives no type."""
    members = archive.names()
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files, and a .coco file holds one")
    stated = options.format or facts_in_name(members[0]).format or "cf32"
    recording = bare_member(
        archive, members[0], "Universal Radio Hacker", parse_format(stated), options.channels or 1
    )
    recording.name = name
    return recording


def _bare(
    member: Member, name: str, container: str, sample_type: SampleType | PackedType, channels: int
) -> Recording:
    file, offset, size = member
    track: Track
    if isinstance(sample_type, PackedType):
        track = PackedTrack(file, sample_type.unpacker(channels), offset, size)
        spare = track.spare
    else:
        samples, spare = divmod(size, sample_type.size * channels)
        track = InterleavedTrack(file, sample_type, channels, [(0, samples, offset)])
    warnings = [cut_warning(name, spare)] if spare else []
    return Recording(name, container, sample_type.name, track, warnings=warnings)


def add_facts_from_outside(recording: Recording, path: Path, options: SourceOptions) -> None:
    """Where the file states no rate, take what a file beside it says, or else its name."""
    recording.start_time = recording.start_time or time_in_name(path.name)
    if recording.sample_rate:
        return
    in_name = facts_in_name(path.name, options.carrier_hz)
    named = StatedFacts(in_name.sample_rate, in_name.centre_hz, "the file's name")
    beside = StatedFacts()
    if not options.sample_rate:
        beside = tag_facts(path) or facts_beside(path, rate_in_name=bool(named.sample_rate))
    stated = beside if beside.sample_rate else named
    if stated.sample_rate:
        recording.sample_rate, recording.rate_source = stated.sample_rate, stated.source
    recording.centre_hz = recording.centre_hz or beside.centre_hz or named.centre_hz
    if named.sample_rate and not math.isclose(stated.sample_rate or 0, named.sample_rate, rel_tol=1e-3):
        recording.warnings.append(
            f"the name of {recording.name} says {named.sample_rate:.10g} samples a second, but "
            f"{beside.source} says {beside.sample_rate:.10g}, which is used"
        )
