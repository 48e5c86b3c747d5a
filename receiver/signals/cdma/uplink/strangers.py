"""Tells when short codes that nobody cancels are in the residual, and nulls them with a generalised rake.

Such a stranger looks the same in every symbol, so a matched filter's decisions would follow it, and the taps
would follow the decisions.
"""

import math

import numpy as np

from receiver.dsp.resampling import resample_complex
from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.replica import Replica, Residual

# A limit on cost: the antennas times the shapes.
MOST_FINGERS = 192
# In symbols. A stranger's clock soon moves it against ours.
_MEMORY = 512
# Limits on cost: the symbols and the values of each that the test of whiteness looks at.
_TESTED_SYMBOLS, _TESTED_VALUES = 512, 128


def colour(plan: Plan, residual: Residual, stop: float) -> float | None:
    """The correlation among a symbol's chips before sample `stop`, over what white noise would show.

    None if too few samples are there.
    """
    start = max(
        residual.first, stop - _TESTED_SYMBOLS * plan.period, *(b for a, b in residual.holes if a < stop)
    )
    if (count := int(stop - start) // plan.period - 1) < 2 * plan.cell:
        return None
    base = math.floor(start)
    samples = residual.whitened(base, base + count * plan.period + 2 * plan.pulse.margin + 4)
    planes = np.stack([samples.real, samples.imag], axis=1).reshape(2 * len(samples), -1)
    chips = resample_complex(
        planes, 0, plan.pulse, plan.pulse.margin + 1, plan.per_chip, range(count * plan.gain)
    )
    vectors = chips.reshape(len(chips), count, -1)[..., : max(2, _TESTED_VALUES // len(chips))]
    vectors = vectors.swapaxes(0, 1).reshape(count, -1)
    covariance = vectors.conj().T @ vectors
    correlation = np.linalg.norm(covariance) ** 2 - np.linalg.norm(covariance.diagonal()) ** 2
    return float(correlation * count / (np.trace(covariance).real ** 2 + 1e-30))


class GeneralisedRake:
    """Learns the covariance of one code's fingers: the residual despread onto each antenna's shapes."""

    def __init__(self, gram: np.ndarray, antennas: int) -> None:
        self._gram = gram.astype(np.complex64)
        self._sums, self._count = np.zeros((antennas * len(gram),) * 2, np.complex64), 0.0

    def match(self, replica: Replica, residual: Residual) -> tuple[np.ndarray, np.ndarray]:
        """As `Replica.match`. `learn` must follow once the replica has its new values."""
        taps, count, size = replica.taps, len(replica.values), len(self._sums)
        chunks = replica.chunks(residual)
        self._levels = np.sqrt(residual.powers[chunks]).astype(np.float32)
        self._fingers, self._before = replica.fingers(residual).reshape(count, size), replica.values
        self._signatures = (taps @ self._gram).reshape(len(taps), size)
        # Until it has learnt better, the noise is white in time.
        spatial = np.linalg.inv(np.mean(residual.inverses[chunks[:: len(chunks) // len(taps)]], axis=0))
        white = np.kron(
            spatial * (2 * len(spatial) / np.trace(spatial).real),
            self._gram.T + 0.01 * np.eye(len(self._gram)),
        )
        covariance = (self._sums + size * white) / (self._count + size)
        filters = np.linalg.solve(covariance.astype(np.complex64), self._signatures.T).T.conj()
        energies = np.maximum(np.sum(filters * self._signatures, axis=1).real, 1e-12)
        outputs = self._fingers.reshape(len(taps), -1, size) @ (filters / energies[:, None])[:, :, None]
        return replica.values + outputs.ravel(), energies.repeat(count // len(taps)) / self._levels**2

    def learn(self, replica: Replica, usable: np.ndarray) -> None:
        changes = (replica.values - self._before).reshape(len(self._signatures), -1, 1)
        left = self._fingers - (changes * self._signatures[:, None]).reshape(self._fingers.shape)
        left = (left / self._levels[:, None])[usable]
        keep = math.exp(-len(left) / _MEMORY)
        self._sums, self._count = keep * self._sums + left.T @ left.conj(), keep * self._count + len(left)
        del self._fingers, self._signatures, self._before, self._levels
