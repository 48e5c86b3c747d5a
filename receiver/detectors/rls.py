"""Full-rank recursive least squares."""

import numpy as np

from receiver.compiled import kernel
from receiver.detectors.base import Batch, Detector
from receiver.detectors.guard import alarmed, guard_step
from receiver.detectors.settings import LeastSquaresSettings


class Rls(Detector):
    Settings = LeastSquaresSettings

    def reset(self) -> None:
        self._inverse = np.eye(self.link.vector_length, dtype=np.complex128) / self.settings.loading
        self._weights = np.zeros(self.link.vector_length, np.complex128)

    def filter(self) -> np.ndarray:
        return self._weights

    def run(self, batch: Batch) -> int:
        return _run(
            batch.vectors, batch.known, batch.estimates, self.guard,
            self._inverse, self._weights, self.settings.forgetting,
        )  # fmt: skip


@kernel
def _run(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray,
    P: np.ndarray, w: np.ndarray, forgetting: float,
) -> int:  # fmt: skip
    size = len(w)
    u = np.empty(size, np.complex128)
    for i in range(len(vectors)):
        r = vectors[i]
        raw, norm = 0j, forgetting
        for a in range(size):
            total = 0j
            for b in range(size):
                total += P[a, b] * r[b]
            u[a] = total
            raw += w[a].conjugate() * r[a]
            norm += (r[a].conjugate() * total).real
        estimates[i], reference = guard_step(guard, raw, known[i, 0])
        if alarmed(guard):
            return i + 1
        for a in range(size):
            k = u[a] * (1 / norm)
            w[a] += k * (reference - raw).conjugate()
            for b in range(a):
                P[a, b] = (P[a, b] - k * u[b].conjugate()) * (1 / forgetting)
                P[b, a] = P[a, b].conjugate()
            P[a, a] = (P[a, a] - k * u[a].conjugate()).real / forgetting
    return len(vectors)
