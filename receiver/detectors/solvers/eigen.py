"""Detectors that project on eigenvectors of R.

Eigenvectors cost JM^3 operations and turn slowly, so they are found only now and then. In between, the
reduced-rank filter of every rank stays the exact least-squares one for the eigenvectors in use.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from receiver.detectors.core.base import Batch
from receiver.detectors.core.guard import alarmed, guard_step, likeliest_symbol
from receiver.detectors.core.ranked import RankedDetector
from receiver.detectors.core.settings import LeastSquaresSettings
from receiver.detectors.solvers.correlations import (
    INPUT,
    Correlations,
    correlate,
    dense_correlations,
)
from receiver.detectors.solvers.factor import absorb, new_factor
from receiver.detectors.solvers.nested_fit import fit_errors, fit_output, fit_reference
from receiver.detectors.solvers.substitution import weights_of
from receiver.detectors.solvers.vectors import dot, put_vector
from receiver.detectors.tuning.detector import CorrelationDetector
from receiver.kernels.compiling import kernel
from receiver.kernels.split_complex import from_blocks, to_blocks
from receiver.limits import MAX_RANK
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE, SUFFICIENT
from receiver.rank.settings import GrowingRankSettings
from receiver.settings import setting

# Eigenvalues that differ by less than this share of the largest are equal but for rounding.
_TIED = 1e-11
# While R is young, it is solved again once it has grown by this part.
_GROWTH = 4
_SHORTEST_AUTO_PERIOD = 16


class EigenSettings(GrowingRankSettings, LeastSquaresSettings):
    narrow_range = (3, MAX_RANK)

    solve_every: Annotated[int, Field(ge=1, le=100_000)] | Literal["auto"] = setting(
        "auto", "Most symbols between eigendecompositions; 1 is exact, auto is JM", unit="symbols", live=True
    )


class EigenDetector(RankedDetector, CorrelationDetector):
    """A subclass says which eigenvectors come first."""

    Settings: ClassVar[type[EigenSettings]] = EigenSettings
    default_rule: ClassVar[str | None] = "sufficient"
    refused_rules: ClassVar[Mapping[str, str]] = {
        "stopping": "eigenvectors are orthogonal, so each lies wholly outside the span of the others"
    }

    @abstractmethod
    def merit(self, eigenvalues: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        """The worth of each eigenvector v, from its eigenvalue and v^H p."""

    def reset(self) -> None:
        super().reset()
        self._age = 0
        self._solve()

    def retune(self, previous: Any) -> None:
        if len(self._basis) != self.top_rank or previous.solve_every != self.settings.solve_every:
            self._solve()

    def filter(self) -> np.ndarray:
        basis = from_blocks(self._basis[: self.rank], self.link.vector_length)
        return weights_of(self._factor, self._coefficients[: self.rank]) @ basis

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        done = 0
        while done < len(batch.vectors) and not alarmed(self.guard):
            start, stop = done, min(len(batch.vectors), done + self._due - self._age)
            done = _run(
                batch.vectors, batch.known, batch.estimates, self.guard, port, start, stop,
                self._running, self._basis, self._factor, self._coefficients, self.forgetting,
            )  # fmt: skip
            self._age += done - start
            if self._age == self._due:
                self._solve()
        return done

    def _solve(self) -> None:
        length, top = self.link.vector_length, self.top_rank
        covariance, cross = dense_correlations(self._running, length)
        eigenvalues, eigenvectors, correlations = _decompose(covariance, cross)
        kept = np.argsort(-self.merit(eigenvalues, correlations), kind="stable")[:top]
        # Scaled so that the reduced covariance is the identity.
        scales = eigenvalues[kept] ** -0.5
        self._basis = to_blocks(eigenvectors.T[kept] * scales[:, None])
        self._factor = new_factor(top, 1.0)
        self._coefficients = correlations[kept].conj() * scales
        period = self.settings.solve_every
        period = max(length, _SHORTEST_AUTO_PERIOD) if period == "auto" else period
        self._due = self._age + min(period, 1 + self._age // _GROWTH)


def _decompose(covariance: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positive eigenvalues, the eigenvectors v as columns, and each v^H p."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance, "L")
    correlations = (cross.conj() @ eigenvectors).conj()
    level = max(eigenvalues[0], 0.0) + _TIED * eigenvalues[-1]
    unseen = int(np.searchsorted(eigenvalues, level))
    if unseen > 1:
        # Where no signal has been, eigenvalues tie and rounding would pick the eigenvectors, so that
        # decisions depended on the input's gain. Order that space by sample position instead.
        spare = eigenvectors[:, :unseen]
        spare[:] = spare @ np.linalg.eigh(spare.conj().T * np.sqrt(np.arange(len(cross))) @ spare)[1]
        eigenvalues[:unseen], correlations[:unseen] = eigenvalues[0], 0.0
    return np.maximum(eigenvalues, _TIED * eigenvalues[-1]), eigenvectors, correlations


@kernel
def _run(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray, port: RankPort,
    start: int, stop: int, running: Correlations, basis: np.ndarray, factor: np.ndarray,
    coefficients: np.ndarray, forgetting: float,
) -> int:  # fmt: skip
    reduced, errors = np.empty((1, len(basis)), np.complex128), np.empty(len(basis))
    for i in range(start, stop):
        put_vector(running.stack, INPUT, vectors, i)
        for d in range(len(basis)):
            reduced[0, d] = dot(basis, d, running.stack, INPUT)
        absorb(factor, reduced, 0, forgetting)
        raw = fit_output(factor, coefficients, rank_in_use(port, i))
        estimates[i], reference = guard_step(guard, raw, known[i, 0])
        if alarmed(guard):
            return i + 1
        if port.rule == SUFFICIENT:
            # Each rank's own decisions would speak for it, so the highest and the one in use decide together.
            symbol = likeliest_symbol(guard, raw + fit_output(factor, coefficients, port.top), known[i, 0])
            fit_errors(factor, coefficients, symbol, port.evidence[i])
        fit_reference(factor, coefficients, reference, errors, port.rule in (EXTENDED, MULTIPLE))
        correlate(running, reference, forgetting)
        if port.rule != FIXED:
            for d in range(0 if port.rule == SUFFICIENT else port.top):
                port.evidence[i, d] = errors[d]
            submit_evidence(port, i)
    return stop
