"""The reduced-rank MMSE bound."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.guard import likeliest_symbol
from receiver.detectors.core.ranked import RankedDetector
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import inner, squared
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import FIXED, SUFFICIENT
from receiver.rank.settings import GrowingRankSettings
from receiver.settings import setting
from receiver.signals.cdma.bounds.mmse import Mmse, MmseSettings, filter_output, reference_symbol
from receiver.signals.cdma.emulator.wiener import signal_columns


class MmseEigenSettings(GrowingRankSettings, MmseSettings):
    ordering: Literal["cross-spectral", "principal"] = setting(
        "cross-spectral", "Keep the eigenvectors that lower the error most, or the strongest", live=True
    )
    basis_every: int = setting(
        32,
        "Symbols that share one set of eigenvectors; 1 is exact",
        unit="symbols",
        live=True,
        ge=1,
        le=10**6,
    )


class Basis(NamedTuple):
    """At most `top_rank` eigenvectors as rows, best first; and the trace of R."""

    vectors: np.ndarray
    energy: float


class MmseEigen(RankedDetector, Mmse):
    """The best filter on D eigenvectors V of the true covariance R, for the wanted signature s.

        w = V (V^H R V)^-1 V^H s

    As V diagonalises R, that is the `mmse` filter projected on V, and at full rank it is `mmse` itself.
    With nothing fitted to the data, a priori, a posteriori and left-out errors are all the same. It costs
    what `mmse` does, and an eigendecomposition once in `basis_every` symbols.

    Source: the reduced-rank yardstick of the paper's section VII.
    """

    Settings = MmseEigenSettings
    default_rule = "sufficient"
    refused_rules: ClassVar = {"stopping": "its columns are eigenvectors, so each one is wholly new"}

    _basis: Basis
    _basis_symbol = -1

    def reveal(self, channel: Any, symbol: int) -> None:
        if channel is not self._channel:
            self._basis_symbol = -1
        super().reveal(channel, symbol)

    def retune(self, previous: Any) -> None:
        self._basis_symbol = -1

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        filters, done = self._filters(len(batch.vectors)), 0
        while done < len(filters):
            every, symbol = self.settings.basis_every, self._basis_middle()
            if symbol != self._basis_symbol:
                self._basis, self._basis_symbol = self._eigenvectors(symbol), symbol
            vectors = self._take(min(every - self._symbol % every, len(filters) - done))
            _project(self._basis, filters, vectors, done, batch.known, batch.estimates, self.guard, port)
            done += len(vectors)
        return done

    def _next_filter(self) -> np.ndarray:
        symbol, full = self._basis_middle(), super()._next_filter()
        if self.rank == len(full):
            return full
        basis = (self._basis if symbol == self._basis_symbol else self._eigenvectors(symbol)).vectors
        return basis[: self.rank].T @ (basis[: self.rank].conj() @ full)

    def _basis_middle(self) -> int:
        every = self.settings.basis_every
        return self._symbol // every * every + every // 2

    def _eigenvectors(self, symbol: int) -> Basis:
        """Those of the noise alone add nothing, and are left out."""
        assert self._channel is not None
        rows = signal_columns(self._channel, self._columns, symbol)
        if len(rows) < rows.shape[1]:
            powers, mixes = np.linalg.eigh(rows.conj() @ rows.T)
            kept = powers > 1e-13 * powers[-1]
            powers, vectors = powers[kept], mixes[:, kept].T @ rows / np.sqrt(powers[kept, None])
        else:
            powers, columns = np.linalg.eigh(rows.T @ rows.conj())
            vectors = columns.T
        merit = powers
        if self.settings.ordering == "cross-spectral":
            merit = np.abs(vectors.conj() @ rows[-1]) ** 2 / (powers + self._channel.noise_power)
        energy = float(powers.sum()) + self._channel.noise_power * rows.shape[1]
        return Basis(np.ascontiguousarray(vectors[np.argsort(-merit)[: self.top_rank]]), energy)


@kernel
def _project(
    basis: Basis,
    filters: np.ndarray,
    vectors: np.ndarray,
    first: int,
    known: np.ndarray,
    estimates: np.ndarray,
    guard: np.ndarray,
    port: RankPort,
) -> None:
    """`vectors` are the rows from `first` on of the batch that the other arrays cover."""
    length = vectors.shape[1]
    outputs = np.empty(port.top, np.complex128)
    for i in range(first, first + len(vectors)):
        vector, output = vectors[i - first], 0j
        for d in range(port.top):
            if d == length - 1:
                output = filter_output(filters[i], vector)
            elif d < len(basis.vectors):
                column = basis.vectors[d]
                output += inner(filters[i], column, length) * filter_output(column, vector)
            outputs[d] = output
        estimates[i] = outputs[rank_in_use(port, i) - 1]
        reference = reference_symbol(guard, estimates[i], known[i, 0])
        if port.rule == SUFFICIENT:
            reference = likeliest_symbol(guard, output, known[i, 0])
        if port.rule != FIXED and output != 0:
            # Judge the vector as if it had the expected energy, so that no input gain changes the rank.
            unit = vector / abs(output)
            scale = np.sqrt(basis.energy / filter_output(unit, unit).real) / abs(output)
            for d in range(port.top):
                port.evidence[i, d] = squared(reference - scale * outputs[d])
        submit_evidence(port, i)
