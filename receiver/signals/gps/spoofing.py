"""Signs of a spoofer that need no calibration: codes that appear twice, and codes from one direction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from receiver.signals.gps.correlator import EARLY, LATE, PROMPT

# One or two late copies may be echoes.
FEWEST_TWINS = 3
# A signal shares a signature if no more than this much of it lies elsewhere.
_TOLERANCE = 0.04
# How often an honest sky may show as close a group, at each look.
_CHANCE = 1e-6
# Late less early, across the prompt's signature and over its size, where a second signal overlaps the first.
_OVERLAP = 0.15
# With no null in it, a covariance's eigenvalues differ by less than this.
_EVEN = 4.0


class Heard(NamedTuple):
    """A signal's (3, J) mean correlations, and how many samples they are the mean of."""

    prn: int
    taps: np.ndarray
    samples: float


class Source(NamedTuple):
    """One transmitter's (J,) `signature`, the indices of the signals that hold it, and what gave it away."""

    signature: np.ndarray
    members: list[int]
    reason: str


def is_even(powers: np.ndarray) -> bool:
    """Whether a covariance with these rising eigenvalues shows neither a jammer nor a null."""
    return bool(powers[-1] < _EVEN * powers[0])


def may_be_echo(weaker: float, stronger: float) -> bool:
    """From two SNRs a period: whether one code's weaker peak may be the work of a filter that nulls.

    Such echoes lie about 10 dB down. A signal of 53 dB-Hz is suspect in itself, and an echo of 42 is rare.
    """
    return stronger < 200 and weaker < (0.15 if weaker > 16 else 0.3) * stronger


def null_of(signature: np.ndarray) -> np.ndarray:
    """The (J, J) matrix that takes a unit signature out of rows of samples."""
    return (np.eye(len(signature)) - np.outer(signature.conj(), signature)).astype(np.complex64)


class Signatures:
    """Whitened by the samples' (J, J) covariance, each signal spans a line, or a plane where two overlap."""

    def __init__(self, signals: Sequence[Heard], covariance: np.ndarray) -> None:
        powers, axes = np.linalg.eigh(covariance)
        live = powers > 1e-9 * powers[-1]
        self._powers, self._axes = powers[live], axes[:, live]
        self._prns = np.array([each.prn for each in signals])
        taps = np.array([each.taps for each in signals]) @ (self._axes.conj() / np.sqrt(self._powers))
        self._taps, self._levels = taps, np.sum(np.abs(taps[:, PROMPT]) ** 2, axis=1) + 1e-30
        self._noise = len(self._powers) / (np.array([each.samples for each in signals]) * self._levels)
        self._lines = taps[:, PROMPT] / np.sqrt(self._levels)[:, None]
        across = (taps[:, LATE] - taps[:, EARLY]) / np.sqrt(self._levels)[:, None]
        across -= self._lines * np.sum(self._lines.conj() * across, axis=1, keepdims=True)
        sizes = np.sum(np.abs(across) ** 2, axis=1)
        # In two dimensions a plane holds every signature.
        self._planes = (sizes > _OVERLAP**2 + 8 * self._noise) & (len(self._powers) > 2)
        self._spans = np.stack([self._lines, across * (self._planes / np.sqrt(sizes + 1e-30))[:, None]], 1)

    def common(self) -> Source:
        """The source that most of the signals share."""
        white, members = self._largest_group()
        return Source(self._coloured(white), members.tolist(), "")

    def spoofer(self, twins: set[int]) -> Source | None:
        """`twins` are the PRNs that are heard at two delays."""
        if len(self._powers) < 2:
            return None
        white, members = self._largest_group()
        inside, outside = set(self._prns[members]), set(np.delete(self._prns, members))
        words = f"{len(inside)} codes come from one direction"
        if len(inside) >= FEWEST_TWINS and len(doubled := twins & inside & outside) >= 2:
            words += f", and {len(doubled)} of them are also heard from elsewhere"
        elif self._overlaps_are_telling(white, members):
            words += ", and overlap copies from elsewhere"
        elif not self._group_is_telling(white, members):
            return None
        return Source(self._coloured(white), members.tolist(), words)

    def _coloured(self, white: np.ndarray) -> np.ndarray:
        signature = self._axes @ (np.sqrt(self._powers) * white)
        return np.asarray(signature / np.linalg.norm(signature))

    def _misses(self, white: np.ndarray) -> np.ndarray:
        return np.asarray(1 - np.sum(np.abs(self._spans.conj() @ white) ** 2, axis=1))

    def _principal(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direction nearest to all their spans, and the share of them that each axis lies in."""
        rows = self._spans[members].reshape(-1, len(self._powers))
        _, values, axes = np.linalg.svd(rows, full_matrices=False)
        return axes[0], values**2 / len(members)

    def _largest_group(self) -> tuple[np.ndarray, np.ndarray]:
        clear = self._noise < _TOLERANCE / 2
        best: tuple[tuple[int, float], np.ndarray, np.ndarray] = ((0, 0.0), self._lines[0], np.zeros(0, int))
        planes = np.flatnonzero(self._planes)
        for white in (*self._lines[clear], *([self._principal(planes)[0]] if len(planes) else [])):
            for tolerance in (3 * _TOLERANCE, _TOLERANCE, _TOLERANCE):
                if len(members := np.flatnonzero(clear & (self._misses(white) < tolerance))):
                    white = self._principal(members)[0]
            merit = (len(set(self._prns[members])), -float(self._misses(white)[members].sum()))
            best = (merit, white, members) if merit > best[0] else best
        return best[1:]

    def _chance(self, misses: np.ndarray, among: int, exponent: float, free: int) -> float:
        """Of the closest few lying so close. `free` of them can always be met."""
        chances = [
            math.comb(among, count) * count * max(miss, 1e-4) ** (exponent * (count - free))
            for count, miss in enumerate(np.sort(misses).tolist(), 1)
            if count > FEWEST_TWINS
        ]
        return min(chances, default=1.0)

    def _overlaps_are_telling(self, white: np.ndarray, members: np.ndarray) -> bool:
        """A filter that nulls a jammer spreads signals into planes too, and all of those meet in its null."""
        planes = members[self._planes[members]]
        if self._chance(self._misses(white)[planes], int(self._planes.sum()), 1.0, 2) > 100 * _CHANCE:
            return False
        return self._stands_alone(white, planes) and bool(self._principal(planes)[1][1] < 0.8)

    def _stands_alone(self, white: np.ndarray, members: np.ndarray) -> bool:
        """Either there is no jammer, or these signals are themselves most of what comes from there."""
        powers = np.abs(self._taps[members] @ white.conj()) ** 2
        return self._is_even or bool(powers.max(axis=1).sum() > 0.5)

    def _group_is_telling(self, white: np.ndarray, members: np.ndarray) -> bool:
        """The chance is that on a line of antennas, where a single angle sets a signature."""
        misses = 1 - np.abs(self._lines.conj() @ white) ** 2
        if self._chance(misses[members], len(misses), 0.5, 1) > _CHANCE:
            return False
        if np.count_nonzero((misses > 0.3) & (self._noise < _TOLERANCE)) >= 2 and self._is_even:
            return True
        # All signals share a signature too behind a splitter, and where jammers leave only one dimension.
        return len(self._powers) > 2 and self._stands_alone(white, members)

    @property
    def _is_even(self) -> bool:
        return is_even(self._powers)
