"""The multistage Wiener filter."""

import numpy as np

from receiver.detectors.solvers.correlations import Correlations
from receiver.detectors.solvers.krylov import Krylov, conjugate_gradients, detect
from receiver.detectors.solvers.krylov_detector import KrylovDetector
from receiver.kernels.compiling import kernel
from receiver.rank.port import RankPort


@kernel
def _design(running: Correlations, space: Krylov, size: int) -> None:
    conjugate_gradients(running, space, size, 0)


@kernel
def _run(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray, port: RankPort,
    running: Correlations, space: Krylov, forgetting: float, solve_every: int,
) -> int:  # fmt: skip
    return detect(_design, vectors, known, estimates, guard, port, running, space, forgetting, solve_every)


class Mswf(KrylovDetector):
    """Least squares within the Krylov space of R and p.

        T = [p, R p, ..., R^(D-1) p]        w = T (T^H R T)^-1 T^H p

    That equals D steps of conjugate gradients on R w = p from zero. A symbol costs about 4 D (JM)^2 real
    multiply-adds.

    Source: Goldstein, Reed and Scharf, made adaptive by Honig and Goldstein; both are known here through
    the paper's introduction. The link to Lanczos's process and conjugate gradients is in the abstract of
    Dietl, Zoltowski and Joham, "Reduced-Rank Equalization for EDGE Via Conjugate Gradient Implementation
    of Multi-Stage Nested Wiener Filter", IEEE VTC Fall 2001.
    """

    design = staticmethod(_design)
    stream = staticmethod(_run)
