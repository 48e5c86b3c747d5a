"""The cross-spectral method: the D eigenvectors v of R that lower the squared error most.

Each lowers it by |v^H p|^2 / eigenvalue, whichever others are kept.
"""

import numpy as np

from receiver.detectors.solvers.eigen import EigenDetector


class CrossSpectral(EigenDetector):
    def merit(self, eigenvalues: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        return np.abs(correlations) ** 2 / eigenvalues
