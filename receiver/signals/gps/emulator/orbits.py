"""Satellite orbits as the navigation message describes them (IS-GPS-200)."""

from typing import NamedTuple

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.signals.gps.position.earth import EARTH_ROTATION, GRAVITY, Place
from receiver.signals.gps.position.ephemeris import RELATIVITY

# The second of the GPS week at which the elements hold. Times here are counted from it.
EPOCH = 345_600
# Each pass of Kepler's equation gains two digits, and each of the light time five.
_KEPLER_PASSES, _LIGHT_PASSES = 7, 3


class Orbits(NamedTuple):
    """The elements of S satellites, each (S,). Angles are in semicircles, as they are broadcast."""

    root_axis: np.ndarray  # m^0.5
    eccentricity: np.ndarray
    inclination: np.ndarray
    node: np.ndarray
    perigee: np.ndarray
    mean_anomaly: np.ndarray
    clock_bias: np.ndarray  # s

    def at(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., S, 3) Earth-fixed positions in metres, and (..., S) seconds by which each clock is ahead."""
        axis, e = self.root_axis**2, self.eccentricity
        eccentric = mean = np.pi * self.mean_anomaly + np.sqrt(GRAVITY / axis**3) * seconds
        for _ in range(_KEPLER_PASSES):
            eccentric = mean + e * np.sin(eccentric)
        true = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)
        in_plane = axis * (1 - e * np.cos(eccentric)) * np.exp(1j * (true + np.pi * self.perigee))
        tilt, node = np.pi * self.inclination, np.pi * self.node - EARTH_ROTATION * (seconds + EPOCH)
        level = (in_plane.real + 1j * in_plane.imag * np.cos(tilt)) * np.exp(1j * node)
        clock = self.clock_bias + RELATIVITY * e * self.root_axis * np.sin(eccentric)
        return np.stack([level.real, level.imag, in_plane.imag * np.sin(tilt)], -1), clock

    def seen_from(self, place: Place, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., S) seconds by which each satellite's time lags on arrival, and (..., S, 3) directions.

        A direction is a unit vector: east, north, up.
        """
        travel = np.zeros(len(self.node))
        for _ in range(_LIGHT_PASSES):
            position, clock = self.at(seconds - travel)
            # The Earth turns while the signal is on its way.
            level = (position[..., 0] + 1j * position[..., 1]) * np.exp(-1j * EARTH_ROTATION * travel)
            line = np.stack([level.real, level.imag, position[..., 2]], -1) - place.position
            distance = np.linalg.norm(line, axis=-1)
            travel = distance / SPEED_OF_LIGHT
        return travel - clock, line @ place.axes.T / distance[..., None]


# The value of each element's last bit in the message.
RESOLUTION = dict(zip(Orbits._fields, 2.0 ** -np.array([19, 33, 31, 31, 31, 31, 31]), strict=True))


def orbits_towards(place: Place, directions: np.ndarray, random: np.random.Generator) -> Orbits:
    """Of many orbits like those of GPS, the ones that pass nearest to the (S, 3) directions at the epoch."""
    count = 4000
    drawn = Orbits(
        random.uniform(5153.5, 5153.8, count),
        random.uniform(0.001, 0.02, count),
        random.uniform(54, 56, count) / 180,
        random.uniform(-1, 1, count),
        random.uniform(-1, 1, count),
        random.uniform(-1, 1, count),
        random.uniform(-4e-4, 4e-4, count),
    )
    _, towards = drawn.seen_from(place, np.zeros(1))
    nearest = np.argmax(directions @ towards.T, axis=1)
    steps = RESOLUTION.values()
    return Orbits(*(np.floor(value[nearest] / step) * step for value, step in zip(drawn, steps, strict=True)))
