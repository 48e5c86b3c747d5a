"""The covariance of what the known users do not explain: noise, jammers and strangers."""

import math
from typing import NamedTuple

import numpy as np

from receiver.detectors.multiuser.algebra import invert
from receiver.detectors.multiuser.backlog import LONGEST_BLOCK
from receiver.kernels.compiling import kernel

# Memories, in symbols.
SPATIAL_MEMORY = 64
LONGEST_MEMORY = 400
# Radians of Doppler phase over which strangers' signatures are taken to hold still.
MEMORY_PHASE = 0.2
# Windows between two inversions of the space-time covariance.
REFRESH = 96
COLOURED_REFRESH = 24
# While the noise is white, this many windows of each block are enough to keep watch.
WATCHED_WINDOWS = 12
# Past this weight on the white model, the space-time one is not worth its cost.
WHITE_ENOUGH = 0.6
# The white model counts for at least this many windows per entry of the vector.
PRIOR_WINDOWS = 1.0
MOST_PASSES = 4
_FLOOR, _RIDGE = 1e-9, 1e-13


class SpatialNoise(NamedTuple):
    """The (J, J) covariance of one chip across the antennas, from `chips` recent ones.

    `loaded` is its regularised form, which `inverse` inverts. `dimensions` is J, less any dead antennas.
    """

    covariance: np.ndarray
    chips: float
    loaded: np.ndarray
    inverse: np.ndarray
    dimensions: float

    def relative(self, covariance: np.ndarray) -> float:
        """The power of `covariance` in units of this noise."""
        return float(np.vdot(self.inverse, covariance).real) / self.dimensions

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(n,): the whitened inner products of two (n, any, J) arrays."""
        return ((left.conj() @ self.inverse) * right).sum(axis=(1, 2))

    def surprised_by(self, covariance: np.ndarray, chips: int) -> bool:
        tolerance = 1.4 + 4 / math.sqrt(chips * len(covariance))
        return not 1 / tolerance < self.relative(covariance) < tolerance

    def followed_by(self, covariance: np.ndarray, chips: int, window: int) -> "SpatialNoise":
        """The average with a new block, or that block alone if it is a surprise."""
        if self.surprised_by(covariance, chips):
            return spatial_noise(covariance, chips)
        total = chips + min(self.chips, max(SPATIAL_MEMORY * max(window, len(covariance)) - chips, 0))
        return spatial_noise(self.covariance + chips / total * (covariance - self.covariance), total)


def spatial_noise(covariance: np.ndarray, chips: float) -> SpatialNoise:
    return SpatialNoise(covariance, chips, *_regularise(covariance, float(chips)))


@kernel
def _regularise(covariance: np.ndarray, chips: float) -> tuple[np.ndarray, np.ndarray, float]:
    antennas, power = len(covariance), 0.0
    for j in range(antennas):
        power += covariance[j, j].real / antennas
    # Heavy while there are fewer chips than antennas, and soon too light to blunt a null.
    loading = power * (min(antennas / chips, 1.0) ** 4 + _FLOOR) + _FLOOR**2
    loaded = covariance.copy()
    for j in range(antennas):
        loaded[j, j] += loading
    inverse = loaded.copy()
    invert(inverse)
    dimensions = float(antennas)
    for j in range(antennas):
        dimensions -= loading * inverse[j, j].real
    return loaded, inverse, max(dimensions, 0.5)


class SpaceTimeNoise:
    """The (JM, JM) covariance of a window, shrunk towards noise that is white from chip to chip.

    Unless it is `white`, `effective` is the spatial noise that a code would meet after whitening.
    """

    def __init__(self, antennas: int, window: int) -> None:
        self.antennas, self.window = antennas, window
        length = antennas * window
        self._pending = np.zeros((REFRESH + LONGEST_BLOCK, length), np.complex128)
        self._sample = np.zeros((length, length), np.complex128)
        self._inverse = np.zeros((length, length), np.complex128)
        self.effective = spatial_noise(np.eye(antennas, dtype=np.complex128), math.inf)
        self.forget()

    def forget(self) -> None:
        self.white = True
        self._waiting = 0
        self._weight = self._squared_weight = 0.0

    def add(self, residuals: np.ndarray, spatial: SpatialNoise, rate: float) -> None:
        """Take (n, JM) residual windows. `rate` is the Doppler rate, in radians a symbol."""
        if self.white and self._weight > REFRESH:
            residuals = residuals[:WATCHED_WINDOWS]
        self._pending[self._waiting : self._waiting + len(residuals)] = residuals
        self._waiting += len(residuals)
        if self._waiting >= min(max(self._weight / 2, 12), REFRESH if self.white else COLOURED_REFRESH):
            self._absorb_pending(max(min(MEMORY_PHASE / rate, LONGEST_MEMORY), 2 * len(self._sample)))
            self._invert(spatial)

    def whiten(self, rows: np.ndarray, spatial: SpatialNoise) -> np.ndarray:
        """C^-1 s for each row s of `rows`, (n, JM)."""
        if not self.white:
            return rows @ self._inverse.T
        return (spatial.inverse @ rows.reshape(-1, self.antennas, self.window)).reshape(rows.shape)

    def _absorb_pending(self, memory: float) -> None:
        rows, keep = self._pending[: self._waiting], math.exp(-self._waiting / memory)
        self._weight = keep * self._weight + len(rows)
        self._squared_weight = keep**2 * self._squared_weight + len(rows)
        self._sample *= 1 - len(rows) / self._weight
        self._sample += rows.T @ (rows.conj() * (1 / self._weight))
        self._waiting = 0

    def _invert(self, spatial: SpatialNoise) -> None:
        chance = self._chance_share()
        if self.white:
            self.effective = spatial
        self.white = chance > WHITE_ENOUGH
        if self.white:
            return
        # The target is the floor between the strangers. Their own power would fill in the nulls.
        prior = PRIOR_WINDOWS * len(self._sample)
        shrinkage = max(chance, prior / (prior + self._weight))
        chips = np.arange(self.window)
        # Without noise the target sinks at every pass, until nothing else keeps the sample invertible.
        ridge = _RIDGE * self._sample.diagonal().real.max() * np.eye(len(self._sample))
        for _ in range(MOST_PASSES):
            target, covariance = self.effective, (1 - shrinkage) * self._sample + ridge
            self._by_chip(covariance)[:, chips, :, chips] += shrinkage * target.loaded
            self._inverse[:] = np.linalg.inv(covariance)
            self.effective = spatial_noise(np.linalg.inv(self._chip_mean(self._inverse)), math.inf)
            if target.relative(self.effective.covariance) > 0.7:
                break

    def _chance_share(self) -> float:
        """Ledoit and Wolf's weight: the share of the departure from white that chance explains."""
        white = spatial_noise(self._chip_mean(self._sample), self._weight * self.window)
        whitened = (white.inverse @ self._sample.reshape(self.antennas, -1)).reshape(self._sample.shape)
        size = self.window * white.dimensions
        chance = size**2 * self._squared_weight / self._weight**2
        return chance / max(chance, float(np.einsum("ab,ba", whitened, whitened).real) - size)

    def _by_chip(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.reshape(self.antennas, self.window, self.antennas, self.window)

    def _chip_mean(self, matrix: np.ndarray) -> np.ndarray:
        return self._by_chip(matrix).trace(axis1=1, axis2=3) / self.window
