"""Turns a spatial signature into a direction."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array.geometry import Geometry
from receiver.array.pattern import steering

# The first grid has this many points across the array's beam, and each later one is finer by the factor.
_POINTS_A_BEAM, _FINER, _ROUNDS = 10, 4, 4
_MOST_POINTS = 720
# Antennas that stray from a line by less than this share of its length cannot tell its two sides apart.
_STRAIGHT = 0.02
# A direction lies in a span that holds this share of its response.
_WITHIN = 0.9


class Bearing(NamedTuple):
    """In degrees.

    `fit` is 1 for a plane wave on a calibrated array, and falls towards 0 for anything else.
    """

    azimuth: float
    elevation: float
    fit: float


class DirectionFinder:
    """Maximum-likelihood directions. `axis` is the azimuth of a straight array, and otherwise None."""

    def __init__(self, geometry: Geometry, wavelength: float) -> None:
        self._geometry, self._wavelength = geometry, wavelength
        level = geometry.positions[:, :2] - geometry.positions[:, :2].mean(axis=0)
        _, sizes, axes = np.linalg.svd(level)
        straight = sizes[-1] <= _STRAIGHT * sizes[0] or len(level) < 3
        self.axis = math.degrees(math.atan2(*axes[0])) % 180 if straight else None
        beams = 4 * math.pi * np.linalg.norm(level, axis=1).max() / wavelength
        self._step = 360 / min(max(round(_POINTS_A_BEAM * beams), 72), _MOST_POINTS)

    def bearing(self, signature: np.ndarray, error: np.ndarray) -> Bearing:
        """Of a (J,) `signature`, whose error has the (J, J) covariance `error`."""
        whitener = np.linalg.inv(np.linalg.cholesky(error))
        azimuth, elevation = self._best(whitener, (whitener @ signature)[:, None], self._grid())
        response = self.response(azimuth, elevation)
        lengths = np.linalg.norm(response) * np.linalg.norm(signature)
        return Bearing(azimuth, elevation, float(abs(np.vdot(response, signature)) / lengths) ** 2)

    def responses_within(self, span: np.ndarray) -> list[np.ndarray]:
        """MUSIC: the (J,) responses to the directions that lie in the (J, K) orthonormal `span`, by fit."""
        grid, plain = self._grid(), np.eye(len(span))
        fits = self._fits(plain, span, *grid)
        profile = fits.max(axis=0)
        peaks = np.flatnonzero((profile > np.roll(profile, 1)) & (profile >= np.roll(profile, -1)))
        found = []
        for peak in peaks[np.argsort(-profile[peaks])][: span.shape[1] + 2]:
            near = grid[0][[peak]], grid[1][[fits[:, peak].argmax()]]
            response = self.response(*self._best(plain, span, near))
            found.append(
                (float(np.linalg.norm(response.conj() @ span) / np.linalg.norm(response)) ** 2, response)
            )
        return [response for fit, response in sorted(found, key=lambda each: -each[0]) if fit >= _WITHIN]

    def response(self, azimuth: float, elevation: float) -> np.ndarray:
        return self._responses(np.array([azimuth]), np.array([elevation]))[0, 0]

    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        if self.axis is not None:
            return self.axis + np.arange(0, 180 + self._step / 2, self._step) - 180 * (
                self.axis < 90
            ), np.zeros(1)
        return np.arange(0, 360, self._step), np.degrees(
            np.arccos(np.arange(1, 0, -math.radians(self._step)))
        )

    def _best(
        self, whitener: np.ndarray, span: np.ndarray, grid: tuple[np.ndarray, np.ndarray]
    ) -> tuple[float, float]:
        (azimuths, elevations), step = grid, self._step
        for _ in range(_ROUNDS + 1):
            fits = self._fits(whitener, span, azimuths, elevations)
            row, column = np.unravel_index(fits.argmax(), fits.shape)
            azimuth, elevation, offsets = (
                azimuths[column],
                elevations[row],
                np.linspace(-step, step, 2 * _FINER + 1),
            )
            azimuths, step = azimuth + offsets, step / _FINER
            if self.axis is None:
                cosines = math.cos(math.radians(elevation)) + np.radians(offsets)
                elevations = np.degrees(np.arccos(np.clip(cosines, 0, 1)))
        return float(azimuth % 360), float(elevation)

    def _fits(
        self, whitener: np.ndarray, span: np.ndarray, azimuths: np.ndarray, elevations: np.ndarray
    ) -> np.ndarray:
        whitened = self._responses(azimuths, elevations) @ whitener.T
        return np.asarray((abs(whitened.conj() @ span) ** 2).sum(axis=2) / (abs(whitened) ** 2).sum(axis=2))

    def _responses(self, azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
        """(elevations, azimuths, J)."""
        around, up = np.radians(azimuths), np.radians(elevations)[:, None]
        parts = np.broadcast_arrays(np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up))
        return steering(self._geometry, self._wavelength, np.stack(parts, axis=2))
