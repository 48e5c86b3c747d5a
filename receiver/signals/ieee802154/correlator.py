"""The usual receiver, at its best: a filter matched to the half-sine chip, at the delay that fits best.

With p the running correlation of the vectors with the known chips, and g the pulse at some delay,
each antenna is weighted by g^T p. Interference is taken as white, so nothing is nulled.
"""

import numpy as np

from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.settings import DetectorSettings
from receiver.settings import setting
from receiver.signals.ieee802154.baseband import SAMPLES_PER_CHIP

_DELAYS_PER_TAP = 8


def half_sines(taps: int) -> np.ndarray:
    """(delays, taps): a chip's pulse, of unit energy, at each delay."""
    peaks = np.arange((taps - 1) * _DELAYS_PER_TAP + 1) / _DELAYS_PER_TAP
    pulses = np.cos(np.pi / 2 * np.clip((np.arange(taps) - peaks[:, None]) / SAMPLES_PER_CHIP, -1, 1))
    return pulses / np.linalg.norm(pulses, axis=1, keepdims=True)


class CorrelatorSettings(DetectorSettings):
    forgetting: float = setting(0.999, "Weight of the past at each chip", live=True, ge=0.5, le=1)


class Correlator(Detector):
    """It learns from known chips alone, and once for each batch."""

    Settings = CorrelatorSettings
    nulls_interference = False

    def reset(self) -> None:
        self._pulses = half_sines(self.link.window)
        self._cross = np.zeros(self.link.vector_length, np.complex128)
        self._chips = 0.0

    def filter(self) -> np.ndarray:
        gains = self._cross.reshape(self.link.antennas, -1) @ self._pulses.T
        powers = np.square(np.abs(gains)).sum(axis=0)
        best = powers.argmax()
        return np.outer(gains[:, best], self._pulses[best]).ravel() * (self._chips / (powers[best] or 1.0))

    def run(self, batch: Batch) -> int:
        known = batch.known[:, 0]
        batch.estimates[:] = batch.vectors @ self.filter().conj()
        kept = self.settings.forgetting ** len(known)
        self._cross = kept * self._cross + known.conj() @ batch.vectors
        self._chips = kept * self._chips + float(np.vdot(known, known).real)
        return len(known)
