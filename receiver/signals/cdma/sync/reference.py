"""The synchroniser's own small receiver, which strips the data off the carrier."""

import numpy as np

from receiver.signals.cdma.sync.carrier import Carrier, Decisions, follow
from receiver.signals.cdma.sync.covariances import outer_sum, solve_one
from receiver.signals.cdma.sync.parameters import SyncParameters

# Empirical: a channel is steady if filters this many symbols apart pass this share of each other's signal.
_STEADINESS_SYMBOLS = 1000
_STEADY_LIKENESS = 0.85
# Empirical: it is slow if that share, averaged over this many comparisons, is higher still.
# This holds at f_d T = 5e-5, and seldom at twice that.
_SLOW_LIKENESS, _LIKENESS_MEMORY = 0.885, 4


class ReferenceReceiver:
    """A least-squares filter, solved once a block, followed by the carrier loop.

    It sees vectors that still turn with the carrier, and is taught symbols that turn likewise.
    `steady` says that the channel has lately kept its shape, so that the filter will stay good.
    """

    def __init__(
        self,
        params: SyncParameters,
        vectors: np.ndarray,
        symbols: np.ndarray,
        carrier: Carrier,
        ridge: float = 0.0,
    ) -> None:
        """Start from the filter that best gives (n,) `symbols` from (n, dimension) `vectors`.

        `ridge` counts as so many vectors of white noise, which pulls the filter towards the matched one.
        """
        self.carrier = carrier
        self._ridge = ridge
        self._modulation = params.link.modulation
        self._memory = params.memory
        weight = min(1.0, params.memory / 2 / len(vectors))
        power = np.vdot(symbols, symbols).real / len(symbols) + 1e-30
        self._covariance = outer_sum(vectors, vectors) * np.float32(weight)
        self._signature = weight / np.sqrt(power) * (vectors.T @ symbols.conj())
        self._solve()
        self.steady = True
        self._likeness = _SLOW_LIKENESS
        self._earlier = (self._taps, self._signature, 0)

    @property
    def slow(self) -> bool:
        """Whether the channel changes so slowly that the filter needs only a part of the symbols."""
        return self.steady and self._likeness > _SLOW_LIKENESS

    def filter(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self._taps

    def detect(self, vectors: np.ndarray, known: np.ndarray, gain: float | np.float32 = 1.0) -> Decisions:
        """Detect a block, changing nothing. `gain` would bring the vectors to unit power."""
        return follow(self.carrier, vectors @ (gain * self._taps), known, self._modulation)

    def learn(
        self, vectors: np.ndarray, covariance: np.ndarray, decided: Decisions, skipped: int = 0
    ) -> None:
        """Take in a block that `detect` decided. `covariance` is its `outer_sum`.

        `skipped` symbols before it went by unlearnt.
        """
        self.carrier = decided.carrier
        self.carrier.state[0] %= 2 * np.pi
        live = int(np.count_nonzero(decided.symbols))
        if live:
            keep = np.float32(np.exp(-live / self._memory))
            self._covariance *= keep
            self._covariance += covariance
            self._signature = keep * self._signature + decided.symbols.conj().astype(np.complex64) @ vectors
            self._solve()
            self._compare_with_earlier(live + skipped)

    def turn(self, angle: float) -> None:
        """Turn the filter's output back by `angle`."""
        self._signature = self._signature * np.exp(1j * angle)
        self._solve()

    def _compare_with_earlier(self, symbols: int) -> None:
        taps, signature, age = self._earlier
        self._earlier = (taps, signature, age + symbols)
        if age + symbols >= _STEADINESS_SYMBOLS:
            crossed = float(abs((taps @ self._signature) * (self._taps @ signature)))
            own = float(abs((taps @ signature) * (self._taps @ self._signature)))
            self.steady = bool(crossed > _STEADY_LIKENESS * own)
            self._likeness += (min(crossed / (own + 1e-300), 1.0) - self._likeness) / _LIKENESS_MEMORY
            self._earlier = (self._taps, self._signature, 0)

    def _solve(self) -> None:
        self._taps = solve_one(self._covariance, self._signature, self._ridge).conj().astype(np.complex64)
