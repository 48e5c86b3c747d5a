"""The bases of the least-squares detectors: one for each way of holding the covariance."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.settings import AUTO, DetectorSettings, LeastSquaresSettings
from receiver.detectors.solvers import correlations
from receiver.detectors.solvers.factor import new_factor
from receiver.detectors.tuning import state as at
from receiver.detectors.tuning.review import rescale_factor, steer
from receiver.detectors.tuning.rules import advance, choose, fade, observe


class LeastSquaresDetector(Detector):
    """Reviews the loading and the memory where they are "auto". A subclass's `reset` calls this one's."""

    Settings: ClassVar[type[DetectorSettings]] = LeastSquaresSettings

    def reset(self) -> None:
        use_codes, earlier = self.settings.loading == AUTO, getattr(self, "_tuning", None)
        self._tuning: at.Tuning = at.new_tuning(self.link, self.wanted, self.loading, use_codes, earlier)

    @property
    def forgetting(self) -> float:
        """The forgetting factor in use."""
        forgetting = self.settings.forgetting
        return math.exp(-1 / self._tuning.numbers[at.MEMORY]) if forgetting == AUTO else float(forgetting)

    def update(self, changes: Mapping[str, Any]) -> None:
        # A loading that is tuning itself goes on, though a forgetting factor given at the start would fix it.
        tuning = {"loading": AUTO} if self.settings.loading == AUTO and "forgetting" in changes else {}
        fade(self._tuning.numbers, self.forgetting)
        super().update({**tuning, **changes})
        self._end_rest()

    def warm_up_review(self) -> None:
        """Hold a review without having run, which calls its kernels. The detector is of no use afterwards."""
        advance(self._tuning.numbers, self.guards, at.FIRST_INTERVAL)
        self._review(np.ones(self.link.vector_length, np.complex128))

    @abstractmethod
    def _review(self, latest: np.ndarray) -> None:
        """Apply `_choose` to the covariance, and `_steer` to the filters."""

    def _choose(self, lazy: bool) -> tuple[float, float]:
        tuned = self.settings.forgetting == AUTO, self.settings.loading == AUTO
        length, forgetting = self.link.vector_length, self.forgetting
        fade(self._tuning.numbers, forgetting)
        return choose(self._tuning.numbers, self.guards, length, forgetting, *tuned, lazy)

    def _steer(self, factor: np.ndarray, crosses: np.ndarray, latest: np.ndarray) -> np.ndarray:
        return steer(self._tuning, factor, crosses, self.guards, latest, self.link.antennas)

    def _room(self) -> int:
        if not self.settings.adapts:
            return super()._room()
        held, interval, _, glance = self._tuning.numbers[at.HELD : at.GLANCE + 1].tolist()
        return int(min(interval - held, glance - held % glance) if glance else interval - held)

    def _follow(self, batch: Batch, done: int) -> None:
        if not self.settings.adapts:
            return
        numbers = self._tuning.numbers
        if numbers[at.HELD] < numbers[at.WATCHED]:
            estimates, bits = batch.estimates.reshape(len(batch.vectors), -1), self.link.bits_per_symbol
            observe(self._tuning, batch.vectors[:done], batch.known, estimates, bits)
        if advance(numbers, self.guards, done):
            self._review(batch.vectors[done - 1])

    def _end_rest(self) -> None:
        """Review as soon as the trials are complete, and do not rest after that review."""
        numbers = self._tuning.numbers
        if numbers[at.GLANCE]:
            numbers[at.INTERVAL] = max(numbers[at.HELD] + 1, numbers[at.WATCHED])
        numbers[at.ALARMING] = 0.0

    def _forget_user(self, column: int) -> None:
        for learnt in (self._tuning.pulls, self._tuning.means, self._tuning.trends):
            learnt[column] = 0
        self._end_rest()


class FactorDetector(LeastSquaresDetector):
    """Keeps R as a `factor`, and its filters as coefficients on the innovations."""

    def reset(self) -> None:
        super().reset()
        self._factor = new_factor(self.link.vector_length, self.loading)

    @abstractmethod
    def _stack(self) -> np.ndarray:
        """A new stack of every wanted user's coefficients."""

    @abstractmethod
    def _adopt(self, coefficients: np.ndarray) -> None:
        """Make these the coefficients."""

    def _review(self, latest: np.ndarray) -> None:
        crosses = self._stack()
        rescale_factor(self._factor, crosses, len(latest), *self._choose(lazy=True))
        self._adopt(self._steer(self._factor, crosses, latest))


class CorrelationDetector(LeastSquaresDetector):
    """Keeps R and p themselves."""

    def reset(self) -> None:
        super().reset()
        self._running = correlations.new_correlations(self.link.vector_length, self.loading)

    def _review(self, latest: np.ndarray) -> None:
        factor, pulls = new_factor(len(latest), 1.0), self._tuning.pulls
        crosses = correlations.rescale(self._running, factor, len(latest), *self._choose(lazy=False))
        self._steer(factor, crosses, latest)
        correlations.set_cross(self._running, crosses, pulls, self._tuning.numbers[at.LOADING])
