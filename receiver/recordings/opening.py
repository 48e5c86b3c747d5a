"""Finds out what a path holds, and opens it."""

import glob
import re
import struct
import tarfile
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from receiver.errors import InputError
from receiver.files.protection import files_opened
from receiver.files.text import check_file, printable, unreadable
from receiver.limits import MAX_RECORDING_FILES, check_range
from receiver.recordings.base import SampleSource
from receiver.recordings.folders import DiskFolder, Listings, listing_once
from receiver.recordings.formats import digital_rf
from receiver.recordings.formats.recognising import open_by_content
from receiver.recordings.formats.sidecars import sidecars_of, without_sidecars
from receiver.recordings.formats.sigmf.collection import open_archive
from receiver.recordings.formats.sigmf.reader import (
    COLLECTION,
    DATA,
    META,
)
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.pipe import PipeSource, is_pipe
from receiver.recordings.playback import Playback
from receiver.recordings.recording import Recording
from receiver.recordings.sample_types import parse_format
from receiver.recordings.series import join
from receiver.recordings.stored_file import DAMAGED_COMPRESSION, StoredFile
from receiver.recordings.tracks import Reopened, Track

__all__ = ["MissingFact", "SourceOptions", "inspect_recording", "open_recording"]

# What the system and the format libraries raise on a damaged file.
_DAMAGE = (
    *DAMAGED_COMPRESSION,
    *(ValueError, KeyError, TypeError, RuntimeError, OverflowError),
    *(struct.error, tarfile.TarError, zipfile.BadZipFile),
)
# macOS lets a process hold 256.
_MOST_OPEN_FILES = 128


def open_recording(paths: Sequence[str], options: SourceOptions | None = None) -> SampleSource:
    """Several paths, or a glob pattern, are antennas or follow on in time. "-" is standard input."""
    options = options or SourceOptions()
    paths = [paths] if isinstance(paths, str | Path) else paths
    if any(is_pipe(str(path)) for path in paths):
        if len(paths) > 1:
            raise InputError(
                "standard input or a pipe must be the only source; interleave and give --channels"
            )
        return PipeSource(str(paths[0]), options)
    recording = inspect_recording(paths, options)
    try:
        return Playback(recording, options)
    except BaseException:
        recording.track.close()
        raise


def inspect_recording(paths: Sequence[str], options: SourceOptions) -> Recording:
    """What the files hold, even if that is too little to play them. The caller closes its track."""
    if options.format is not None:
        parse_format(options.format)
    named = without_sidecars([spec for path in paths for spec in _expand(str(path))])
    specs = [file for spec in named for file in _files_in(spec)]
    check_range("the number of files", len(specs), MAX_RECORDING_FILES)
    each = options
    if len(named) > 1 and options.channels and not options.in_turn:
        each = options.changed({"channels": max(1, options.channels // len(named))})
    listings: Listings = {}
    with listing_once(listings), ExitStack() as cleanup:
        parts = []
        for spec in specs:
            parts.append(_open_file(spec, each))
            if len(specs) > _MOST_OPEN_FILES:
                parts[-1].track = Reopened(parts[-1].track, partial(_open_track, spec, each, listings))
            cleanup.callback(parts[-1].track.close)
        if all(part.counts_from_1970 for part in parts):
            parts = digital_rf.join_channels(specs, parts)
        recording = parts[0] if len(parts) == 1 else join(parts, options)
        if not len(recording.track.spans):
            raise InputError(f"{recording.name} holds no whole sample of signal")
        if options.channels not in (None, recording.track.channels) and (
            len(parts) == 1 or options.channels != 1
        ):
            raise InputError(
                f"--channels is {options.channels}, but {recording.name} has {recording.track.channels}"
                + ("; for files that follow one another, give --in-turn" if each is not options else "")
            )
        cleanup.pop_all()
    return recording


def files_of_recording(paths: Sequence[str], options: SourceOptions) -> list[str]:
    """Every file that belongs to the recordings at `paths`, as far as they can be read."""
    files, specs, sidecars = [path for path in paths if not is_pipe(path)], list[str](), list[str]()
    with files_opened() as opened, suppress(InputError):
        for path in files:
            specs += _expand(path)
        if files:
            inspect_recording(files, options).track.close()
    for spec in specs:
        with suppress(InputError, *_DAMAGE):
            sidecars += map(str, sidecars_of(StoredFile(_locate(spec)[0]).plain_path))
    return [*specs, *opened, *sidecars]


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:
        return False


def _expand(spec: str) -> list[str]:
    """The files that a pattern matches, with ant2 before ant10, and each SigMF pair once."""
    if not spec:
        raise InputError("the name of the source is empty")
    if spec.startswith("~") and not _exists(spec):
        spec = str(Path.home()) + spec[1:] if spec[1:2] in ("/", "\\") else spec
    if _exists(spec) or _exists(spec + META) or not re.search(r"[*?[]", spec):
        return [spec]
    matches = set(glob.glob(spec))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    if not matches:
        raise InputError(f"no file matches {printable(spec)}")
    if collections := [name for name in matches if name.endswith(COLLECTION)]:
        return collections
    kept = [name for name in matches if name.endswith(META) or name.rpartition(".")[0] + META not in matches]
    return sorted(kept, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(24), name))


def _locate(spec: str) -> tuple[Path, str | None]:
    """The file that `spec` means, and the part of it chosen as `FILE:NAME`."""
    if not _exists(spec) or Path(spec).is_dir():
        for suffix in (COLLECTION, META, ".sigmf", DATA):
            if _exists(spec + suffix):
                return Path(spec + suffix), None
    if not _exists(spec):
        if spec.endswith((".sigmf", ".")) and _exists(spec.rpartition(".")[0] + META):
            return Path(spec.rpartition(".")[0] + META), None
        file, _, choice = spec.rpartition(":")
        if file and choice and _exists(file):
            return Path(file), choice
    return Path(spec), None


def _files_in(spec: str) -> list[str]:
    """A Digital RF folder, or its file of properties, stands for its files of samples."""
    path, choice = _locate(spec)
    with suppress(OSError):
        folder = path.parent if path.name in digital_rf.PROPERTIES and path.is_file() else path
        if folder.is_dir():
            return digital_rf.sample_files(folder, choice) or [spec]
    return [spec]


def _open_track(spec: str, options: SourceOptions, listings: Listings) -> Track:
    with listing_once(listings):
        return _open_file(spec, options).track


def _open_file(spec: str, options: SourceOptions) -> Recording:
    path, choice = _locate(spec)
    try:
        if path.is_dir() and any(path.glob("*" + COLLECTION)):
            return open_archive(DiskFolder(path), printable(path), choice, options)
        check_file(path)
        return open_by_content(path, choice, options)
    except InputError:
        raise
    except _DAMAGE as error:
        raise unreadable(path, error) from error
