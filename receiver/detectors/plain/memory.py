"""The memory of a plain least-squares filter: long, until the filter is seen to lag.

The *trend* is the filter less its own slow mean. If going further along it would have lowered the error on
new samples, the filter lags. Noise in the wanted signal, however loud, has nothing in common with the trend.
"""

import math

import numpy as np

# In taps. A memory of m taps adds 1 / (2 m) to the floor.
_SHORTEST, _LONGEST = 0.5, 1000.0
_FEWEST_SAMPLES = 4.0
# Standard deviations at which a lag is believed, and at which it halves the memory twice.
_SIGNIFICANT, _GLARING = 3.0, 6.0
# A filter that is still finding its taps moves towards the truth, which is no lag.
_SETTLING_TAPS = 2
# A burst of noise is forgotten early once it is over, for as long as it causes this share of the error.
_BURST_RATIO, _BURST_SHARE = 4.0, 0.2


class AdaptiveMemory:
    def __init__(self, taps: int) -> None:
        self._taps, self._memory = taps, _LONGEST * taps
        self._mean, self._trend = np.zeros((2, taps), np.complex128)
        self._age = 0
        # Fading sums: of 1 for each sample, of the error along the trend's output, and of its variance.
        self._weight = self._lag = self._variance = 0.0
        # The squared errors, faded as the filter's past is.
        self._energy = 0.0

    @property
    def forgetting(self) -> float:
        return math.exp(-1 / self._memory)

    def review(self, x: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> None:
        """Take the (n, taps) input and (n,) a priori errors since the last review, and the filter now."""
        count, kept = len(x), self.forgetting ** len(x)
        self._weight = kept * self._weight + self._memory * (1 - kept)
        fading = math.exp(-count / self._weight)
        products = (errors.conj() * (x @ self._trend.conj())).real
        self._lag = fading * self._lag + float(products.sum())
        self._variance = fading**2 * self._variance + float(products @ products)
        score = self._lag / math.sqrt(self._variance) if 0 < self._variance < math.inf else 0.0
        settled = self._age > _SETTLING_TAPS * self._taps
        power = float(np.vdot(errors, errors).real) / count
        self._energy = kept * self._energy + self._memory * (1 - kept) * power * settled
        past = self._energy / self._weight
        if score > _SIGNIFICANT or past > power * max(_BURST_RATIO, _BURST_SHARE * self._weight / self._taps):
            shorter = min(self._memory, self._weight) / (4 if score > _GLARING else 2)
            self._memory = max(shorter, _SHORTEST * self._taps, _FEWEST_SAMPLES)
            self._lag = self._variance = 0.0
        elif score < 1:
            self._memory = min(self._memory + count, _LONGEST * self._taps)
        self._age += count
        self._mean += (weights - self._mean) * (1 - fading if settled else 1)
        self._trend = weights - self._mean
