"""Try the reference receiver on a training that is expected, before any of it is passed on."""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.reference import ReferenceReceiver
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.windows import agc_gain, observations, observe

# A limit on cost: the symbols of each training that are checked.
CHECKED_SYMBOLS = 96
# Shifts are tried a quarter of a chip apart, then eight times closer around the best.
_COARSE_SHIFT, _FINE_SHIFTS = 0.25, np.arange(-4, 5) / 32
# Keeps the share explained under 1, so that its logarithm stays finite.
_HEADROOM = 1.0001


class Alignment(NamedTuple):
    """The shift in chips at which a filter best gives the training, the share it explains, and its phase."""

    shift: float
    explained: float
    phase: float


class TrainingProbe:
    """For a frame whose window opens at `position`. `training` turns at `frequency` cycles a symbol."""

    def __init__(
        self,
        params: SyncParameters,
        store: SampleStore,
        reference: ReferenceReceiver,
        position: float,
        step: float,
        frequency: float,
    ) -> None:
        training = params.training[:CHECKED_SYMBOLS, 0]
        self.training = training * np.exp(2j * np.pi * frequency * np.arange(len(training)))
        self._params, self._store, self._reference = params, store, reference
        self._position, self._step = position, step

    def estimates(self, shift: float, symbols: int) -> np.ndarray:
        """Of the frame's first `symbols`, with the window moved by `shift` chips."""
        vectors = observe(self._params, self._store, self._position + shift, self._step, symbols)
        return self._reference.filter(vectors)

    def fit(self, shift: float = 0.0) -> Alignment:
        return self._judged(shift, self.estimates(shift, len(self.training)))

    def _judged(self, shift: float, estimates: np.ndarray) -> Alignment:
        training = self.training
        estimates = estimates.astype(np.complex128) * (training != 0)
        product = np.vdot(training, estimates)
        energies = np.vdot(training, training).real * np.vdot(estimates, estimates).real
        explained = abs(product) ** 2 / (_HEADROOM * energies + 1e-300)
        return Alignment(float(shift), explained, float(np.angle(product)))

    def align(self) -> Alignment:
        """Where, nearby, the signal looks as it did before."""
        params, coarse = self._params, []
        length = len(self.training) * params.gain + params.span - 1
        # Shifts that differ by whole chips are cut from the same chips.
        for first in np.arange(-params.reach, 1 - params.reach, _COARSE_SHIFT):
            wholes = math.floor(params.reach - first) + 1
            chips = self._store.chips(self._position + first, self._step, length + wholes, params.antennas)
            chips *= agc_gain(chips)
            for whole in range(wholes):
                vectors = observations(params, chips[:, whole : whole + length])
                coarse.append(self._judged(first + whole, self._reference.filter(vectors)))
        explained = attrgetter("explained")
        centre = max(coarse, key=explained).shift
        return max([self.fit(centre + shift) for shift in _FINE_SHIFTS], key=explained)
