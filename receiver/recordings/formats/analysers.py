"""Samples that an analyser describes in XML: Rohde & Schwarz's iq-tar, and Signal Hound's Spike."""

import re
from fractions import Fraction
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.limits import MAX_ANTENNAS, MAX_SIDECAR_BYTES, check_range
from receiver.recordings.folders import Folder, find_name, read_member, refuse_link_out
from receiver.recordings.formats.raw import bare_member
from receiver.recordings.formats.sidecars import files_beside, read_sidecar
from receiver.recordings.formats.xml_files import parse_xml
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.recording import (
    Recording,
    finite_number,
    positive_number,
    short_text,
    shorter_warning,
)
from receiver.recordings.sample_types import SampleType, parse_sample_type
from receiver.recordings.time_stamps import calendar_time

_ROOTS = re.compile(rb"<(RS_IQ_TAR_FileFormat|SignalHoundIQFile)\b")
_MOST_SIDECARS_SEARCHED = 16
_IQ_TAR_TYPES = {
    "int8": ("i", 1),
    "int16": ("i", 2),
    "int32": ("i", 4),
    "float32": ("f", 4),
    "float64": ("f", 8),
}


class _Polar(SampleType):
    """A magnitude and then a phase in radians."""

    @property
    def name(self) -> str:
        return f"polar float{8 * self.width}"

    def decode(self, data: np.ndarray, channels: int) -> np.ndarray:
        pairs = data.view(f"<f{self.width}").reshape(-1, channels, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            return (pairs[..., 0] * np.exp(1j * pairs[..., 1])).astype(np.complex64)


class _Description(NamedTuple):
    """`sample_type` is None for an unknown `stated_type`. The data is in the first of `files` to exist."""

    container: str
    files: list[str]
    stated_type: str
    sample_type: SampleType | None
    channels: float | None
    samples: float | None
    sample_rate: float | None
    centre_hz: float | None
    start_time: float | None
    text: dict[str, str]


def is_analyser_xml(head: bytes) -> bool:
    return bool(_ROOTS.search(head.replace(b"\0", b"")))


def find_analyser_member(folder: Folder) -> str | None:
    """The description in an archive."""
    for name in folder.names():
        if name.lower().endswith(".xml") and not PurePosixPath(name).name.startswith("._"):
            file, offset, size = folder.open(name)
            with file:
                file.seek(offset)
                if is_analyser_xml(file.read(min(size, 4096))):
                    return name
    return None


def find_analyser_sidecar(path: Path) -> Path | None:
    """The description of this data file. An unpacked iq-tar names its two files differently."""
    unpacked = sorted(path.parent.glob("*.xml")) if re.search(r"\dch\.(int|float)\d+$", path.name) else []
    for sidecar in [*files_beside(path, (".xml", ".XML")), *unpacked[:_MOST_SIDECARS_SEARCHED]]:
        text = read_sidecar(sidecar) or ""
        is_own = path.name in text or path.suffix.lower() == ".iq"
        if is_own and is_analyser_xml(text[:4096].encode(errors="replace")):
            return sidecar
    return None


def open_analyser(
    folder: Folder, member: str, options: SourceOptions, dataset: str | None = None
) -> Recording:
    """`member` is the XML file. `dataset` is the data file, if the user gave that."""
    name = folder.label(member)
    root = parse_xml(read_member(folder, member)[: MAX_SIDECAR_BYTES + 1], name)
    stated = _signal_hound(root, member) if root.tag == "signalhoundiqfile" else _iq_tar(root)
    sample_type = parse_sample_type(options.format) if options.format else stated.sample_type
    if sample_type is None:
        raise MissingFact(
            f"{name} has samples of type {stated.stated_type[:60]!r}, which is not known; give --format",
            ("format",),
        )
    if not options.channels and (stated.channels is None or stated.channels % 1):
        raise InputError(f"{name}: its <NumberOfChannels> is not a whole number; give --channels")
    channels = options.channels or int(stated.channels or 0)
    check_range(f"{name}: <NumberOfChannels>", channels, MAX_ANTENNAS)
    dataset = dataset or _find_dataset(folder, member, stated.files)
    recording = bare_member(folder, dataset, stated.container, sample_type, channels)
    recording.sample_rate, recording.centre_hz = stated.sample_rate, stated.centre_hz
    recording.start_time = stated.start_time
    recording.text = {key: short_text(value) for key, value in stated.text.items() if value}
    if not options.format and not recording.warnings and recording.samples < (stated.samples or 0):
        recording.warnings.append(shorter_warning(recording.name))
    return recording


def _find_dataset(folder: Folder, member: str, files: list[str]) -> str:
    """Only beside the description, which may keep the path at which the analyser wrote."""
    names = [name for file in files if (name := re.split(r"[/\\]", file)[-1]) not in ("", ".")]
    for name in names:
        if found := find_name(folder, str(PurePosixPath(member).with_name(name))):
            refuse_link_out(folder, found, folder.label(member))
            return found
    reason = f"there is no {printable(names[0])} beside it" if names else "it has no <DataFilename>"
    raise InputError(f"the samples of {folder.label(member)} are missing: {reason}")


def _text(root: Element, path: str) -> str:
    return (root.findtext(path) or "").strip()


def _number(root: Element, path: str) -> float | None:
    """Programs on Windows may write a decimal comma."""
    return positive_number(_text(root, path).replace(",", "."))


def _iq_tar(root: Element) -> _Description:
    """Its <DateTime> is in the instrument's own zone, so it is shown and is no start time."""
    form, data_type = _text(root, "format").lower(), _text(root, "datatype").lower()
    sample_type = None
    if data_type in _IQ_TAR_TYPES and (form in ("complex", "real") or (form, data_type[0]) == ("polar", "f")):
        sample_type = (_Polar if form == "polar" else SampleType)(form == "real", *_IQ_TAR_TYPES[data_type])
    return _Description(
        "Rohde & Schwarz iq-tar",
        [_text(root, "datafilename")],
        f"{form} {data_type}",
        sample_type,
        finite_number(_text(root, "numberofchannels") or 1),
        _number(root, "samples"),
        _number(root, "clock"),
        _number(root, ".//centerfrequency"),
        None,
        {
            "hw": _text(root, "name"),
            "description": _text(root, "comment"),
            "local time": _text(root, "datetime"),
        },
    )


def _signal_hound(root: Element, member: str) -> _Description:
    """Both files may have been renamed, so the one that shares the description's name comes first."""
    data_type, nanoseconds = _text(root, "datatype"), _text(root, "epochnanos")
    known = re.fullmatch(r"\d{1,20}", nanoseconds)
    return _Description(
        "Signal Hound",
        [PurePosixPath(member).stem + ".iq", _text(root, "iqfilename")],
        data_type,
        SampleType(False, "i", 2) if data_type.lower() == "complex short" else None,
        1,
        _number(root, "samplecount"),
        _number(root, "samplerate"),
        _number(root, "centerfrequency"),
        calendar_time(Fraction(int(nanoseconds), 10**9)) if known else None,
        {"hw": _text(root, "devicetype")},
    )
