"""The covariance of what the known users do not explain: noise, jammers and strangers."""

import math

import numpy as np

from receiver.detectors.multiuser.history import LONGEST_BLOCK

SPATIAL_MEMORY = 48
SPACE_TIME_MEMORY = 400
REFRESH = 96
# Past this weight on the white model, the space-time one is not worth its cost.
WHITE_ENOUGH = 0.75
_FLOOR = 1e-9


class SpatialNoise:
    """The (J, J) covariance of one chip across the antennas, from `chips` recent ones. Immutable."""

    def __init__(self, covariance: np.ndarray, chips: float) -> None:
        antennas = len(covariance)
        power = covariance.trace().real / antennas
        loading = power * (min(antennas / max(chips, 1.0), 1.0) ** 4 + _FLOOR) + _FLOOR**2
        self.covariance, self.chips = covariance, chips
        self.loaded = covariance + loading * np.eye(antennas)
        self.inverse = np.linalg.inv(self.loaded)
        self.dimensions = max(self.measure(covariance), 1e-3)

    def measure(self, covariance: np.ndarray) -> float:
        """The power of `covariance` once whitened."""
        return float(np.vdot(self.inverse, covariance).real)

    def surprised_by(self, covariance: np.ndarray, chips: int) -> bool:
        tolerance = 1.4 + 4 / np.sqrt(chips * len(covariance))
        return not 1 / tolerance < self.measure(covariance) / self.dimensions < tolerance

    def followed_by(self, covariance: np.ndarray, chips: int, window: int, afresh: bool) -> "SpatialNoise":
        if afresh or self.surprised_by(covariance, chips):
            return SpatialNoise(covariance, chips)
        total = max(min(self.chips + chips, max(SPATIAL_MEMORY * window, 64 * len(covariance))), chips)
        return SpatialNoise(self.covariance + chips / total * (covariance - self.covariance), total)


class SpaceTimeNoise:
    """The (JM, JM) covariance of a window, shrunk towards noise that is white from chip to chip."""

    def __init__(self, antennas: int, window: int) -> None:
        self.antennas, self.window = antennas, window
        length = antennas * window
        self._pending = np.zeros((REFRESH + LONGEST_BLOCK, length), np.complex128)
        self._scatter = np.zeros((length, length), np.complex128)
        self._inverse = np.zeros((length, length), np.complex128)
        self.forget()

    def forget(self) -> None:
        self.white = True
        self._waiting = 0
        self._weight = self._squared_weight = 0.0

    def add(self, residuals: np.ndarray, spatial: SpatialNoise) -> None:
        """Take (n, JM) residual windows."""
        self._pending[self._waiting : self._waiting + len(residuals)] = residuals
        self._waiting += len(residuals)
        if self._waiting >= min(max(self._weight / 3, 8), REFRESH):
            self._absorb_pending()
            self._invert(spatial)

    def whiten(self, signatures: np.ndarray, spatial: SpatialNoise) -> np.ndarray:
        """s^H C^-1 for each row s of `signatures`, (n, JM)."""
        if not self.white:
            return signatures.conj() @ self._inverse
        by_antenna = signatures.conj().reshape(-1, self.antennas, self.window)
        return (spatial.inverse.T @ by_antenna).reshape(signatures.shape)

    def _absorb_pending(self) -> None:
        rows = self._pending[: self._waiting]
        keep = math.exp(-len(rows) / max(SPACE_TIME_MEMORY, 2 * rows.shape[1])) if self._weight else 0.0
        self._scatter *= keep
        self._scatter += rows.T @ rows.conj()
        self._weight = keep * self._weight + len(rows)
        self._squared_weight = keep**2 * self._squared_weight + len(rows)
        self._waiting = 0

    def _invert(self, spatial: SpatialNoise) -> None:
        antennas, window, length = self.antennas, self.window, self.antennas * self.window
        sample = self._scatter * (1 / self._weight)
        blocks = sample.reshape(antennas, window, antennas, window)
        white = SpatialNoise(blocks.trace(axis1=1, axis2=3) / window, self._weight * window)
        whitened = (white.inverse @ sample.reshape(antennas, -1)).reshape(length, length)
        size = window * white.dimensions
        # Ledoit and Wolf's weight: the share of the departure from white that chance explains.
        chance = size**2 * self._squared_weight / self._weight**2
        departure = np.einsum("ab,ba", whitened, whitened).real - size
        shrinkage = chance / max(departure, chance)
        self.white = bool(shrinkage > WHITE_ENOUGH)
        if self.white:
            return
        sample *= 1 - shrinkage
        chips = np.arange(window)
        blocks[:, chips, :, chips] += shrinkage * spatial.loaded
        self._inverse = np.linalg.inv(sample)
