"""What a space-time filter hears from each direction.

`weights` is a detector's (J*M,) filter, stacked antenna by antenna, whose output is `weights^H r`.
Such a filter has one pattern per tap. The beam and sky patterns sum their powers, which gives the output
power for a source that is white in time, as a wideband jammer is. Every result is in dB below the strongest
of the points asked for, and no lower than `FLOOR_DB`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from receiver.array.geometry import Geometry
from receiver.errors import InputError
from receiver.link.shape import Link

FLOOR_DB = -100.0
SPEED_OF_LIGHT = 299_792_458.0


class SkyPattern(NamedTuple):
    """`gain_db[i, k]` is at north = `cosines[i]`, east = `cosines[k]`; NaN outside the horizon.

    Unless `calibrated`, the receivers' own phases are unknown and the directions are not the true ones.
    """

    cosines: np.ndarray
    gain_db: np.ndarray
    calibrated: bool


def beam_pattern(weights: np.ndarray, antennas: int, angles_deg: ArrayLike) -> np.ndarray:
    """(angles,) dB, for a line of antennas half a wavelength apart. Angles are measured from its axis."""
    return _decibels(_power(line_steering(antennas, angles_deg), _taps(weights, antennas)))


def angle_delay_map(weights: np.ndarray, link: Link, angles_deg: ArrayLike) -> np.ndarray:
    """(angles, delay_span) dB: the response to the wanted code from each angle at each whole-chip delay."""
    taps = _taps(weights, link.antennas)
    if taps.shape[1] != link.window:
        raise InputError(f"this link's filter has {link.vector_length} weights, not {taps.size}")
    despread = np.lib.stride_tricks.sliding_window_view(taps.conj(), link.gain, axis=1) @ link.codes[0]
    return _decibels(np.abs(line_steering(link.antennas, angles_deg) @ despread) ** 2)


def sky_pattern(weights: np.ndarray, geometry: Geometry, wavelength: float, points: int = 101) -> SkyPattern:
    """The upper hemisphere on a `points` x `points` grid of direction cosines. `wavelength` is in metres."""
    if not wavelength > 0 or points < 3:
        raise InputError(f"a sky pattern needs a wavelength > 0 and 3 or more points: {wavelength}, {points}")
    cosines = np.linspace(-1, 1, points)
    east, north = np.meshgrid(cosines, cosines)
    up_squared = 1 - east**2 - north**2
    visible = up_squared > -1e-12
    directions = np.column_stack([east[visible], north[visible], np.sqrt(np.abs(up_squared[visible]))])
    gain_db = np.full((points, points), np.nan)
    taps = _taps(weights, len(geometry.positions))
    gain_db[visible] = _decibels(_power(steering(geometry, wavelength, directions), taps))
    return SkyPattern(cosines, gain_db, geometry.calibration is not None)


def line_steering(antennas: int, angles_deg: ArrayLike) -> np.ndarray:
    """(angles, J): how the half-wavelength line answers a source at each angle from its axis."""
    return np.exp(-1j * np.pi * np.outer(np.cos(np.radians(angles_deg)), np.arange(antennas)))


def steering(geometry: Geometry, wavelength: float, directions: np.ndarray) -> np.ndarray:
    """(..., J): how any array answers sources along the (..., 3) unit vectors `directions`."""
    # Single precision has vectorised sines, and is good to about -100 dB here.
    phase = (directions @ (2 * np.pi / wavelength * geometry.positions.T)).astype(np.float32)
    response = np.cos(phase) + 1j * np.sin(phase)
    return response if geometry.calibration is None else response * geometry.calibration


def direction(azimuth_deg: float, elevation_deg: float) -> np.ndarray:
    """The (east, north, up) unit vector. Azimuth runs clockwise from north."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


def _taps(weights: np.ndarray, antennas: int) -> np.ndarray:
    weights = np.asarray(weights, np.complex128)
    if antennas < 1 or not weights.size or weights.size % antennas:
        raise InputError(f"{weights.size} weights cannot be shared among {antennas} antennas")
    return weights.reshape(antennas, -1)


def _power(responses: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(responses @ taps.conj()) ** 2, axis=1)


def _decibels(power: np.ndarray) -> np.ndarray:
    peak = power.max(initial=0.0)
    if not 0 < peak < np.inf:
        return np.full(power.shape, FLOOR_DB)
    return 10 * np.log10(np.maximum(power / peak, 10 ** (FLOOR_DB / 10)))
