"""The joint least-squares design, on a batch and on a stream."""

from typing import NamedTuple

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.guard import alarmed, guard_step
from receiver.detectors.core.ranked import RankedDetector
from receiver.detectors.core.settings import LeastSquaresSettings
from receiver.detectors.solvers.factor import absorb
from receiver.detectors.solvers.nested_fit import fit_output, fit_reference
from receiver.detectors.solvers.substitution import weights_of
from receiver.detectors.solvers.vectors import put_vector
from receiver.detectors.tuning.detector import FactorDetector
from receiver.errors import InputError
from receiver.kernels.compiling import kernel
from receiver.kernels.split_complex import from_blocks
from receiver.rank.port import RankPort, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE, STOPPING
from receiver.rank.settings import SufficientRankSettings

# T has rank one, so T^H R T is singular: directions this much weaker than its strongest are left out.
_REGULARISATION = 1e-10


class JointDesign(NamedTuple):
    """T, (JM, D); w, (D,); and the sum of squared errors at the start and after each round."""

    projection: np.ndarray
    weights: np.ndarray
    errors: np.ndarray


def design_jointly(
    covariance: np.ndarray, cross: np.ndarray, reference_energy: float,
    projection: np.ndarray, weights: np.ndarray, rounds: int = 3,
) -> JointDesign:  # fmt: skip
    """Alternate from T = `projection`, (JM, D), and w = `weights`, (D,).

    The data enter as the sums of r r^H (`covariance`), conj(d) r (`cross`) and |d|^2 (`reference_energy`).
    """
    R, p, T, w = (np.asarray(given, np.complex128) for given in (covariance, cross, projection, weights))
    if T.ndim != 2 or (R.shape, p.shape, w.shape) != ((len(T), len(T)), (len(T),), T.shape[1:]):
        raise InputError(
            "covariance, cross, projection and weights must have shapes (JM, JM), (JM,), (JM, D) and (D,), "
            f"not {R.shape}, {p.shape}, {T.shape} and {w.shape}"
        )

    def error(product: np.ndarray) -> float:
        return float(reference_energy + np.vdot(product, R @ product - 2 * p).real)

    def best_weights(T: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(T.conj().T @ R @ T, T.conj().T @ p, rcond=_REGULARISATION)[0]

    errors = [error(T @ w)]
    w = w if w.any() else best_weights(T)
    if not w.any():
        raise InputError("this start passes no signal: give weights, or a projection, that are not zero")
    full_rank = np.linalg.lstsq(R, p, rcond=None)[0]
    for _ in range(rounds):
        T = np.outer(full_rank, w.conj()) / np.vdot(w, w).real
        w = best_weights(T) if T.any() else w
        errors.append(error(T @ w))
    return JointDesign(T, w, np.array(errors))


class JioLsSettings(SufficientRankSettings, LeastSquaresSettings):
    """The rank changes what is reported, and not the output."""


class JioLs(RankedDetector, FactorDetector):
    """The projection T and the reduced-rank filter w, each solved for in turn.

        T = R^-1 p w^H / |w|^2        w = (T^H R T)^-1 T^H p

    `design_jointly` does this on a batch. After any round T w is R^-1 p, and w has not moved. So on a
    stream, where w starts as (1, 0, ...), a round at every symbol comes down to solving for T's first
    column, at the 4 (JM)^2 real multiply-adds of `Rls`.

    Source: the paper's section IV.
    """

    Settings = JioLsSettings
    default_rule = "sufficient"

    def reset(self) -> None:
        super().reset()
        self._coefficients = np.zeros(self.link.vector_length, np.complex128)

    @property
    def useful_rank(self) -> int:
        return self.lowest_rank

    def filter(self) -> np.ndarray:
        return weights_of(self._factor, self._coefficients)

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        return _run(
            batch.vectors, batch.known, batch.estimates, self.guard, port,
            self._factor, self._coefficients, self.forgetting,
        )  # fmt: skip

    def _stack(self) -> np.ndarray:
        stack = np.zeros_like(self._tuning.pulls)
        put_vector(stack, 0, self._coefficients[None], 0)
        return stack

    def _adopt(self, coefficients: np.ndarray) -> None:
        self._coefficients[:] = from_blocks(coefficients[0], len(self._coefficients))


@kernel
def _run(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray, port: RankPort,
    factor: np.ndarray, coefficients: np.ndarray, forgetting: float,
) -> int:  # fmt: skip
    errors = np.empty(len(coefficients))
    for i in range(len(vectors)):
        absorb(factor, vectors, i, forgetting)
        raw = fit_output(factor, coefficients, len(coefficients))
        estimates[i], reference = guard_step(guard, raw, known[i, 0])
        if alarmed(guard):
            return i + 1
        fit_reference(factor, coefficients, reference, errors, port.rule in (EXTENDED, MULTIPLE))
        if port.rule != FIXED:
            # Only the first column of T is not zero, so no rank does better than another.
            for d in range(port.top):
                port.evidence[i, d] = (d == 0) if port.rule == STOPPING else errors[-1]
            submit_evidence(port, i)
    return len(vectors)
