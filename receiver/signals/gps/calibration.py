"""Calibrating an array from the sky: each antenna's phase and gain, and which way the array faces."""

from typing import NamedTuple

import numpy as np

from receiver.array.geometry import Geometry
from receiver.array.pattern import steering
from receiver.errors import RunError
from receiver.signals.gps.codes import WAVELENGTH

FEWEST_SATELLITES = 4
# The array is turned only if that leaves this many times less unexplained, or by no more than these degrees.
_TELLING, _SMALL_TURN = 3.0, 5.0


class Calibration(NamedTuple):
    """The positions of `geometry` have been turned anticlockwise by `rotation_deg`. `fit` is at most 1."""

    geometry: Geometry
    rotation_deg: float
    fit: float


def calibrate(positions: np.ndarray, directions: np.ndarray, signatures: np.ndarray) -> Calibration:
    """From (J, 3) positions, and satellites' (S, 3) directions and (S, J) signatures, of any scale and phase.

    With the geometry's phases taken out, all signatures are the one vector that is sought.
    """
    if len(directions) < FEWEST_SATELLITES:
        raise RunError(
            f"it needs {FEWEST_SATELLITES} satellites with known directions, not {len(directions)}"
        )
    units = signatures / np.linalg.norm(signatures, axis=1, keepdims=True)

    def fitted(degrees: float) -> tuple[float, float, np.ndarray]:
        rest = units * steering(Geometry(_turned(positions, degrees)), WAVELENGTH, directions).conj()
        _, values, rows = np.linalg.svd(rest, full_matrices=False)
        return float(values[0] ** 2 / len(units)), degrees, rows[0]

    def best(angles: np.ndarray) -> tuple[float, float, np.ndarray]:
        coarse = max(map(fitted, angles.tolist()), key=lambda each: each[0])[1]
        return max(map(fitted, (coarse + step * np.linspace(-1, 1, 21)).tolist()), key=lambda each: each[0])

    # A step moves no antenna by more than a tenth of a wavelength.
    radius = np.linalg.norm((positions - positions.mean(axis=0))[:, :2], axis=1).max()
    step = float(np.clip(np.degrees(0.1 * WAVELENGTH / max(radius, 1e-3)), 0.1, 2.5))
    fit, degrees, response = (
        best(np.arange(-_SMALL_TURN, _SMALL_TURN, step)) if radius > 1e-3 else fitted(0.0)
    )
    if _TELLING * (1 - (other := best(np.arange(-180, 180, step)))[0]) < 1 - fit:
        fit, degrees, response = other
    # The fit must be half way to perfect from what random signatures would give.
    chance = min((len(units) ** -0.5 + len(positions) ** -0.5) ** 2, 0.8)
    if fit < (1 + chance) / 2:
        raise RunError(
            f"the antennas' positions explain only {fit:.0%} of the satellites' phases; "
            "check their order and their unit"
        )
    response = response * np.exp(-1j * np.angle(response[0])) / np.abs(response).mean()
    return Calibration(Geometry(_turned(positions, degrees), response), degrees, fit)


def _turned(positions: np.ndarray, degrees: float) -> np.ndarray:
    level = (positions[:, 0] + 1j * positions[:, 1]) * np.exp(1j * np.radians(degrees))
    return np.column_stack([level.real, level.imag, positions[:, 2]])
