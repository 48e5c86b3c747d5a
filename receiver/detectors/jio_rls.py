"""Joint iterative optimisation of a projection T and a reduced-rank filter w, by recursive least squares.

rb = T^H r;  x = w^H rb;  T <- T + k (d* t^H - rb^H);  then one RLS step on w
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from receiver.compiled import aligned_zeros
from receiver.detectors.base import Batch
from receiver.detectors.factor import back_substitute, new_factor
from receiver.detectors.jio_rls_kernel import Filters, Recursion, run_jio_rls
from receiver.detectors.ranked import RankedDetector
from receiver.detectors.settings import LeastSquaresSettings
from receiver.rank.port import RankPort
from receiver.rank.settings import RankSettings
from receiver.settings import setting
from receiver.simd import LANES, padded


class JioRlsSettings(RankSettings, LeastSquaresSettings):
    form: Literal["normalised", "printed"] = setting(
        "normalised", "The projection's target: w / |w|^2, or the paper's recursion on averaged w w^H"
    )
    reproject: bool | None = setting(
        None, "Project again with the new projection before adapting w; none does so unless printed"
    )
    start: Literal["identity", "code", "correlation"] = setting(
        "correlation", "The first projection: [I; 0], the code at each delay, or built from p alone"
    )
    average_loading: float = setting(
        1.0, "Printed form: starting diagonal of the average of w w^H", ge=1e-6, le=1e6
    )
    weight_loading: float = setting(5.0, "Starting diagonal of the reduced-rank covariance", ge=1e-6, le=1e6)


class JioRls(RankedDetector):
    Settings = JioRlsSettings

    def reset(self) -> None:
        self._factor = new_factor(self.link.vector_length, self.settings.loading)
        self._symbols = 0
        self._build(self._first_projection(), self.settings.weight_loading, self.settings.average_loading)

    def retune(self, previous: Any) -> None:
        if self._ranks == self._filter_ranks():
            return
        # Fold the whole filter into the first column, so that the output carries on as it was.
        columns = self._first_projection() * self.settings.forgetting**self._symbols / (1 + self._symbols)
        columns[:, 0] = self._columns(-1) @ self._filters.weights[-1].conj()
        memory = 1 + min(self._symbols, 1 / max(1 - self.settings.forgetting, 1e-6))
        self._build(columns, memory, memory)

    def filter(self) -> np.ndarray:
        index = self._ranks.index(self.rank) if self.rank in self._ranks else 0
        values = self._columns(index)[:, : self.rank] @ self._filters.weights[index, : self.rank].conj()
        back_substitute(self._factor, values)
        return values.conj()

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        settings = self.settings
        printed = settings.form == "printed"
        reproject = not printed if settings.reproject is None else settings.reproject
        recursion = Recursion(settings.forgetting, printed, reproject, self._symbols)
        state = self.guard, self._factor, self._filters
        done = run_jio_rls(batch.vectors, batch.known, batch.estimates, *state, recursion, port)
        self._symbols += done
        return done

    def _filter_ranks(self) -> list[int]:
        return list(range(self.lowest_rank if self.rule == "multiple" else self.top_rank, self.top_rank + 1))

    def _first_projection(self) -> np.ndarray:
        """conj(T), (JM, top rank). At the start the innovations are the samples themselves."""
        link = self.link
        columns = np.eye(link.vector_length, self.top_rank, dtype=np.complex128)
        if self.settings.start == "code":
            for column in range(min(self.top_rank, link.antennas * link.delay_span)):
                delay, antenna = divmod(column, link.antennas)
                first = antenna * link.window + delay
                columns[:, column] = 0
                columns[first : first + link.gain, column] = link.codes[0].conj()
        elif self.settings.start == "correlation":
            columns[:, 0] = 0
        return columns

    def _build(self, columns: np.ndarray, loading: float, average_loading: float) -> None:
        """Start a filter of each rank from the leading `columns`, with w = [1, 0, ...]."""
        self._ranks = self._filter_ranks()
        count, (length, top) = len(self._ranks), columns.shape
        projections = aligned_zeros((count, padded(top) // LANES, length, 2, LANES))
        for index, rank in enumerate(self._ranks):
            kept = np.pad(columns[:, :rank], ((0, 0), (0, padded(top) - rank)))
            groups = kept.reshape(length, -1, LANES).swapaxes(0, 1)
            projections[index] = np.stack([groups.real, groups.imag], axis=2)
        weights = np.zeros((count, top), np.complex128)
        weights[:, 0] = 1
        inverses = aligned_zeros((2, count, len(new_factor(top, 1.0))))
        inverses[0], inverses[1] = new_factor(top, loading), new_factor(top, average_loading)
        self._filters = Filters(projections, weights, inverses[0], inverses[1])

    def _columns(self, index: int) -> np.ndarray:
        """One filter's projection as (JM, rank) coefficients on the innovations."""
        groups = self._filters.projections[index]
        columns = (groups[:, :, 0] + 1j * groups[:, :, 1]).swapaxes(0, 1)
        return columns.reshape(len(columns), -1)[:, : self._ranks[-1]]
