"""From a detector's estimates to code periods, navigation bits and output SNR."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from receiver.gps.bits import BitSynchroniser, Settled
from receiver.gps.codes import PERIODS_PER_BIT

# Fifteen minutes: more than one whole navigation message.
BITS_KEPT = 45_000
_RUNS_KEPT = 100
_START_UP_PERIODS = 20
_LEAST_PERIODS = 5


class _Moments(NamedTuple):
    """Sums over periods y with data signs d: of 1, of y d and of |y|^2."""

    periods: int = 0
    total: complex = 0j
    energy: float = 0.0

    def plus(self, wiped: np.ndarray) -> "_Moments":
        energy = float(np.sum(wiped.real**2 + wiped.imag**2))
        return _Moments(self.periods + len(wiped), self.total + complex(wiped.sum()), self.energy + energy)

    def snr_db(self) -> float | None:
        if self.periods < _LEAST_PERIODS or not self.total:
            return None
        power = abs(self.total / self.periods) ** 2
        return 10 * math.log10(power / max(self.energy / self.periods - power, 1e-12 * power))


class NavigationMeter:
    """Measures one detector's output on a GPS signal, in bounded memory.

    The SNR is `|m|^2 / var(y - m d)` with `m = mean(y d)`, where y is a period's mean estimate and d the
    sign of its bit, over all periods after the first 20. A bit is 1 where y is negative. Only whole bits
    count, and only where the edges are known and the signal stands out of the noise.
    """

    def __init__(self, vectors_per_symbol: int) -> None:
        self._pieces = vectors_per_symbol
        self._expected = 0
        self._partial = np.zeros(0, np.complex128)
        self._run: BitSynchroniser | None = None
        self._measure_from: int | None = None
        self._moments = _Moments()
        self._bits = ""
        self._bits_decoded = 0
        self._bits_taken = 0
        self._bit_runs: deque[list[int]] = deque(maxlen=_RUNS_KEPT)

    def push(self, first_vector: int, estimates: np.ndarray) -> np.ndarray:
        """Take (n,) estimates; return the complex mean of each whole code period that they complete."""
        if first_vector != self._expected:
            self.finish()
        self._expected = first_vector + len(estimates)
        first = first_vector - len(self._partial)
        values = np.concatenate([self._partial, np.where(np.isfinite(estimates), estimates, 0)])
        values = values[-first % self._pieces :]
        whole = len(values) - len(values) % self._pieces
        self._partial = values[whole:].copy()
        periods = values[:whole].reshape(-1, self._pieces).mean(axis=1)
        if whole:
            number = -(-first // self._pieces)
            if self._measure_from is None:
                self._measure_from = number + _START_UP_PERIODS
            self._run = self._run or BitSynchroniser(number)
            for settled in self._run.push(periods):
                self._keep(settled)
        return periods

    def finish(self) -> None:
        """The stream has ended or broken: decide the periods still waiting."""
        if self._run is not None:
            self._keep(self._run.rest())
        self._run, self._partial = None, np.zeros(0, np.complex128)

    def take_bits(self) -> np.ndarray:
        """The uint8 bits that became final since the last call; at most the last `BITS_KEPT`."""
        fresh = min(self._bits_decoded - self._bits_taken, len(self._bits))
        self._bits_taken = self._bits_decoded
        return np.frombuffer(self._bits[len(self._bits) - fresh :].encode(), np.uint8) - np.uint8(ord("0"))

    def recent_snr_db(self) -> float | None:
        """The SNR over the last 200 ms of unbroken signal; None if there is too little."""
        if self._run is None:
            return None
        wiped = self._run.recent()
        return _Moments().plus(self._measured(self._run.end - len(wiped), wiped)).snr_db()

    def report(self) -> dict[str, Any]:
        """`decoded_bits` holds the last `BITS_KEPT` of `bits_decoded`. `bit_runs` lists unbroken runs."""
        moments = self._moments
        if self._run is not None:
            rest = self._run.rest()
            moments = moments.plus(self._measured(rest.first, rest.wiped))
        return {
            "output_snr_db": moments.snr_db(),
            "decoded_bits": self._bits,
            "bits_decoded": self._bits_decoded,
            "bit_runs": [{"period": period, "bits": bits} for period, bits in self._bit_runs],
        }

    def _measured(self, first: int, wiped: np.ndarray) -> np.ndarray:
        return wiped[max((self._measure_from or 0) - first, 0) :]

    def _keep(self, settled: Settled) -> None:
        self._moments = self._moments.plus(self._measured(settled.first, settled.wiped))
        self._bits = (self._bits + "".join(map(str, settled.bits)))[-BITS_KEPT:]
        self._bits_decoded += len(settled.bits)
        runs = self._bit_runs
        for start in settled.starts.tolist():
            if runs and start == runs[-1][0] + PERIODS_PER_BIT * runs[-1][1]:
                runs[-1][1] += 1
            else:
                runs.append([start, 1])
