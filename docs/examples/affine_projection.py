"""An affine projection detector: NLMS that fits the last few symbols at once."""

import numpy as np

from receiver import StepwiseDetector
from receiver.settings import setting


class AffineSettings(StepwiseDetector.Settings):
    step: float = setting(0.1, "Share of the error removed at each symbol", live=True, gt=0, lt=2)
    order: int = setting(3, "Symbols fitted at once", ge=1, le=32)


class AffineProjection(StepwiseDetector):
    Settings = AffineSettings

    def reset(self) -> None:
        self.taps = np.zeros(self.link.vector_length, complex)
        self.recent = np.zeros((self.settings.order, self.link.vector_length), complex)
        self.references = np.zeros(self.settings.order, complex)

    def filter(self) -> np.ndarray:
        return self.taps

    def adapt(self, vector: np.ndarray, reference: complex) -> None:
        self.recent = np.vstack([vector, self.recent[:-1]])
        self.references = np.append(reference, self.references[:-1])
        errors = self.references - self.recent @ self.taps.conj()
        gram = self.recent.conj() @ self.recent.T + np.eye(self.settings.order)
        self.taps += self.settings.step * np.linalg.solve(gram, errors.conj()) @ self.recent
