"""From a detector's estimates to code periods, navigation bits and output SNR."""

import math
from collections import deque
from typing import Any

import numpy as np

from receiver.signals.gps.bits import BitSynchroniser, Settled
from receiver.signals.gps.codes import PERIODS_PER_BIT

# Fifteen minutes: more than one whole navigation message.
BITS_KEPT = 45_000
_RUNS_KEPT = 100
_START_UP_PERIODS = 20
_LEAST_PERIODS = 5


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
        self._sums = np.zeros(5, np.complex128)
        self._bits = ""
        self._bits_decoded = 0
        self._bits_taken = 0
        self._llrs: deque[float] = deque(maxlen=BITS_KEPT)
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

    def take_llrs(self) -> np.ndarray:
        """ln(P(0) / P(1)) of the bits that `take_bits` gives."""
        llrs = np.array(self._llrs, np.float32)
        self._llrs.clear()
        return llrs

    def recent_snr_db(self) -> float | None:
        """The SNR over the last 200 ms of unbroken signal; None if there is too little."""
        if self._run is None:
            return None
        values, signs = self._run.recent()
        return _snr_db(self._sum(self._run.end - len(values), values, signs))

    def report(self) -> dict[str, Any]:
        """`decoded_bits` holds the last `BITS_KEPT` of `bits_decoded`. `bit_runs` lists unbroken runs."""
        sums = self._sums
        if self._run is not None:
            rest = self._run.rest()
            sums = sums + self._sum(rest.first, rest.values, rest.signs)
        return {
            "output_snr_db": _snr_db(sums),
            "decoded_bits": self._bits,
            "bits_decoded": self._bits_decoded,
            "bit_runs": [{"period": period, "bits": bits} for period, bits in self._bit_runs],
        }

    def _sum(self, first: int, values: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The sums of 1, y, d, y d and |y|^2 over those periods, from `first` on, that are past start-up."""
        skipped = max((self._measure_from or 0) - first, 0)
        y, d = values[skipped:], signs[skipped:]
        return np.array([len(y), y.sum(), d.sum(), np.sum(y * d), np.sum(y.real**2 + y.imag**2)])

    def _keep(self, settled: Settled) -> None:
        self._sums = self._sums + self._sum(settled.first, settled.values, settled.signs)
        self._bits = (self._bits + "".join(map(str, settled.bits)))[-BITS_KEPT:]
        self._bits_decoded += len(settled.bits)
        self._llrs.extend(settled.llrs.tolist())
        runs = self._bit_runs
        for start in settled.starts.tolist():
            if runs and start == runs[-1][0] + PERIODS_PER_BIT * runs[-1][1]:
                runs[-1][1] += 1
            else:
                runs.append([start, 1])


def _snr_db(sums: np.ndarray) -> float | None:
    if sums[0].real < _LEAST_PERIODS:
        return None
    _, value, sign, gain, power = sums / sums[0]
    signal = abs(gain) ** 2
    noise = power.real - signal - abs(value - gain * sign) ** 2
    return 10 * math.log10(signal / max(noise, 1e-12 * signal)) if signal else None
