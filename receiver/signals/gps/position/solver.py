"""A position by weighted least squares, with fault detection and exclusion (RAIM)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.signals.gps.position import atmosphere
from receiver.signals.gps.position.earth import EQUATOR_RADIUS, angles, geodetic, place_at
from receiver.signals.gps.position.ephemeris import FITTED_SECONDS, Ephemeris

_FALSE_ALARM = 1e-4
# Metres of error in a range that its noise does not show: the broadcast orbit and clock, and echoes.
_LEAST_ERROR = 1.5
# No fix is given whose standard error is larger, in metres.
_MOST_ERROR = 100.0
LOWEST, HIGHEST_AIRBORNE, _HIGHEST = -1500.0, 50e3, 3000e3
_MOST_EXCLUDED = 3


class NoFix(Exception):
    """Its text says why."""


class Ranges(NamedTuple):
    """(S,) pseudoranges and their variances in metres, taken when the receiver's clock showed `time`.

    `ionosphere` holds Klobuchar's coefficients, or is None for no atmosphere at all. With `coarse`, the
    time is an unknown of its own, since the pseudoranges share an unknown number of milliseconds.
    """

    orbits: Ephemeris
    metres: np.ndarray
    variances: np.ndarray
    time: float
    ionosphere: Sequence[float] | None
    coarse: bool = False

    def only(self, rows: np.ndarray) -> "Ranges":
        metres, variances = self.metres[rows], self.variances[rows]
        return self._replace(orbits=self.orbits.only(rows), metres=metres, variances=variances)


class Fix(NamedTuple):
    """`position` is Earth-fixed, `clock` the metres common to all ranges, and `time` the true GPS time.

    `prns` were used, and lie along the (S, 3) `directions` east, north and up. `error` is the standard
    error in three dimensions. `misfit` is the residuals' chi-square over its limit.
    """

    position: np.ndarray
    clock: float
    time: float
    prns: list[int]
    directions: np.ndarray
    error: float
    misfit: float

    def dilutions(self) -> tuple[float, float, float]:
        """PDOP, HDOP and VDOP."""
        design = np.column_stack([self.directions, np.ones(len(self.prns))])
        east, north, up, _ = np.diag(np.linalg.pinv(design.T @ design)).tolist()
        return (east + north + up) ** 0.5, (east + north) ** 0.5, up**0.5


def solve(ranges: Ranges, guess: np.ndarray | None = None) -> Fix:
    """The fix from all ranges that agree. Raises `NoFix` rather than give a doubtful one."""
    unknowns, count = 4 + ranges.coarse, len(ranges.metres)
    if count < unknowns:
        raise NoFix(f"it needs {unknowns} satellites, and has {count}")
    fix = fit(ranges, guess)
    for _ in range(_MOST_EXCLUDED):
        if fix.misfit <= 1 or count < unknowns + 2:
            break
        subsets = [ranges.only(np.arange(count) != row) for row in range(count)]
        fits = sorted(((fit(each, guess), each) for each in subsets), key=lambda pair: pair[0].misfit)
        (fix, ranges), rival, count = fits[0], fits[1][0], count - 1
        if rival.misfit <= 1 and np.linalg.norm(rival.position - fix.position) > 3 * (
            fix.error + rival.error
        ):
            raise NoFix("the ranges disagree, and too few are left to tell which is wrong")
    if not fix.misfit <= 1:
        raise NoFix("the ranges disagree with one another")
    # With nothing to spare, the height is the only check.
    if not LOWEST < geodetic(fix.position)[2] < (_HIGHEST if count > unknowns else HIGHEST_AIRBORNE):
        raise NoFix("the ranges give an impossible height")
    if fix.error > _MOST_ERROR:
        raise NoFix(f"the satellites are too weak or too close together: it would be {fix.error:.0f} m off")
    return fix


def fit(ranges: Ranges, guess: np.ndarray | None = None) -> Fix:
    """Gauss-Newton on all the ranges. The misfit is infinite if that does not settle."""
    orbits, count = ranges.orbits, len(ranges.metres)
    if guess is None:
        guess = orbits.at(ranges.time)[0].mean(axis=0)
        guess *= EQUATOR_RADIUS / np.linalg.norm(guess)
    position, clock, late = guess.copy(), 0.0, 0.0
    for _ in range(12):
        time = ranges.time + (late if ranges.coarse else -clock / SPEED_OF_LIGHT)
        expected, lines = orbits.seen_from(position, time)
        place = geodetic(position)
        directions = lines @ place_at(*place).axes.T
        delays, variances = _errors(ranges, place, directions)
        columns = [-lines, np.ones(count), *([orbits.range_rates(position, time)] if ranges.coarse else [])]
        weights = variances**-0.5
        design = np.column_stack(columns) * weights[:, None]
        residuals = (ranges.metres - expected - delays - clock) * weights
        inverse = np.linalg.pinv(design, 1e-12)
        step = inverse @ residuals
        position, clock, late = position + step[:3], clock + step[3], late + step[4:].sum()
        if (settled := np.abs(step[:4]).max() < 0.02) or not np.abs(step).max() < 1e9:
            break
    spare = count - len(step)
    misfit = np.sum((residuals - design @ step) ** 2) / special.chdtri(spare, _FALSE_ALARM) if spare else 0.0
    error, prns = float(np.linalg.norm(inverse[:3])), orbits.prn.astype(int).tolist()
    return Fix(position, float(clock), float(time), prns, directions, error, misfit if settled else np.inf)


def velocity(fix: Fix, orbits: Ephemeris, rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """East, north, up and the clock's drift, in metres a second, from the (S,) pseudoranges' `rates`."""
    design = np.column_stack([-fix.directions, np.ones(len(rates))]) * weights[:, None]
    return np.linalg.pinv(design) @ ((rates - orbits.range_rates(fix.position, fix.time)) * weights)


def _errors(
    ranges: Ranges, place: tuple[float, float, float], directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The atmosphere's (S,) delays, and the variances of all that is left in the ranges."""
    overdue = np.maximum(np.abs(ranges.time - ranges.orbits.epoch) / FITTED_SECONDS - 1, 0)
    variances = ranges.variances + (_LEAST_ERROR * np.maximum(ranges.orbits.accuracy / 2.8, 1)) ** 2
    variances = variances + (40 * overdue**2) ** 2
    if ranges.ionosphere is None:
        return np.zeros(len(variances)), variances
    azimuth, elevation = angles(directions)
    upper = atmosphere.ionosphere(ranges.ionosphere, place, azimuth, elevation, ranges.time)
    lower = atmosphere.troposphere(place, elevation)
    # Klobuchar's model leaves about half of the delay. By day, its night-time term leaves far more.
    unmodelled = upper * (0.5 if any(ranges.ionosphere) else 2.0)
    return upper + lower, variances + unmodelled**2 + (0.1 * lower) ** 2
