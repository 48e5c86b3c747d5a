"""Coarse-time navigation: a position from ranges known only modulo a millisecond, with no rough place.

The Doppler shifts rank a grid over the Earth. Each good point implies the whole milliseconds, and a solution
with the time as a fifth unknown tests them (van Diggelen's method).
"""

from functools import cache

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.signals.gps.codes import PERIOD_SECONDS
from receiver.signals.gps.position.earth import EQUATOR_RADIUS, SQUASH, geodetic
from receiver.signals.gps.position.solver import HIGHEST_AIRBORNE, LOWEST, Fix, NoFix, Ranges, solve

MILLISECOND = SPEED_OF_LIGHT * PERIOD_SECONDS
# One more than the unknowns, so that wrong milliseconds show.
FEWEST = 6
_MOST_LATE_SECONDS = 150.0
# The points lie 90 km apart, and the best of them cover what the speed of an airliner does to the Dopplers.
_POINTS, _BEST_POINTS = 64_000, 1200
_LOWEST_SINE = -0.1
# Metres a second of Doppler that a solution may leave, with one range to spare and with more.
_SLOW, _FAST = 40.0, 300.0
# The residual, in metres, under which one linear step is worth finishing.
_PROMISING = 1500.0
_MOST_FINISHED = 12


def locate(ranges: Ranges, rates: np.ndarray, near: np.ndarray | None = None) -> Fix:
    """`rates` are the (S,) Doppler shifts in metres a second, of either sign. `near` is tried first."""
    count = len(rates)
    if count < FEWEST:
        raise NoFix(f"until the time is decoded it needs {FEWEST} healthy satellites, and has {count}")
    ranges = ranges._replace(coarse=True)
    fixes = [] if near is None else _solutions(ranges, rates, near[None])
    if not fixes:
        points = _likely_points(ranges, rates)
        fixes = _solutions(ranges, rates, points)
        for row in range(count if count > FEWEST and not fixes else 0):
            kept = np.arange(count) != row
            fixes += _solutions(ranges.only(kept), rates[kept], points)
    if not fixes:
        raise NoFix(
            "no place on Earth fits these satellites: the start time is more than a minute or two off, "
            "or the orbits are from the wrong day"
        )
    best = min(fixes, key=lambda fix: fix.misfit)
    if any(np.linalg.norm(fix.position - best.position) > 3 * (fix.error + best.error) for fix in fixes):
        raise NoFix("more than one place fits these satellites")
    return best


def whole(metres: np.ndarray, expected: np.ndarray, reference: int) -> np.ndarray:
    """The milliseconds to add to each of (S,) ranges, so that they differ as the (..., S) expected do."""
    short = expected - metres
    return np.rint((short - short[..., reference, None]) / MILLISECOND)


@cache
def _grid() -> np.ndarray:
    """(points, 3) on a Fibonacci spiral over the ellipsoid."""
    sine = np.linspace(-1, 1, _POINTS)
    level = np.sqrt(1 - sine**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(_POINTS))
    return EQUATOR_RADIUS * np.column_stack([level.real, level.imag, np.sqrt(SQUASH) * sine])


def _view(ranges: Ranges, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From (P, 3) points, to within 100 m: (P, S) pseudoranges and their rates, and (P, S, 3) directions."""
    (where, clock), later = ranges.orbits.at(ranges.time - 0.075), ranges.orbits.at(ranges.time + 0.925)[0]
    lines = where - points[:, None]
    distances = np.linalg.norm(lines, axis=2)
    lines /= distances[..., None]
    return distances - SPEED_OF_LIGHT * clock, np.sum(lines * (later - where), axis=2), lines


def _doppler_misfit(expected: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Whatever the tuner's offset, and whether or not the spectrum is inverted."""
    return np.minimum(np.std(expected - rates, axis=-1), np.std(expected + rates, axis=-1))


def _likely_points(ranges: Ranges, rates: np.ndarray) -> np.ndarray:
    where = ranges.orbits.at(ranges.time)[0]
    heights = _grid() @ where.T / EQUATOR_RADIUS - EQUATOR_RADIUS
    points = _grid()[(heights > _LOWEST_SINE * np.linalg.norm(where, axis=1)).all(axis=1)]
    misfits = _doppler_misfit(_view(ranges, points)[1], rates)
    best = np.argsort(misfits)[:_BEST_POINTS]
    return np.asarray(points[best[misfits[best] < _FAST]])


def _solutions(ranges: Ranges, rates: np.ndarray, points: np.ndarray) -> list[Fix]:
    if not len(points):
        return []
    expected, slopes, lines = _view(ranges, points)
    counts, rows = np.unique(whole(ranges.metres, expected, 0), axis=0, return_index=True)
    metres, points = ranges.metres + MILLISECOND * counts, points[rows]
    design = np.concatenate([-lines[rows], np.ones((*metres.shape, 1)), slopes[rows, :, None]], axis=2)
    misses = (metres - expected[rows])[..., None]
    steps = np.linalg.pinv(design) @ misses
    residuals = np.linalg.norm(misses - design @ steps, axis=(1, 2))
    rise = np.sum(steps[:, :3, 0] * points, axis=1) / EQUATOR_RADIUS
    residuals[(np.abs(rise) > 2 * HIGHEST_AIRBORNE) | (np.abs(steps[:, 4, 0]) > 2 * _MOST_LATE_SECONDS)] = (
        np.inf
    )
    fixes = []
    for row in np.argsort(residuals)[: min(_MOST_FINISHED, np.count_nonzero(residuals < _PROMISING))]:
        try:
            fix = solve(ranges._replace(metres=metres[row] - steps[row, 3]), points[row] + steps[row, :3, 0])
        except NoFix:
            continue
        speed = _doppler_misfit(ranges.orbits.range_rates(fix.position, fix.time), rates)
        if (
            LOWEST < geodetic(fix.position)[2] < HIGHEST_AIRBORNE
            and abs(fix.time - ranges.time) < _MOST_LATE_SECONDS
            and speed < (_SLOW if len(fix.prns) == FEWEST else _FAST)
        ):
            fixes.append(fix)
    return fixes
