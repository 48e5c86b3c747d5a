"""Reading GPS orbits from RINEX 2 and 3 navigation files."""

import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.files.text import check_file, decode_text, printable, unreadable
from receiver.signals.gps.position import times
from receiver.signals.gps.position.ephemeris import Ephemeris

# A day of every system's orbits takes about 15 MB.
MOST_BYTES = 64 << 20
_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:[DEde][-+]?\d{1,3})?")
_OPENING = re.compile(r"(?:G ?| ?)(\d\d?) +(\d{1,4})" + r" +(\d\d?)" * 4 + r" +(\d\d?(?:\.\d)?)(.*)")
_LINES, _WIDTH = 8, 19
_IONOSPHERE_LABELS = (("ION ALPHA", "GPSA"), ("ION BETA", "GPSB"))


class Orbits(NamedTuple):
    """`table` has an `Ephemeris` in each row. `damaged` counts the records that were left out."""

    table: np.ndarray
    ionosphere: tuple[float, ...] | None
    damaged: int


def read_navigation(path: str | Path) -> Orbits:
    name = printable(path)
    lines = [line.rstrip() for line in _text(Path(path)).split("\n") if line.strip()]
    labels = [number for number, line in enumerate(lines) if "RINEX VERSION / TYPE" in line]
    ends = [number for number, line in enumerate(lines) if "END OF HEADER" in line]
    if not (labels and ends):
        raise InputError(f"{name} is not a RINEX navigation file: it lacks that header")
    version, kind, *_ = lines[labels[0]].split()
    if not kind.upper().startswith("N"):
        raise InputError(f"{name} is a RINEX file of the type {printable(kind)}, not of GPS navigation data")
    if version[0] not in "23":
        raise InputError(f"{name} is RINEX {printable(version)}; give a file of version 2 or 3")
    body = lines[ends[0] + 1 :]
    records = [_record(body[at : at + _LINES]) for at, line in enumerate(body) if _OPENING.match(line)]
    whole = [record for record in records if record is not None]
    if not whole:
        raise InputError(f"{name} holds no {'whole ' * bool(records)}GPS ephemeris")
    return Orbits(np.array(whole, float), _ionosphere(lines[: ends[0]]), len(records) - len(whole))


def _text(path: Path) -> str:
    check_file(path)
    if not path.is_file():
        raise InputError(f"{printable(path)} is not a plain file, and the orbits are read more than once")
    try:
        with path.open("rb") as file:
            magic = file.peek(2)[:2]
            data = (gzip.open(file) if magic == b"\x1f\x8b" else file).read(MOST_BYTES + 1)  # noqa: SIM115
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from None
    if magic == b"\x1f\x9d":
        raise InputError(f"{printable(path)} was packed by compress; unpack it with gzip -d")
    if len(data) > MOST_BYTES:
        raise InputError(f"{printable(path)} is over the limit of {MOST_BYTES >> 20} MB for orbits")
    return decode_text(data, printable(path)).replace("\u00a0", " ")


def _numbers(text: str) -> list[float]:
    return [float(word.upper().replace("D", "E")) for word in _NUMBER.findall(text)]


def _four(line: str) -> list[float]:
    """A line's numbers. Where some are left blank, their columns tell which."""
    if len(numbers := _numbers(line)) == 4:
        return numbers
    margin = len(line) % _WIDTH
    fields = [_numbers(line[margin + _WIDTH * place :][:_WIDTH]) for place in range(4)]
    placed = [field[0] if field else 0.0 for field in fields]
    return placed if margin in (3, 4) else [np.nan] * 4


def _record(lines: list[str]) -> Ephemeris | None:
    opening = _OPENING.match(lines[0])
    if opening is None or len(lines) < _LINES or any(_OPENING.match(line) for line in lines[1:]):
        return None
    prn, year, month, day, hour, minute = map(int, opening.groups()[:6])
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    try:
        toc = times.from_calendar(year, month, day, hour, minute, float(opening[7]))
    except ValueError:
        return None
    clock, last = _numbers(opening[8]), [*_numbers(lines[-1]), 0.0, 0.0][:2]
    if len(clock) != 3:
        return None
    ephemeris = Ephemeris(prn, toc, *clock, *(value for line in lines[1:-1] for value in _four(line)), *last)
    return ephemeris if ephemeris.is_plausible else None


def _ionosphere(header: list[str]) -> tuple[float, ...] | None:
    values = []
    for old, new in _IONOSPHERE_LABELS:
        values += next((_numbers(line)[:4] for line in header if old in line or line.startswith(new)), [])
    return tuple(values) if len(values) == 8 else None
