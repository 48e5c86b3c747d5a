"""Carrier smoothing of the code's ranges: a Hatch filter that allows for a tuner which is off by itself."""

from collections.abc import Mapping

import numpy as np

# Updates remembered. The ionosphere pulls code and carrier apart by about a centimetre a second.
_MEMORY = 30
# A jump of more standard errors than this, and more metres, starts a satellite's filter again.
_MOST_ERRORS, _MOST_METRES = 6.0, 15.0


class Smoother:
    """Code less carrier is a constant for each unbroken lock, plus a term that all satellites share."""

    def __init__(self) -> None:
        self._locks: dict[int, tuple[float, float]] = {}
        self._sign_evidence = 0.0

    @property
    def sign(self) -> int:
        """-1 if the spectrum is inverted, so that the carrier turns against the code."""
        return -1 if self._sign_evidence < 0 else 1

    def compare(self, code_steps: np.ndarray, carrier_steps: np.ndarray) -> None:
        """Take the (S,) metres by which code and carrier have moved."""
        before = self.sign
        if len(code_steps) > 1:
            self._sign_evidence += float((code_steps - code_steps.mean()) @ carrier_steps)
        if self.sign != before:
            self._locks = {}

    def update(self, measured: Mapping[int, tuple[float, float]]) -> dict[int, tuple[float, float]]:
        """By lock: code less carrier and its variance, as measured in and as smoothed out."""
        jumps = [value - self._locks[key][0] for key, (value, _) in measured.items() if key in self._locks]
        shared, locks = float(np.median(jumps)) if jumps else 0.0, {}
        for key, (value, variance) in measured.items():
            level, spread = self._locks.get(key, (value - shared, np.inf))
            error = value - shared - level
            if abs(error) > max(_MOST_ERRORS * np.sqrt(variance + spread), _MOST_METRES):
                spread = np.inf
            gain = max(1 / (1 + variance / spread), 1 / _MEMORY if variance < _MEMORY * spread else 0)
            locks[key] = (level + gain * error, gain * variance)
        self._locks = locks
        return {key: (level + shared, spread) for key, (level, spread) in locks.items()}
