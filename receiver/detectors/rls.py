"""Full-rank recursive least squares.

k = P r / (forgetting + r^H P r);  P <- (P - k r^H P) / forgetting;  w <- w + k (d - w^H r)*
"""

import numpy as np

from receiver.compiled import aligned_zeros, kernel
from receiver.detectors.base import Batch, Detector
from receiver.detectors.factor import (
    BLOCK,
    INNOVATIONS,
    absorb,
    back_substitute,
    correct_block,
    new_factor,
    span_of,
)
from receiver.detectors.guard import alarmed, guard_step
from receiver.detectors.settings import LeastSquaresSettings
from receiver.simd import LANES, fma, fnma, lane, load, padded, running_total, splat, store


class Rls(Detector):
    Settings = LeastSquaresSettings

    def reset(self) -> None:
        self._factor = new_factor(self.link.vector_length, self.settings.loading)
        # Blocks of coefficients on the innovations, and as many again for their running sums.
        self._coefficients = aligned_zeros((2, padded(self.link.vector_length) // LANES, 2, LANES))

    def filter(self) -> np.ndarray:
        blocks = self._coefficients[0]
        values = (blocks[:, 0] + 1j * blocks[:, 1]).ravel()[: self.link.vector_length]
        back_substitute(self._factor, values)
        return values.conj()

    def run(self, batch: Batch) -> int:
        state = self.guard, self._factor, self._coefficients
        return _run(batch.vectors, batch.known, batch.estimates, *state, self.settings.forgetting)


@kernel
def _run(
    vectors: np.ndarray,
    known: np.ndarray,
    estimates: np.ndarray,
    guard: np.ndarray,
    factor: np.ndarray,
    coefficients: np.ndarray,
    forgetting: float,
) -> int:
    span = span_of(factor)
    for i in range(len(vectors)):
        absorb(factor, vectors, i, forgetting)
        raw = 0j
        for at in range(0, span, BLOCK):
            z_real, z_imag = load(factor, INNOVATIONS + at), load(factor, INNOVATIONS + at + LANES)
            c_real, c_imag = load(coefficients, at), load(coefficients, at + LANES)
            real = running_total(fnma(z_imag, c_imag, z_real * c_real))
            imag = running_total(fma(z_imag, c_real, z_real * c_imag))
            store(coefficients, span + at, real + splat(raw.real))
            store(coefficients, span + at + LANES, imag + splat(raw.imag))
            raw += complex(lane(real, LANES - 1), lane(imag, LANES - 1))
        estimates[i], reference = guard_step(guard, raw, known[i, 0])
        if alarmed(guard):
            return i + 1
        for at in range(0, span, BLOCK):
            gain = load(factor, INNOVATIONS + span + at), load(factor, INNOVATIONS + span + at + LANES)
            real = splat(reference.real) - load(coefficients, span + at)
            imag = splat(reference.imag) - load(coefficients, span + at + LANES)
            correct_block(coefficients, at, gain, real, imag)
    return len(vectors)
