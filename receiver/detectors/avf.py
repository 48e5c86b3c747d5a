"""The auxiliary-vector filter."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from receiver.detectors.solvers.correlations import REFERENCE_ENERGY, Correlations
from receiver.detectors.solvers.krylov import (
    EXPLAINED,
    OPTION,
    Krylov,
    conjugate_gradients,
    detect,
    repeat_last,
)
from receiver.detectors.solvers.krylov_detector import KrylovDetector, KrylovSettings
from receiver.kernels.compiling import kernel
from receiver.limits import MAX_RANK
from receiver.rank.port import RankPort
from receiver.settings import setting

_GRADIENT, _PRODUCT = range(2)
# An auxiliary vector with less than this share of the first one's energy is rounding noise.
_CONVERGED = 1e-28


@kernel
def _design(running: Correlations, space: Krylov, size: int) -> None:
    """The jointly weighted filters first, because the plain ones then take the lower ranks' places."""
    w, plain = space.coefficients, min(int(space.numbers[OPTION]), len(space.coefficients))
    if plain < len(w):
        conjugate_gradients(running, space, size, 1)
        for d in range(plain, len(w) if size else 0):
            space.scales[d] = w[d, 0] * space.beside[0] / running.sums[REFERENCE_ENERGY]
            for k in range(size):
                w[d, k] *= 1.0 / space.scales[d]
    if plain:
        _add_vectors(running, space, size, plain)
    space.numbers[EXPLAINED] = space.scales[-1]


@kernel
def _add_vectors(running: Correlations, space: Krylov, size: int, count: int) -> None:
    """The recursion in the Lanczos basis, where projecting p out just clears coordinate 0."""
    alpha, beta, w, work = space.diagonal, space.beside, space.coefficients, space.scratch
    reference_energy = running.sums[REFERENCE_ENERGY]
    for k in range(size):
        w[0, k] = work[_GRADIENT, k] = 0.0
    w[0, 0] = reference_energy / beta[0] if size else 0.0
    power = alpha[0] * w[0, 0] ** 2
    space.novelty[0], space.scales[0] = 1.0, reference_energy / power if size else 0.0
    designed = 1
    if size > 1:
        work[_GRADIENT, 1] = first = beta[1] * w[0, 0]
        for d in range(count):
            energy = curvature = 0.0
            for k in range(1, size):
                product = alpha[k] * work[_GRADIENT, k] + beta[k] * work[_GRADIENT, k - 1]
                if k + 1 < size:
                    product += beta[k + 1] * work[_GRADIENT, k + 1]
                work[_PRODUCT, k] = product
                energy += work[_GRADIENT, k] ** 2
                curvature += work[_GRADIENT, k] * product
            if not (energy > _CONVERGED * first**2 and curvature > 0.0):
                break
            space.novelty[d] = abs(work[_GRADIENT, d + 1]) / math.sqrt(energy) if d + 1 < size else 0.0
            step = energy / curvature
            power -= step * energy
            w[d, 0], space.scales[d] = w[0, 0], reference_energy / max(power, reference_energy)
            for k in range(1, size):
                w[d, k] = w[max(d - 1, 0), k] - step * work[_GRADIENT, k]
                work[_GRADIENT, k] -= step * work[_PRODUCT, k]
            designed = d + 1
    repeat_last(space, designed, count)


@kernel
def _run(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray, port: RankPort,
    running: Correlations, space: Krylov, forgetting: float, solve_every: int,
) -> int:  # fmt: skip
    return detect(_design, vectors, known, estimates, guard, port, running, space, forgetting, solve_every)


class AvfSettings(KrylovSettings):
    # Each auxiliary vector gains less than a stage of MSWF does, so the range is longer.
    narrow_range = (3, 16)

    joint_above: int = setting(
        8, "Rank above which vectors are weighted jointly; unset, 256 if tuning and rank are by hand",
        live=True, ge=0, le=MAX_RANK,
    )  # fmt: skip

    @model_validator(mode="after")
    def _fit_plain(self) -> Self:
        by_rule = self.rank == "auto" and self.rank_rule in (None, "sufficient")
        if not (self.adapts or by_rule) and "joint_above" not in self.model_fields_set:
            vars(self)["joint_above"] = MAX_RANK
        return self


class Avf(KrylovDetector):
    """From the matched filter towards the MVDR one, an auxiliary vector g at a time.

        w = p / |p|^2, then D times:    g = (I - p p^H / |p|^2) R w        w -= g (g^H R w) / (g^H R g)

    The result is scaled for unit gain on the wanted symbol. A symbol costs about 4 (D + 1) (JM)^2 real
    multiply-adds.

    That is steepest descent, which needs as many steps as R's eigenvalues are spread: tens of thousands under
    a strong jammer. So above the rank `joint_above`, the weights of all D vectors are optimised jointly.

    Source: known here only through the paper, which names it in its introduction, and describes its
    cross-validated rank in section V-B.
    """

    Settings = AvfSettings
    design = staticmethod(_design)
    stream = staticmethod(_run)
    extra_columns = 1
    # Auxiliary vectors are not orthogonal, so more than JM of them still improve the filter.
    rank_may_exceed_length = True

    @property
    def useful_rank(self) -> int:
        stages = int(self._space.counts[0])
        return max(stages - 1, int(self._design_option()) + 1) if self.rule else self.rank

    def _design_option(self) -> float:
        """The ranks that keep to the plain recursion. An automatic one ends at JM, which is to be joint."""
        plain = self.settings.joint_above
        return plain if plain == MAX_RANK else min(plain, self.link.vector_length - 1)
