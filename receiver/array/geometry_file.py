"""Geometry files: antenna positions, and each antenna's phase and gain, in JSON, TOML or CSV."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from receiver.array.geometry import Geometry
from receiver.array.shapes import SHAPES, positions_of
from receiver.errors import InputError, unknown_choice
from receiver.files.tables import Table, parse_table
from receiver.files.text import parse_json, printable, read_text, read_toml
from receiver.limits import MAX_ANTENNAS, check_range

_AXES = ("east", "north", "up")
_CALIBRATION = ("phase_deg", "phase_rad", "gain", "gain_db")
_LABELS = ("name", "label", "id", "antenna", "index", "description")
_KEYS = ("version", "positions", "antennas", "circle", "line", "rotation_deg", *_AXES, *_CALIBRATION)
_SYNONYMS = {
    **dict(zip("xyzenu", _AXES * 2, strict=True)),
    **{"antenna_positions": "positions", "position": "positions", "height": "up", "gains": "gain"},
    **dict.fromkeys(("phase", "phases", "phases_deg", "phase_degrees"), "phase_deg"),
}
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetres", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetres", "millimeters"), 0.001),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    **dict.fromkeys(("ft", "feet"), 0.3048),
}
# As in "(mm)", "in mm" and "units: mm", but not "95 mm apart".
_STATED_UNIT = re.compile(
    rf"(?:[(\[]|\bin\s+(?:units of\s+)?|\bunits?\b\W*)"
    rf"({'|'.join(_METRES)}|wavelengths?|lambda)(?=\s*(?:[^\w\s]|$)|\s+(?:from|of|and|rel))"
)


def load_geometry(path: str | Path, antennas: int | None = None) -> Geometry:
    """With `antennas`, the file must describe that many."""
    text, name = read_text(path), printable(path)
    suffix = Path(path).suffix.lower()
    document: Any
    if suffix == ".json" or (suffix != ".toml" and re.match(r"\s*(\{|\[\s*\{)", text)):
        document = parse_json(text, name)
    elif suffix == ".toml":
        document = read_toml(path)
    else:
        document = parse_table(text, name)
    try:
        geometry = _build(_columns(document) if isinstance(document, Table) else _fields(document))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if antennas not in (None, len(geometry.positions)):
        raise InputError(
            f"{name} describes {len(geometry.positions)} antennas, but the source has {antennas}"
        )
    return geometry


def _columns(table: Table) -> dict[str, Any]:
    header = table.header or next(filter(_names_columns, table.commented_headers), [])
    if header:
        if len(set(header)) < len(header):
            raise InputError("two columns have the same name")
        fields = _renamed(dict(zip(header, table.values.T, strict=True)))
    else:
        fields = _unnamed_columns(table.values)
    # Positions without a unit share that of the others, as in `x, y, z (mm)`, or else that of the title.
    units = dict(map(_plain_key, header))
    plain = [key for key in fields if key in _AXES and not units.get(key)]
    stated = set(filter(None, units.values()))
    metres = (
        stated.pop() if len(stated) == 1 else _unit_in_remarks(table.remarks) if plain and not stated else 1.0
    )
    return fields | {key: fields[key] * metres for key in plain}


def _names_columns(words: list[str]) -> bool:
    return all(_plain_key(word)[0] in (*_KEYS, *_LABELS) for word in words)


def _unnamed_columns(values: np.ndarray) -> dict[str, Any]:
    width, first = values.shape[1], values[:, 0]
    counts = len(values) > 1 and (np.diff(first) == 1).all() and first[0] in (0, 1)
    # Antennas a metre apart in a line look the same, unless the other columns hold a smaller array.
    extent = np.ptp(values[:, 1:].real, axis=0).max(initial=0)
    if width > 5 or (counts and (width > 3 or 0 < extent < (len(values) - 1) / 2)):
        raise InputError(
            f"name its {width} columns in a header row, from: id, {', '.join(_AXES + _CALIBRATION)}"
        )
    return dict(zip((*_AXES, "phase_deg", "gain"), values.T, strict=False))


def _unit_in_remarks(remarks: tuple[str, ...]) -> float:
    """Metres in the unit that a title or comment gives for the positions."""
    units = {unit for line in remarks for unit in _STATED_UNIT.findall(line.lower())}
    if not units <= set(_METRES) or len({_METRES[unit] for unit in units}) > 1:
        raise InputError(
            f"its heading speaks of {' and '.join(sorted(units))}; give positions in one unit of length, "
            "under a header such as x (mm), y (mm)"
        )
    return _METRES[units.pop()] if units else 1.0


def _fields(document: Any) -> dict[str, Any]:
    """Lists by quantity, from a list of positions, a list of antennas, or such lists by name."""
    if isinstance(document, list):
        document = {"antennas" if document and isinstance(document[0], dict) else "positions": document}
    if not isinstance(document, dict):
        raise InputError("expected a list of positions, or an object with `positions`")
    if document.get("version", 1) != 1:
        raise InputError(f"version {document['version']!r} is not known; this program reads version 1")
    fields = _renamed(document)
    if shapes := [shape for shape in SHAPES if shape in fields]:
        if others := [key for key in (*shapes[1:], "positions", "antennas", *_AXES) if key in fields]:
            raise InputError(
                f"give {shapes[0]} or {others[0]}, not both; a {shapes[0]} is written as {SHAPES[shapes[0]]}"
            )
        given = fields.pop(shapes[0])
        fields["positions"] = positions_of(shapes[0], _sizes(given) if isinstance(given, dict) else None)
    if "antennas" in fields:
        entries = fields.pop("antennas")
        if not isinstance(entries, list) or not entries or not all(isinstance(one, dict) for one in entries):
            raise InputError("`antennas` must be a list of objects, each with a `position`")
        rows = [_renamed(entry) for entry in entries]
        for key in dict.fromkeys(key for row in rows for key in row):
            neutral = 1 if key == "gain" else 0 if key in (*_CALIBRATION, "up") else None
            fields[key] = [row.get(key, neutral) for row in rows]
    return fields


def _sizes(given: dict[str, Any]) -> dict[str, Any]:
    """A shape's values under their plain names, so that `radius_cm` becomes `radius` in metres."""
    sizes = {}
    for written, value in given.items():
        key = _plain_key(written)[0]
        base, _, unit = key.rpartition("_")
        if isinstance(value, str):
            with suppress(ValueError):
                value = float(value)
        if unit in _METRES and type(value) in (int, float):
            key, value = base, value * _METRES[unit]
        if key in sizes:
            raise InputError(f"{key} is given twice")
        sizes[key] = value
    return sizes


def _plain_key(written: str) -> tuple[str, float | None]:
    """A name without its synonyms, and the metres in its unit of length if it has one."""
    key = "_".join(re.findall(r"[^\W_]+", written.lower().replace("\u00b0", " deg")))
    base, _, unit = key.rpartition("_")
    if unit in _METRES and _SYNONYMS.get(base, base) in (*_AXES, "positions"):
        return _SYNONYMS.get(base, base), _METRES[unit]
    return _SYNONYMS.get(key, key), None


def _renamed(given: dict[str, Any]) -> dict[str, Any]:
    """Values under their plain names, so that `X (mm)` becomes `east` in metres."""
    fields = {}
    for written, value in given.items():
        key, metres = _plain_key(written)
        if metres:
            value = _numbers(written, value) * metres
        if key in _LABELS:
            continue
        if key not in _KEYS:
            raise unknown_choice("key or column", written, _KEYS)
        if key in fields:
            raise InputError(f"{key} is given twice")
        fields[key] = value
    return fields


def _numbers(key: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, np.complex128)
    except (ValueError, TypeError, OverflowError):
        values = np.array(np.nan)
    if not (np.abs(values) < 1e12).all() or values.imag.any():
        if key == "rotation_deg":
            raise InputError("rotation_deg must be one number")
        raise InputError(f"{key!r} must hold finite real numbers, the same count for each antenna")
    return values.real.copy()


def _build(fields: dict[str, Any]) -> Geometry:
    values = {key: _numbers(key, value) for key, value in fields.items()}
    if "positions" in values:
        given = values["positions"]
        if given.ndim != 2 or not 1 <= given.shape[1] <= 3:
            raise InputError(
                f"positions must be one [east, north, up] in metres per antenna, not shape {given.shape}"
            )
        values |= dict(zip(_AXES, given.T, strict=False))
    count = next((values[axis].size for axis in _AXES if axis in values), None)
    if count is None:
        raise InputError(
            "it gives no positions; give `positions`, or east, north and up, or a `circle` or `line`"
        )
    check_range("the number of antennas", count, MAX_ANTENNAS)
    for key in (*_AXES, *_CALIBRATION):
        if key in _CALIBRATION and key in values and not values[key].ndim:
            values[key] = np.full(count, values[key])
        if key in values and values[key].shape != (count,):
            raise InputError(
                f"{key} has {values[key].size} values in place of one for each of {count} antennas"
            )
    east, north, up = (values.get(axis, np.zeros(count)) for axis in _AXES)
    if np.ndim(values.get("rotation_deg", 0)):
        raise InputError("rotation_deg must be one number")
    turned = (east + 1j * north) * np.exp(1j * np.radians(values.get("rotation_deg", 0.0)))
    return Geometry(np.stack([turned.real, turned.imag, up], axis=1), _calibration(values, count))


def _calibration(values: dict[str, np.ndarray], count: int) -> np.ndarray | None:
    for one, other in (("phase_deg", "phase_rad"), ("gain", "gain_db")):
        if one in values and other in values:
            raise InputError(f"give {one} or {other}, not both")
    if not any(key in values for key in _CALIBRATION):
        return None
    gain = values.get("gain", 10 ** (np.clip(values.get("gain_db", np.zeros(count)), -400, 400) / 20))
    if (gain < 0).any():
        raise InputError("gain is an amplitude ratio and cannot be negative; use gain_db for decibels")
    return gain * np.exp(1j * values.get("phase_rad", np.radians(values.get("phase_deg", 0.0))))
