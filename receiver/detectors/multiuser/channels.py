"""Learn every user's taps, and the noise, one block of windows at a time."""

import math

import numpy as np

from receiver.detectors.multiuser.algebra import chip_covariance
from receiver.detectors.multiuser.design import Design, make_design
from receiver.detectors.multiuser.fitting import Fit, refit, spread, start_fit
from receiver.detectors.multiuser.history import LONGEST_BLOCK, reach
from receiver.detectors.multiuser.noise import SpaceTimeNoise, SpatialNoise, spatial_noise
from receiver.detectors.multiuser.tracking import new_tracks, predict, track
from receiver.link.shape import Link

SHORTEST_BLOCK = 6
BLOCK_AFTER_UPSET = 12
# Radians of Doppler phase that one block may span.
BLOCK_PHASE = 0.08
# A tap this many times past the outlier limit has jumped: a user has come or gone.
JUMP = 3.0
_MOST_SWEEPS = 8


class Channels:
    """`taps`, (K, L, J), is the prediction for the middle of the next block."""

    def __init__(self, link: Link) -> None:
        self.link = link
        users, antennas = link.users, link.antennas
        self.taps = np.zeros((users, link.delay_span, antennas), np.complex128)
        self.tracks = new_tracks(users, link.delay_span, antennas)
        self.spatial = spatial_noise(np.eye(antennas, dtype=np.complex128), math.inf)
        self.noise = SpaceTimeNoise(antennas, link.window)
        self._codes = link.codes.astype(np.complex128)
        self._uncertainty = np.zeros((users, link.delay_span))
        self._signatures = np.zeros((2 * reach(link) + 1, users, antennas, link.window), np.complex128)
        self._unit = self.spatial
        self._last_block = self._calm_symbols = 0

    def design(self) -> Design:
        """Call after each `learn` and `turn`."""
        link = self.link
        spread(self._codes, self.taps, self._signatures)
        signatures = self._signatures.reshape(-1, link.vector_length)
        whitened = self.noise.whiten(signatures[reach(link) * link.users :], self.spatial)
        return make_design(signatures, whitened, link.users, link.bits_per_symbol)

    def turn(self, user: int, turn: complex) -> None:
        for array in (self.taps, self.tracks.values, self.tracks.slopes):
            array[user] *= turn

    def learn(self, windows: np.ndarray, symbols: np.ndarray, afresh: bool) -> int:
        """Take a block, (n, JM) and (n, (2Q + 1) K), and return the length that the next should have.

        With `afresh` the block replaces all that went before, which serves only as a first guess.
        """
        count = len(windows)
        if afresh:
            self.tracks = new_tracks(*self.taps.shape)
            self.spatial = self.spatial._replace(chips=0.0)
            self._forget()
        fit, unit, residuals = self._measure(windows, symbols, afresh)
        rescale = unit.relative(self._unit.loaded) * unit.dimensions / self.link.antennas
        elapsed = (count + self._last_block) / 2
        rate = track(self.tracks, fit.measured, fit.counts, unit.inverse, rescale, elapsed)
        self.noise.add(residuals, self.spatial, rate)
        self._unit, self._last_block = unit, count
        self._calm_symbols += count
        longest = min(max(self._calm_symbols // 4, BLOCK_AFTER_UPSET), LONGEST_BLOCK)
        following = int(max(SHORTEST_BLOCK, min(longest, BLOCK_PHASE / rate)))
        predict(self.tracks, unit.inverse, fit.counts, (count + following) / 2, self.taps, self._uncertainty)
        return following

    def _forget(self) -> None:
        """Drop the slow statistics, which a jump in the noise has made wrong."""
        self.noise.forget()
        np.minimum(self.tracks.ages, SHORTEST_BLOCK, out=self.tracks.ages)
        self._calm_symbols = 0

    def _measure(
        self, windows: np.ndarray, symbols: np.ndarray, afresh: bool
    ) -> tuple[Fit, SpatialNoise, np.ndarray]:
        """Fit a block and update `spatial`. Also returns the noise in the fit, and the residual windows."""
        link, before, chips = self.link, self.spatial, len(windows) * self.link.window
        residuals, covariance = self._residuals(windows, symbols)
        self.spatial = before.followed_by(covariance, chips, link.window)
        fit = start_fit(symbols, residuals, self.taps, self._signatures)
        despread = fit.despread.copy()
        freedom, jump = self._refit(fit, self.spatial)
        if not afresh and jump < JUMP and not before.surprised_by(covariance, chips):
            if self.noise.white:
                return fit, self.spatial, residuals
            return self._whitened_fit(fit, despread), self.noise.effective, residuals
        # The prediction was far off, so its residuals say little of the noise. Find the two in turn.
        for sweep in range(_MOST_SWEEPS):
            spread(self._codes, fit.fitted, self._signatures)
            residuals, covariance = self._residuals(windows, symbols)
            covariance /= max(1 - freedom / (len(windows) * link.gain), 0.2)
            left = self.spatial.relative(covariance)
            self.spatial = before.followed_by(covariance, chips, link.window)
            freedom, _ = self._refit(fit, self.spatial)
            if sweep and left > 0.95:
                break
        if before.surprised_by(covariance, chips):
            self._forget()
        return fit, self.spatial, residuals

    def _whitened_fit(self, fit: Fit, despread: np.ndarray) -> Fit:
        """The same fit with strangers suppressed. It would be slow to follow a jump, which looks like one."""
        whitened = self.noise.whiten(despread.reshape(len(despread), -1), self.spatial).reshape(
            despread.shape
        )
        fit = fit._replace(despread=self.noise.effective.loaded @ whitened, fitted=self.taps.copy())
        self._refit(fit, self.noise.effective)
        return fit

    def _refit(self, fit: Fit, noise: SpatialNoise) -> tuple[float, float]:
        return refit(fit, self._codes, noise.inverse, self.taps, self._uncertainty)

    def _residuals(self, windows: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the signatures leave of the windows, and its (J, J) covariance."""
        residuals = windows - symbols @ self._signatures.reshape(-1, windows.shape[1])
        return residuals, chip_covariance(residuals, self.link.antennas)
