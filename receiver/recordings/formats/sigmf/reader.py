"""One SigMF recording: a metadata file and its dataset."""

from pathlib import PurePosixPath

from receiver.errors import InputError
from receiver.limits import MAX_ANTENNAS, check_range
from receiver.recordings.folders import Folder, beside, find_name, refuse_link_out
from receiver.recordings.formats.sigmf import extension
from receiver.recordings.formats.sigmf.captures import Metadata, lay_out
from receiver.recordings.formats.sigmf.documents import check_extensions
from receiver.recordings.formats.sigmf.spatial import read_geometry
from receiver.recordings.options import SourceOptions, missing_facts
from receiver.recordings.recording import Recording, positive_number, short_text
from receiver.recordings.sample_types import ALIASES, parse_sample_type
from receiver.recordings.tracks import InterleavedTrack

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_BARE_SUFFIXES = {"", "bin", "dat", "data", "iq", "raw", *ALIASES}
_TEXT_KEYS = ("description", "author", "hw", "recorder", "license", "datetime")


def find_dataset(folder: Folder, name: str, metadata: Metadata) -> str:
    """The file named by `core:dataset`, else the `.sigmf-data`, else the one file of samples of that name."""
    names, base = folder.names(), name.removesuffix(META)
    named = metadata.fields.get("core:dataset")
    wanted = beside(name, named, metadata.name) if named else base + DATA
    for candidate in (wanted, base + DATA):
        if found := find_name(folder, candidate):
            if found != base + DATA:
                refuse_link_out(folder, found, metadata.name)
            return found
    if metadata.fields.get("core:metadata_only") is True:
        raise InputError(f"{metadata.name} is metadata only, and comes without samples")
    others = [
        other
        for other in names
        if other == base
        or (other.rpartition(".")[0] == base and PurePosixPath(other).suffix[1:].lower() in _BARE_SUFFIXES)
    ]
    if named or not others:
        raise InputError(f"the samples of {metadata.name} are missing: there is no {folder.label(wanted)}")
    if len(others) > 1:
        listed = ", ".join(map(folder.label, others))
        raise InputError(f"{metadata.name} does not name its data file; give one of {listed}")
    return others[0]


def open_pair(folder: Folder, metadata: Metadata, dataset: str, options: SourceOptions) -> Recording:
    name, fields = metadata.name, metadata.fields
    warnings = [*metadata.warnings, *check_extensions(fields, name, bool(options.format))]
    if options.format:
        sample_type = parse_sample_type(options.format)
    elif "core:datatype" in fields:
        sample_type = parse_sample_type(fields["core:datatype"], f"core:datatype in {name}:")
    else:
        raise missing_facts(name, "format")
    channels = options.channels or metadata.whole(fields, "core:num_channels", 1)
    check_range(f"{name}: core:num_channels", channels, MAX_ANTENNAS)
    ours = extension.is_declared(fields, name)
    file, offset, size = folder.open(dataset)
    try:
        if not size:
            raise InputError(f"{folder.label(dataset)} is empty")
        rate = positive_number(fields.get("core:sample_rate"))
        layout = lay_out(metadata, size, sample_type.size * channels, options.sample_rate or rate, ours)
        scope = fields | metadata.captures[0]
        recording = Recording(
            name,
            "SigMF",
            sample_type.name,
            InterleavedTrack(
                file, sample_type, channels, [(i, n, offset + at) for i, n, at in layout.pieces]
            ),
            sample_rate=rate,
            centre_hz=positive_number(scope.get("core:frequency")),
            geometry=read_geometry([metadata], [channels], {}),
            text={key: short_text(scope[f"core:{key}"]) for key in _TEXT_KEYS if scope.get(f"core:{key}")},
            origin=layout.origin,
            retunes=layout.retunes,
            start_time=layout.start_time,
            warnings=warnings + layout.warnings,
        )
        if ours:
            extension.apply(fields, recording)
    except BaseException:
        file.close()
        raise
    return recording
