"""Measure the wanted user's own clock, from how its signature slides through the windows.

The blind estimate of `clock` is the mean of everybody's clocks. Where they share one it is the better, since
fading makes one user's paths seem to move.
"""

import math
from collections import deque

import numpy as np

from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.windows import agc_gain, observations

# Two signatures are compared only if they are this much alike.
_ALIKE = 0.5
_FEWEST_POINTS, _MOST_POINTS = 6, 48
# Empirical: the two clocks differ once they are this many deviations apart, and this much besides.
_DEVIATIONS, _LEAST_DIFFERENCE = 3, 2e-6
# A clock is out of range past this. To show that, blocks have so many chips, and so many symbols at least.
_OUT_OF_RANGE, _SHORT_CHIPS, _SHORT_SYMBOLS = 150e-6, 256, 6


class OwnClock:
    """`offset` is the nominal chips per transmitted chip, less 1. Its `deviation` is infinite at first."""

    def __init__(self) -> None:
        self.offset, self.deviation = 0.0, math.inf
        self._points: deque[tuple[float, float]] = deque(maxlen=_MOST_POINTS)
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._lateness = 0.0

    def measure(self, signature: np.ndarray, slope: np.ndarray, time: float, lag: float) -> None:
        """The vectors and their slopes, each summed against the decisions. The rest is as in `clock`."""
        last, self._last = self._last, (signature, slope)
        if last is None:
            return self._points.append((time, lag))
        turn = np.vdot(last[0], signature)
        # Products of two blocks hold no noise on average. The two terms cancel the window's edges.
        sensitivity = 2 * (np.vdot(last[1], slope) * turn.conj()).real
        if abs(turn) <= _ALIKE * np.linalg.norm(last[0]) * np.linalg.norm(signature) or sensitivity <= 0:
            self._points.clear()
        else:
            self._lateness += (
                (np.vdot(last[1], signature) - np.vdot(last[0], slope)) * turn.conj()
            ).real / sensitivity
        self._points.append((time, lag - self._lateness))
        if len(self._points) >= _FEWEST_POINTS:
            times, lags = (each - each.mean() for each in np.array(self._points).T)
            self.offset = float(times @ lags / (times @ times))
            # Fading errs in the same way for long, so all the points count as one.
            self.deviation = float(np.linalg.norm(lags - self.offset * times) / np.linalg.norm(times))
        return None

    def differs_from(self, offset: float) -> bool:
        return abs(self.offset - offset) > _DEVIATIONS * self.deviation + _LEAST_DIFFERENCE

    def forget(self) -> None:
        """The signal has jumped."""
        self._points.clear()
        self._last = None


def runaway_clock(params: SyncParameters, store: SampleStore, position: float, symbols: np.ndarray) -> float:
    """The clock's offset if the (n,) decided `symbols` from `position` on show it far out of range, or 0."""
    size, clock = max(_SHORT_CHIPS // params.gain, _SHORT_SYMBOLS), OwnClock()
    count = min(len(symbols) // size, _MOST_POINTS)
    if count <= 2 * _FEWEST_POINTS:
        return 0.0
    length = count * size * params.gain + params.span - 1
    chips, slopes = (store.chips(position, 1.0, length, params.antennas, slope) for slope in (False, True))
    gain, decided = agc_gain(chips), symbols[: count * size].conj().reshape(count, 1, size)
    sums = [
        (decided @ observations(params, each * gain).reshape(count, size, -1))[:, 0]
        for each in (chips, slopes)
    ]
    for block, (signature, slope) in enumerate(zip(*sums, strict=True)):
        clock.measure(signature, slope, block * size * params.gain, 0.0)
        if (
            abs(clock.offset) > _OUT_OF_RANGE + 2 * _DEVIATIONS * clock.deviation
            and block >= 2 * _FEWEST_POINTS
        ):
            return clock.offset
    return 0.0
