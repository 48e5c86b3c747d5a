"""Broadcast orbits and clocks, by IS-GPS-200, 20.3.3.3.3 and 20.3.3.4.3."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.signals.gps.position.earth import EARTH_ROTATION, GRAVITY
from receiver.signals.gps.position.times import WEEK

# An ephemeris is fitted to two hours either side. Two hours further on, it is off by tens of metres.
FITTED_SECONDS, OLDEST_SECONDS = 7200.0, 14_400.0
RELATIVITY = -2 * np.sqrt(GRAVITY) / SPEED_OF_LIGHT**2


class Ephemeris(NamedTuple):
    """One satellite's, or with an (S,) array in each field that of several.

    The names are those of IS-GPS-200, and the order and units those of RINEX: metres, seconds and radians.
    `toc` is a GPS time, and `toe` and `sent` are seconds of the `week`.
    """

    prn: Any
    toc: Any
    af0: Any
    af1: Any
    af2: Any
    iode: Any
    crs: Any
    delta_n: Any
    m0: Any
    cuc: Any
    e: Any
    cus: Any
    sqrt_a: Any
    toe: Any
    cic: Any
    omega0: Any
    cis: Any
    i0: Any
    crc: Any
    omega: Any
    omega_dot: Any
    idot: Any
    l2_codes: Any
    week: Any
    l2_flag: Any
    accuracy: Any
    health: Any
    tgd: Any
    iodc: Any
    sent: Any
    fit_hours: Any

    @property
    def epoch(self) -> Any:
        """`toe` as a GPS time. Files disagree on the week at its turn, so that comes from `toc`."""
        return self.toe + WEEK * np.rint((self.toc - self.toe) / WEEK)

    @property
    def is_plausible(self) -> bool:
        return bool(np.isfinite(self).all() and 4000 < self.sqrt_a < 7000 and 0 <= self.e < 0.1)

    def at(self, time: Any) -> tuple[np.ndarray, np.ndarray]:
        """(..., 3) Earth-fixed positions, and the seconds by which the C/A code is ahead, at GPS times."""
        since, axis = time - self.epoch, self.sqrt_a**2
        eccentric = mean = self.m0 + (np.sqrt(GRAVITY / axis**3) + self.delta_n) * since
        for _ in range(3):
            eccentric = eccentric - (eccentric - self.e * np.sin(eccentric) - mean) / (
                1 - self.e * np.cos(eccentric)
            )
        sine, cosine = np.sin(eccentric), np.cos(eccentric)
        latitude = np.arctan2(np.sqrt(1 - self.e**2) * sine, cosine - self.e) + self.omega
        sine2, cosine2 = np.sin(2 * latitude), np.cos(2 * latitude)
        radius = axis * (1 - self.e * cosine) + self.crs * sine2 + self.crc * cosine2
        tilt = self.i0 + self.idot * since + self.cis * sine2 + self.cic * cosine2
        in_plane = radius * np.exp(1j * (latitude + self.cus * sine2 + self.cuc * cosine2))
        node = self.omega0 + self.omega_dot * since - EARTH_ROTATION * (since + self.toe)
        level = (in_plane.real + 1j * in_plane.imag * np.cos(tilt)) * np.exp(1j * node)
        age = time - self.toc
        clock = self.af0 + age * (self.af1 + age * self.af2) + RELATIVITY * self.e * self.sqrt_a * sine
        return np.stack([level.real, level.imag, in_plane.imag * np.sin(tilt)], -1), clock - self.tgd

    def seen_from(self, position: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """(S,) pseudoranges in a vacuum for a true clock, and (S, 3) Earth-fixed unit vectors to them."""
        travel = np.full(len(self.prn), 0.075)
        for _ in range(3):
            where, clock = self.at(time - travel)
            # The Earth turns while the signal is on its way.
            level = (where[:, 0] + 1j * where[:, 1]) * np.exp(-1j * EARTH_ROTATION * travel)
            line = np.column_stack([level.real, level.imag, where[:, 2]]) - position
            distance = np.linalg.norm(line, axis=1)
            travel = distance / SPEED_OF_LIGHT
        return distance - SPEED_OF_LIGHT * clock, line / distance[:, None]

    def range_rates(self, position: np.ndarray, time: float) -> np.ndarray:
        """(S,) metres a second, for a receiver at rest."""
        return self.seen_from(position, time + 0.5)[0] - self.seen_from(position, time - 0.5)[0]

    def only(self, rows: Any) -> "Ephemeris":
        return Ephemeris(*(field[rows] for field in self))


def stacked(ephemerides: Sequence[Ephemeris] | np.ndarray) -> Ephemeris:
    return Ephemeris(*np.array(ephemerides, float).reshape(-1, len(Ephemeris._fields)).T)


def best_for(table: np.ndarray, prn: int, time: float) -> Ephemeris | None:
    """Of a table with an ephemeris in each row, the satellite's nearest in time, if that is near enough."""
    rows = table[table[:, 0] == prn][::-1]
    ages = np.abs(stacked(rows).epoch - time)
    return Ephemeris(*rows[ages.argmin()].tolist()) if len(rows) and ages.min() <= OLDEST_SECONDS else None
