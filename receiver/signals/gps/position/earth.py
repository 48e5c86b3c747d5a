"""The WGS 84 Earth."""

import math
from typing import NamedTuple

import numpy as np

GRAVITY = 3.986005e14  # m^3/s^2
EARTH_ROTATION = 7.2921151467e-5  # rad/s
EQUATOR_RADIUS = 6_378_137.0
# The polar radius over the equator's, squared.
SQUASH = (1 - 1 / 298.257223563) ** 2


class Place(NamedTuple):
    """`position` is Earth-fixed, in metres. The rows of `axes` point east, north and up."""

    position: np.ndarray
    axes: np.ndarray


def place_at(latitude: float, longitude: float, height: float) -> Place:
    """From degrees, and metres over the ellipsoid."""
    north, east = np.radians([latitude, longitude])
    up = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    eastward = np.array([-np.sin(east), np.cos(east), 0.0])
    radius = EQUATOR_RADIUS / np.sqrt(1 - (1 - SQUASH) * up[2] ** 2)
    position = up * (radius * np.array([1, 1, SQUASH]) + height)
    return Place(position, np.array([eastward, np.cross(up, eastward), up]))


def geodetic(position: np.ndarray) -> tuple[float, float, float]:
    """Latitude and longitude in degrees, and metres over the ellipsoid."""
    x, y, z = map(float, position)
    level, lifted, radius = math.hypot(x, y), z, EQUATOR_RADIUS
    for _ in range(6):
        sine = lifted / max(math.hypot(level, lifted), 1.0)
        radius = EQUATOR_RADIUS / math.sqrt(1 - (1 - SQUASH) * sine**2)
        lifted = z + radius * (1 - SQUASH) * sine
    latitude, longitude = math.atan2(lifted, level), math.atan2(y, x)
    return math.degrees(latitude), math.degrees(longitude), math.hypot(level, lifted) - radius


def angles(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and elevations in radians, of (S, 3) unit vectors east, north and up."""
    east, north, up = directions.T
    return np.arctan2(east, north) % (2 * np.pi), np.arcsin(np.clip(up, -1, 1))
