"""RLS as a loop in NumPy, one symbol at a time: the yardstick of the detectors' speed."""

import math
from functools import partial

import numpy as np

from apps.bench.timing import Job
from apps.bench.workloads import SEED, vector_stream
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator

_LEVEL = math.sqrt(0.5)
_PIECE_VALUES = 1 << 21


def _decide(x: complex) -> complex:
    return complex(math.copysign(_LEVEL, x.real), math.copysign(_LEVEL, x.imag))


class TextbookRls:
    """The equations as a competent user types them, for QPSK."""

    def __init__(self, length: int, forgetting: float = 0.998, loading: float = 1.0) -> None:
        self.inverse = np.eye(length, dtype=np.complex128) / loading
        self.weights = np.zeros(length, np.complex128)
        self.forgetting = forgetting

    def process(self, vectors: np.ndarray, known: np.ndarray) -> np.ndarray:
        """(n, JM) complex128 vectors and the wanted user's (n,) known symbols in; (n,) estimates out."""
        P, w, forgetting = self.inverse, self.weights, self.forgetting
        x = np.empty(len(vectors), np.complex128)
        for i, r in enumerate(vectors):
            x[i] = estimate = np.vdot(w, r)
            d = known[i] or _decide(estimate)
            u = P @ r
            k = u / (forgetting + np.vdot(r, u).real)
            w = w + k * np.conj(d - estimate)
            P = (P - np.outer(k, r.conj() @ P)) / forgetting
        self.inverse, self.weights = P, w
        return x


class TunedRls(TextbookRls):
    """The same in place, with the outer product in BLAS and the forgetting kept as a scale on P."""

    def process(self, vectors: np.ndarray, known: np.ndarray) -> np.ndarray:
        P, w, forgetting, scale = self.inverse, self.weights, self.forgetting, 1.0
        u, k, u_conjugate, outer = np.empty_like(w), np.empty_like(w), np.empty_like(w), np.empty_like(P)
        column, row = k[:, None], u_conjugate[None, :]
        x = []
        for r, d in zip(vectors, known.tolist(), strict=True):
            x.append(estimate := complex(np.vdot(w, r)))
            np.dot(P, r, out=u)
            np.multiply(u, scale / (forgetting + scale * np.vdot(r, u).real), out=k)
            np.conjugate(u, out=u_conjugate)
            P -= np.dot(column, row, out=outer)
            w += k * ((d or _decide(estimate)) - estimate).conjugate()
            scale /= forgetting
        P *= scale
        return np.array(x)


def looping(kind: type[TextbookRls], scenario: Scenario) -> Job:
    """Each piece starts a new filter, untimed: left to run, the tuned recursion overflows."""
    emulator = Emulator(scenario, SEED)
    length = emulator.link.vector_length

    def run(loop: TextbookRls, vectors: np.ndarray, known: np.ndarray) -> int:
        return len(loop.process(vectors, known))

    for batch in vector_stream(emulator, max(16, min(scenario.frame_symbols, _PIECE_VALUES // length**2))):
        yield partial(run, kind(length), batch.vectors.astype(np.complex128), batch.known[:, 0])
