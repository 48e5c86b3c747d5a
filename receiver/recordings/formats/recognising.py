"""Tells a file's format from its first bytes, its name and the files beside it, and calls its reader."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.recordings.folders import DiskFolder, TarFolder, ZipFolder
from receiver.recordings.formats import hdf5
from receiver.recordings.formats.analysers import (
    find_analyser_member,
    find_analyser_sidecar,
    is_analyser_xml,
    open_analyser,
)
from receiver.recordings.formats.blue import is_blue, open_blue
from receiver.recordings.formats.digital_rf import is_digital_rf, open_digital_rf
from receiver.recordings.formats.gnuradio_meta import is_gnuradio_meta, open_gnuradio_meta
from receiver.recordings.formats.ion.reader import ION_SUFFIXES, find_ion_sidecar, is_ion, open_ion
from receiver.recordings.formats.kraken import SYNC_BYTES, open_frames
from receiver.recordings.formats.matlab import open_hdf5_variable, open_matlab4
from receiver.recordings.formats.matlab5 import is_matlab5, open_matlab5
from receiver.recordings.formats.names import facts_in_name
from receiver.recordings.formats.npy import NPY_SIGNATURE, open_npy, open_npz
from receiver.recordings.formats.pocketsdr import find_tag, open_tagged
from receiver.recordings.formats.raw import add_facts_from_outside, open_coco, open_raw
from receiver.recordings.formats.sdrangel import is_sdrangel, open_sdrangel
from receiver.recordings.formats.sidecars import files_beside
from receiver.recordings.formats.sigmf.collection import open_archive, open_collection
from receiver.recordings.formats.sigmf.documents import read_metadata
from receiver.recordings.formats.sigmf.reader import COLLECTION, DATA, META, find_dataset, open_pair
from receiver.recordings.formats.sm2117 import open_sm2117, sm2117_tables
from receiver.recordings.formats.tart import is_tart, open_tart
from receiver.recordings.formats.text_samples import open_text
from receiver.recordings.formats.wav import open_wav
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.recording import Recording
from receiver.recordings.signatures import check_bare, text_encoding
from receiver.recordings.stored_file import StoredFile

_PROMISED = {
    **{".wav": "WAV", ".npy": "NumPy", ".npz": "NumPy", ".iqf": "KrakenSDR", ".sigmf": "SigMF archive"},
    **{".h5": "HDF5", ".hdf": "HDF5", ".hdf5": "HDF5", ".blue": "BLUE"},
}
_TEXT_SUFFIXES = (".csv", ".tsv")


def open_by_content(path: Path, choice: str | None, options: SourceOptions) -> Recording:
    file = _samples_of(StoredFile(path))
    recording = _open_collected(file, choice, options) or _open_described(file, choice, options)
    if recording is None:
        if choice is not None:
            raise InputError(f"{file.name} has no parts to choose from; leave out :{printable(choice)}")
        recording = _open_single(file, options)
    try:
        add_facts_from_outside(recording, file.plain_path, options)
    except BaseException:
        recording.track.close()
        raise
    recording.warnings += file.warnings
    return recording


def _samples_of(file: StoredFile) -> StoredFile:
    """A `.hdr` or `.tag` stands for the file whose name it extends."""
    described = file.path.with_suffix("")
    return StoredFile(described) if file.path.suffix in (".hdr", ".tag") and described.is_file() else file


def _open_collected(file: StoredFile, choice: str | None, options: SourceOptions) -> Recording | None:
    """Archives, and files of named arrays."""
    path, head, suffix = file.path, file.head, file.plain_path.suffix.lower()
    if suffix == DATA:
        return None
    if head[257:262] == b"ustar" or (
        file.compression and re.search(r"\.(sigmf|tar|tgz)(\.\w+)?$", path.name)
    ):
        archive = TarFolder(file)
        if suffix == ".coco":
            return open_coco(archive, file.name, options)
        if not any(name.endswith(META) for name in archive.names()) and (
            xml := find_analyser_member(archive)
        ):
            return replace(open_analyser(archive, xml, options), name=file.name)
        return open_archive(archive, file.name, choice, options)
    if file.compression:
        return None
    if hdf5.SIGNATURE in (head[:8], head[512:520]):
        return _open_hdf5(path, choice, options)
    if is_matlab5(head) and (suffix == ".mat" or head.startswith(b"MATLAB")):
        return open_matlab5(path, choice, options)
    if suffix == ".mat":
        return open_matlab4(path, head, choice, options)
    if head.startswith(b"PK\x03\x04") and (not facts_in_name(path.name).format or zipfile.is_zipfile(path)):
        folder = ZipFolder(path)
        if any(member.endswith(".npy") for member in folder.names()):
            return open_npz(folder, file.name, choice, options)
        return open_archive(folder, file.name, choice, options)
    return None


def _open_described(file: StoredFile, choice: str | None, options: SourceOptions) -> Recording | None:
    """Samples whose layout is given by a sidecar that may list several bands. `--format` overrides it."""
    if file.plain_path.suffix.lower() in ION_SUFFIXES or is_ion(file.head):
        if options.format:
            raise InputError(
                f"{file.name} gives the layout of its samples; to use --format, name the data file"
            )
        return open_ion(file, choice, options)
    if options.format or file.plain_path.suffix.lower() in (META, DATA, COLLECTION):
        return None
    if sidecar := find_ion_sidecar(file):
        return open_ion(StoredFile(sidecar), choice, options, only=file)
    if (tag := find_tag(file.plain_path)) and "FMT" in tag.fields:
        return open_tagged(file, tag, choice, options)
    return None


def _open_single(file: StoredFile, options: SourceOptions) -> Recording:
    path, suffix = file.plain_path, file.plain_path.suffix.lower()
    folder = DiskFolder(path.parent, file)
    if suffix == COLLECTION:
        return open_collection(folder, path.name, options)
    if suffix == META:
        metadata = read_metadata(folder, path.name)
        dataset = find_dataset(folder, path.name, metadata)
        recording = open_pair(folder, metadata, dataset, options)
        recording.warnings += folder.file(dataset).warnings
        return recording
    if suffix != DATA and (headed := _open_headed(file, folder, options)):
        return headed
    for sidecar in files_beside(path, (META,)):
        metadata = read_metadata(folder, sidecar.name)
        named = metadata.fields.get("core:dataset")
        if suffix == DATA or named == path.name or not (named or sidecar.with_suffix(DATA).exists()):
            return open_pair(folder, metadata, path.name, options)
    if is_analyser_xml(file.head):
        return open_analyser(folder, path.name, options)
    if xml := find_analyser_sidecar(path):
        return open_analyser(folder, xml.name, options, dataset=path.name)
    return _open_bare(file, options)


def _open_headed(file: StoredFile, folder: DiskFolder, options: SourceOptions) -> Recording | None:
    path, head = file.plain_path, file.head
    if head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE":
        return open_wav(file, options)
    if head.startswith(NPY_SIGNATURE):
        return open_npy(folder, path.name, options)
    if head.startswith(SYNC_BYTES) and not file.compression:
        return open_frames(file.path)
    if is_blue(head):
        return open_blue(file, options)
    if is_sdrangel(head) or path.suffix.lower() == ".sdriq":
        return open_sdrangel(file, options)
    if is_gnuradio_meta(head):
        if path.suffix == ".hdr":
            raise InputError(
                f"{file.name} holds GNU Radio headers, and {printable(path.with_suffix(''))} is missing"
            )
        return open_gnuradio_meta(file, file, options)
    for headers in map(
        StoredFile, files_beside(path, (".hdr", ".tmp", ".prm") if path.suffix == ".det" else (".hdr",))
    ):
        if is_gnuradio_meta(headers.head) and headers.path.stem == path.name:
            return open_gnuradio_meta(file, headers, options)
        if is_blue(headers.head):
            return open_blue(headers, options)
    return None


def _open_bare(file: StoredFile, options: SourceOptions) -> Recording:
    suffix = file.plain_path.suffix.lower()
    warnings = check_bare(file.head, file.name, bool(options.format))
    if suffix in _PROMISED and not options.format:
        raise InputError(
            f"{file.name} does not start like a {_PROMISED[suffix]} file; if it holds bare samples, "
            "give --format and --sample-rate"
        )
    if codec := text_encoding(file.head, expected=suffix in _TEXT_SUFFIXES):
        return open_text(file, codec, options)
    try:
        recording = open_raw(file, options)
    except MissingFact as error:
        if suffix != DATA:
            raise
        missing = printable(file.plain_path.with_suffix(META))
        raise MissingFact(f"{missing} is missing, and {error}", error.flags) from None
    recording.warnings += warnings
    return recording


def _open_hdf5(path: Path, choice: str | None, options: SourceOptions) -> Recording:
    file = hdf5.open_hdf5(path)
    try:
        datasets = hdf5.stored_datasets(file, printable(path))
        if is_tart(datasets):
            return open_tart(path, file, datasets)
        if is_digital_rf(datasets) and choice is None:
            return open_digital_rf(path, file, datasets)
        if tables := sm2117_tables(datasets):
            return open_sm2117(path, file, tables, choice, options)
        return open_hdf5_variable(path, file, datasets, choice, options)
    except BaseException:
        file.close()
        raise
