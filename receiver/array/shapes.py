"""The short forms of a geometry file: antennas evenly spaced on a circle or a line."""

from typing import Any

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.limits import MAX_ANTENNAS, check_range

SHAPES = {"circle": "circle = {antennas = 5, radius = 0.2}", "line": "line = {antennas = 4, spacing = 0.1}"}
_SIZES = {"circle": ("radius", "diameter", "spacing"), "line": ("spacing", "length")}


def positions_of(shape: str, given: dict[str, Any] | None) -> np.ndarray:
    """(J, 2): east and north of the centre, in metres.

    Antenna 0 of a circle stands at `azimuth_deg`, north by default, and the others follow `clockwise`.
    A line runs from antenna 0 towards `azimuth_deg`, east by default.
    """
    keys = ("antennas", *_SIZES[shape], "azimuth_deg", *["clockwise"] * (shape == "circle"))
    for key, value in (given or {}).items():
        if key not in keys:
            raise unknown_choice(f"key of a {shape}", key, keys)
        if key == "clockwise" and not isinstance(value, bool):
            raise InputError(f"clockwise must be true or false, not {value!r}")
        if key != "clockwise" and not (type(value) in (int, float) and abs(value) < 1e12):
            raise InputError(f"the {shape}'s {key} must be one finite number, not {value!r}")
    sizes = [key for key in _SIZES[shape] if key in (given or {})]
    if not given or "antennas" not in given or len(sizes) != 1:
        raise InputError(
            f"a {shape} needs antennas and one of {', '.join(_SIZES[shape])}, as in {SHAPES[shape]}"
        )
    count, size = given["antennas"], given[sizes[0]]
    if count != int(count) or size <= 0:
        raise InputError(f"a {shape} needs a whole number of antennas and a {sizes[0]} over 0")
    check_range(f"the number of antennas on a {shape}", count := int(count), MAX_ANTENNAS, lowest=2)
    places = np.arange(count)
    if shape == "line":
        distances = (places - (count - 1) / 2) * size / (count - 1 if "length" in given else 1)
        azimuths = np.full(count, given.get("azimuth_deg", 90.0))
    else:
        distances = np.full(
            count, size / {"radius": 1, "diameter": 2, "spacing": 2 * np.sin(np.pi / count)}[sizes[0]]
        )
        azimuths = (
            given.get("azimuth_deg", 0.0) + places * (360 if given.get("clockwise", True) else -360) / count
        )
    return distances[:, None] * np.column_stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))])
