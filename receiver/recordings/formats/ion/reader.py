"""One band of an ION recording, with all the antennas that hold it."""

import re
from contextlib import ExitStack
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from receiver.errors import InputError
from receiver.files.protection import note_input
from receiver.files.text import printable
from receiver.limits import MAX_ANTENNAS, MAX_SIDECAR_BYTES, check_range
from receiver.recordings.folders import DiskFolder, find_name, refuse_link_out
from receiver.recordings.formats.bands import Band, choose_band
from receiver.recordings.formats.ion.document import Node, parse_document
from receiver.recordings.formats.ion.lanes import Lane, Stream, read_lane
from receiver.recordings.formats.sidecars import files_beside, read_sidecar
from receiver.recordings.options import SourceOptions
from receiver.recordings.packing import Unpacker
from receiver.recordings.recording import Recording, cut_warning, short_text, side_by_side
from receiver.recordings.stored_file import COMPRESSED_SUFFIXES, StoredFile
from receiver.recordings.time_stamps import jumps, parse_time, stated_time
from receiver.recordings.tracks import OneAfterAnother, PackedTrack

ION_SUFFIXES = (".sdrx", ".smfx")
_MOST_SIDECARS_SEARCHED = 128
_MOST_FILES = 512


class _Antenna(NamedTuple):
    """One stream, and the files that hold it one after another."""

    files: list[Node]
    lane: Lane
    stream: Stream
    rate: float
    centre_hz: float
    translated_hz: float
    band: Band


def is_ion(head: bytes) -> bool:
    return bool(
        re.search(
            rb"(?i)<(\w+:)?metadata\b.*(sdrwg|<(\w+:)?(lane|freqbase)\b)", head.replace(b"\0", b""), re.S
        )
    )


def find_ion_sidecar(file: StoredFile) -> Path | None:
    """A sidecar in the same folder that names this file."""
    path = file.plain_path
    candidates = files_beside(path, (*ION_SUFFIXES, ".xml", "x"))
    candidates += DiskFolder(path.parent).ending_in(ION_SUFFIXES)[:_MOST_SIDECARS_SEARCHED]
    for sidecar in filter(Path.is_file, candidates):
        text = read_sidecar(sidecar) or ""
        urls = re.findall(r"(?i)<(?:\w+:)?url>([^<]*)<", text)
        if path.name in map(_file_name, urls) and is_ion(text[:4096].encode(errors="replace")):
            return sidecar
    return None


def open_ion(
    sidecar: StoredFile, choice: str | None, options: SourceOptions, only: StoredFile | None = None
) -> Recording:
    """With `only`, the other files that the sidecar names are left out."""
    name, warnings = sidecar.name, list[str]()
    with sidecar.open() as stream:
        root = parse_document(stream.read(MAX_SIDECAR_BYTES + 1), name)
    files = [
        file for file in root.all("file") if not only or _file_name(file.text("url")) == only.plain_path.name
    ]
    check_range(f"{name}: the number of <file> elements", len(files), _MOST_FILES)
    antennas = _antennas(files, name, warnings)
    places = choose_band([antenna.band for antenna in antennas], choice, options.carrier_hz, name, warnings)
    check_range(f"{name}: the number of antennas", len(places), MAX_ANTENNAS)
    folder = DiskFolder(sidecar.path.parent, only)
    _note_every_band(root, sidecar.path.parent)
    with ExitStack() as cleanup:
        parts = [_open_antenna(antennas[place], folder, name, cleanup) for place in places]
        recording = parts[0] if len(parts) == 1 else side_by_side(parts, name, parts[0].container)
        cleanup.pop_all()
    first = antennas[places[0]]
    recording.name, recording.rate_source = name, f"freqbase and ratefactor in {name}"
    recording.centre_hz, recording.if_hz = _tuning(first, options.carrier_hz)
    recording.warnings += warnings
    recording.text["band"] = short_text(first.band.names[0])
    recording.text["streams"] = short_text(", ".join(antennas[place].stream.node.id for place in places))
    return recording


def _note_every_band(root: Node, folder: Path) -> None:
    """No output may replace the bands that are not played, either."""
    urls = [_file_name(file.text("url")) for file in root.all("file")]
    names = {spelling.casefold() for url in urls for spelling in (url, unquote(url))}
    for path in folder.iterdir():
        if (path.stem if path.suffix in COMPRESSED_SUFFIXES else path.name).casefold() in names:
            note_input(path)


def _file_name(url: str) -> str:
    """Sidecars often keep the path at which the recorder wrote. Only their own folder is looked in."""
    return re.split(r"[/\\]", unquote(url.strip()) if "://" in url else url.strip())[-1]


def _antennas(files: list[Node], name: str, warnings: list[str]) -> list[_Antenna]:
    by_lane: dict[Node, list[Node]] = {}
    for file in files:
        by_lane.setdefault(file.one("lane"), []).append(file)
    antennas = []
    for node, own in by_lane.items():
        lane, system = read_lane(node), node.one("system")
        base = system.hertz("freqbase")
        if not base or base < 1e-3:
            raise system.fault("needs a <freqbase> above 0")
        series = _in_series(own)
        if len(series) > 1:
            warnings.append(f"{name}: files of one lane and one time are taken for the antennas of an array")
        for stream in lane.streams:
            band = stream.node.one("band")
            centre, translated = band.hertz("centerfreq") or 0.0, band.hertz("translatedfreq") or 0.0
            rate, real = base * stream.rate_factor, stream.fields.offsets.shape[2] == 1
            names = band.id, stream.node.id, node.id
            extent = Band(names, centre, rate, (centre, translated, rate, real))
            antennas += [_Antenna(each, lane, stream, rate, centre, translated, extent) for each in series]
    return antennas


def _in_series(files: list[Node]) -> list[list[Node]]:
    """The files of a lane follow each other in time, if their stamps or links say so."""
    times = [stated_time(file.text("timestamp")) for file in files]
    if None not in times and len(set(times)) == len(files):
        return [sorted(files, key=lambda file: stated_time(file.text("timestamp")) or 0.0)]
    if any(file.text("next") or file.text("previous") for file in files):
        return [files]
    return [[file] for file in files]


def _open_antenna(antenna: _Antenna, folder: DiskFolder, name: str, cleanup: ExitStack) -> Recording:
    fields, tracks, warnings = antenna.stream.fields, [], []
    unpacker = Unpacker(fields)
    for node in antenna.files:
        wanted = _file_name(node.text("url"))
        if not wanted:
            raise node.fault("has no <url>")
        found = find_name(folder, wanted) or find_name(folder, unquote(wanted))
        if found is None:
            raise InputError(
                f"the samples of {name} are missing: its <url> {printable(wanted)} is not beside it"
            )
        refuse_link_out(folder, found, name)
        file, start = folder.file(found), node.whole("offset", 0) + antenna.lane.lead
        size = max(0, file.size - start)
        tracks.append(
            PackedTrack(cleanup.enter_context(file.open()), unpacker, start, size, antenna.lane.framing)
        )
        warnings += [cut_warning(file.name, tracks[-1].spare)] if tracks[-1].spare else []
    firsts = list(accumulate((int(track.spans.sum()) for track in tracks[:-1]), initial=0))
    late = jumps([parse_time(node.text("timestamp")) for node in antenna.files], firsts, antenna.rate)
    if any(late):
        warnings.append(f"the <timestamp> of a file in {name} jumps; that place is played as a gap")
    lost = accumulate(min(jump, 1 << 50) if jump >= 0 else 1 for jump in late)
    firsts = [first + shift for first, shift in zip(firsts, lost, strict=True)]
    return Recording(
        file.name,
        "ION GNSS SDR metadata",
        f"{fields.bits}-bit {antenna.stream.node.text('encoding').upper()}",
        OneAfterAnother(tracks, firsts),
        sample_rate=antenna.rate,
        start_time=stated_time(antenna.files[0].text("timestamp")),
        warnings=warnings,
    )


def _tuning(antenna: _Antenna, carrier_hz: float | None) -> tuple[float | None, float]:
    """A radio frequency, the carrier if the band holds it, and where that sits in the samples."""
    centre, place = antenna.centre_hz, antenna.translated_hz
    if carrier_hz and antenna.band.holds(carrier_hz):
        # By the standard `centerfreq` sits at `translatedfreq`. Some of its own examples give the
        # oscillator and the carrier's offset from it instead, which shows in their sum.
        gives_oscillator = abs(centre + place - carrier_hz) < 1
        centre, place = carrier_hz, place if gives_oscillator else place + carrier_hz - centre
    if abs(place) > antenna.rate / 2:
        place -= antenna.rate * round(place / antenna.rate)
    return centre if centre > 0 else None, place
