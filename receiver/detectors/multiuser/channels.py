"""Learn every user's taps, and the noise, one block of windows at a time."""

import numpy as np

from receiver.detectors.multiuser.design import Design, make_design
from receiver.detectors.multiuser.fitting import refit, spread
from receiver.detectors.multiuser.history import LONGEST_BLOCK, reach
from receiver.detectors.multiuser.noise import SpaceTimeNoise, SpatialNoise
from receiver.detectors.multiuser.tracking import RATES, new_tracks, predict, track
from receiver.link.shape import Link

SHORT_BLOCK = 12
SHORTEST_BLOCK = 6
# Radians of Doppler phase that one block may span.
BLOCK_PHASE = 0.07
_MOST_SWEEPS = 8


class Channels:
    """`taps`, (K, L, J), is the prediction for the middle of the next block."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._codes = link.codes.astype(np.complex128)
        self.taps = np.zeros((link.users, link.delay_span, link.antennas), np.complex128)
        self._uncertainty = np.zeros(self.taps.shape[:2])
        self._signatures = np.zeros(
            (2 * reach(link) + 1, link.users, link.antennas, link.window), np.complex128
        )
        self.tracks = new_tracks(*self.taps.shape)
        self.spatial = SpatialNoise(np.eye(link.antennas, dtype=np.complex128), 0)
        self.noise = SpaceTimeNoise(link.antennas, link.window)
        self._last_block = self._calm = 0

    def design(self) -> Design:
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

        With `afresh` the block replaces all that went before, which only serves as a first guess.
        """
        count, before = len(windows), self.spatial
        measured, counts, residuals, upset = self._measure(windows, symbols, afresh)
        if afresh:
            self.tracks = new_tracks(*self.taps.shape)
        if upset:
            self.noise.forget()
            np.minimum(self.tracks.ages, SHORTEST_BLOCK, out=self.tracks.ages)
        self._calm = 0 if upset else self._calm + count
        inverse, rescale = self.spatial.inverse, self.spatial.measure(before.loaded) / self.link.antennas
        track(self.tracks, measured, counts, inverse, rescale, (count + self._last_block) / 2)
        self.noise.add(residuals, self.spatial)
        following, self._last_block = self._block_length(), count
        predict(self.tracks, inverse, counts, (count + following) / 2, self.taps, self._uncertainty)
        return following

    def _block_length(self) -> int:
        rate = np.exp((self.tracks.odds @ np.log(RATES)).mean())
        longest = min(max(self._calm // 4, SHORT_BLOCK), LONGEST_BLOCK)
        return int(max(SHORTEST_BLOCK, min(longest, BLOCK_PHASE / rate)))

    def _measure(
        self, windows: np.ndarray, symbols: np.ndarray, afresh: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """Each tap's value in this block, the (K,) symbols behind it, the residuals, and whether the noise jumped."""
        link, count, before = self.link, len(windows), self.spatial
        users, middle, chips = link.users, reach(link), count * link.window
        current = symbols[:, middle * users : (middle + 1) * users].conj().T
        overlaps = (current @ symbols).reshape(users, -1, users)
        counts = overlaps[:, middle].diagonal().real.copy()
        residuals, covariance = self._residuals(windows, symbols)
        despread = (current @ residuals).reshape(users, link.antennas, link.window)
        # A soft symbol follows the noise a little, which would make its user's taps grow.
        despread -= np.maximum(count - counts, 0)[:, None, None] * self._signatures[middle]
        fitted, measured = self.taps.copy(), self.taps.copy()
        calm = not afresh and not before.surprised_by(covariance, chips)
        self.spatial = before.followed_by(covariance, chips, link.window, afresh)
        for sweep in range(_MOST_SWEEPS):
            freedom = refit(
                self._codes,
                despread,
                overlaps,
                self.spatial.inverse,
                self.taps,
                self._uncertainty,
                fitted,
                measured,
            )
            if calm:
                break
            spread(self._codes, fitted, self._signatures)
            residuals, covariance = self._residuals(windows, symbols)
            covariance /= max(1 - freedom / (count * link.gain), 0.2)
            left = self.spatial.measure(covariance) / self.spatial.dimensions
            self.spatial = before.followed_by(covariance, chips, link.window, afresh)
            if sweep and left > 0.95:
                break
        return measured, counts, residuals, afresh or (not calm and before.surprised_by(covariance, chips))

    def _residuals(self, windows: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the signatures leave of the windows, and its (J, J) covariance."""
        residuals = windows - symbols @ self._signatures.reshape(-1, windows.shape[1])
        chips = (
            residuals.reshape(len(windows), self.link.antennas, -1)
            .swapaxes(0, 1)
            .reshape(self.link.antennas, -1)
        )
        return residuals, chips @ chips.conj().T / chips.shape[1]
