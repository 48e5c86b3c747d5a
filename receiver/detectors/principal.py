"""Principal components: least squares within the span of R's D strongest eigenvectors."""

import numpy as np

from receiver.detectors.solvers.eigen import EigenDetector


class Principal(EigenDetector):
    def merit(self, eigenvalues: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        return eigenvalues
