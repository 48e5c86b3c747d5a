"""The gradient form of the joint design."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.guard import alarmed, guard_step, likeliest_symbol
from receiver.detectors.core.ranked import RankedDetector
from receiver.detectors.solvers.code_span import delayed_codes
from receiver.detectors.solvers.gradient import GradientSettings, new_mean_energy, step_energy
from receiver.detectors.solvers.vectors import add_scaled, copy_scaled, dot, energy, put_vector
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import squared
from receiver.kernels.split_complex import block_zeros, from_blocks, to_blocks
from receiver.limits import check_range
from receiver.rank.port import RankPort, rank_in_use, submit_evidence
from receiver.rank.selector import EXTENDED, FIXED, MULTIPLE, STOPPING, SUFFICIENT, RankSelector
from receiver.rank.settings import SufficientRankSettings
from receiver.settings import setting

_MOST_ENTRIES = 1 << 23
_DRIFT = 2.0
_SEPARATE = ("multiple", "sufficient")


class JioLmsSettings(SufficientRankSettings, GradientSettings):
    step: float = setting(0.3, "Share of each error that the update removes", live=True, gt=0, lt=2)
    start: Literal["code", "identity"] = setting(
        "code", "First projection: the code at the earliest delays, or the paper's [I; 0]"
    )


class Bank(NamedTuple):
    """One filter of the top rank or, for the rules that compare separate filters, one of each rank.

    Filter f owns the rows from `edges[f]` to `edges[f + 1]` of `columns`, the stack of T, and of `weights`.
    """

    columns: np.ndarray
    weights: np.ndarray
    edges: np.ndarray
    mean_energy: np.ndarray


class JioLms(RankedDetector):
    """A normalised gradient step on the projection T and on the filter w.

    With rb = T^H r, and the error e = d - w^H rb against the known symbol or the decision d:

        T += mu conj(e) r w^H        w += mu conj(e) rb        mu = step / (|r|^2 |w|^2 + |rb|^2)

    Only the product T w matters, so |w| is put back to 1 whenever it drifts. A symbol costs 8 JM D real
    multiply-adds.

    Source: these are the gradients of the cost in the paper's section IV. The normalisation is ours.
    """

    Settings = JioLmsSettings
    default_rule = "sufficient"

    def reset(self) -> None:
        self._bank = self._new_bank(None, new_mean_energy())

    def retune(self, previous: Any) -> None:
        if np.diff(self._bank.edges).tolist() != self._ranks():
            self._bank = self._new_bank(self._product(*self._bank.edges[-2:]), self._bank.mean_energy)

    def filter(self) -> np.ndarray:
        first = self._bank.edges[self.rank - self.lowest_rank if self.rule in _SEPARATE else 0]
        return self._product(first, first + self.rank)

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        work = block_zeros(1 + self.top_rank, self.link.vector_length)
        return _run(
            batch.vectors, batch.known, batch.estimates, self.guard, port,
            self._bank, work, self.settings.step, self.settings.forgetting,
        )  # fmt: skip

    def _check_settings(self, settings: Any) -> None:
        super()._check_settings(settings)
        if (rule := self._rule_of(settings)) in _SEPARATE:
            lowest, top = settings.rank_range(self.rank_ceiling())
            entries = sum(range(lowest, top + 1)) * self.link.vector_length
            check_range(f"with the {rule} rule, JM times the sum of the ranks", entries, _MOST_ENTRIES)

    def _needs_more(self, selector: RankSelector) -> bool:
        """One column can hold any filter."""
        return False

    def _ranks(self) -> list[int]:
        return list(range(self.lowest_rank if self.rule in _SEPARATE else self.top_rank, self.top_rank + 1))

    def _product(self, first: int, end: int) -> np.ndarray:
        return self._bank.weights[first:end] @ from_blocks(
            self._bank.columns[first:end], self.link.vector_length
        )

    def _new_bank(self, learnt: np.ndarray | None, mean_energy: np.ndarray) -> Bank:
        """Filters with w = (1, 0, ...), whose first column is `learnt` if that is given."""
        link = self.link
        start = np.eye(self.top_rank, link.vector_length, dtype=np.complex128)
        if self.settings.start == "code":
            start[0], codes = 0.0, delayed_codes(link)
            for finger, column in enumerate(start[1 : 1 + link.antennas * link.delay_span]):
                column[:] = 0.0
                column.reshape(link.antennas, -1)[finger % link.antennas] = codes[finger // link.antennas]
        if learnt is not None:
            start[0] = learnt
        edges = np.cumsum([0, *self._ranks()], dtype=np.int64)
        weights = np.zeros(edges[-1], np.complex128)
        weights[edges[:-1]] = 1.0
        return Bank(
            to_blocks(np.concatenate([start[:rank] for rank in self._ranks()])), weights, edges, mean_energy
        )


@kernel
def _output(bank: Bank, reduced: np.ndarray, port: RankPort, rank: int) -> complex:
    first = bank.edges[rank - port.lowest if port.rule in (MULTIPLE, SUFFICIENT) else 0]
    output = 0j
    for d in range(first, first + rank):
        output += bank.weights[d].conjugate() * reduced[d]
    return output


@kernel
def _adapt(
    bank: Bank, first: int, end: int, work: np.ndarray, reduced: np.ndarray,
    reference: complex, step: float, input_energy: float, limited_energy: float,
) -> None:  # fmt: skip
    """One step of one filter, on r = work[0]. `reduced` becomes the new T^H r."""
    T, w = bank.columns, bank.weights
    error, weight_energy, reduced_energy = reference, 0.0, 0.0
    for d in range(first, end):
        error -= w[d].conjugate() * reduced[d]
        weight_energy += squared(w[d])
        reduced_energy += squared(reduced[d])
    push = error.conjugate() * (step / (limited_energy * weight_energy + reduced_energy))
    for d in range(first, end):
        change = push * w[d].conjugate()
        add_scaled(T, d, change, work, 0)
        w[d] += push * reduced[d]
        reduced[d] += change.conjugate() * input_energy
    if not 1.0 / _DRIFT < weight_energy < _DRIFT:
        scale = math.sqrt(weight_energy)
        for d in range(first, end):
            copy_scaled(T, d, scale, T, d)
            w[d] *= 1.0 / scale
            reduced[d] *= scale


@kernel
def _novelty(columns: np.ndarray, work: np.ndarray, d: int) -> float:
    """One step of Gram-Schmidt, on an orthonormal basis of the earlier columns in work[1 : d + 1]."""
    copy_scaled(work, d + 1, 1.0, columns, d)
    for earlier in range(1, d + 1):
        add_scaled(work, d + 1, -dot(work, earlier, work, d + 1), work, earlier)
    whole, new = energy(columns, d), energy(work, d + 1)
    independent = new > 1e-20 * whole
    copy_scaled(work, d + 1, 1.0 / math.sqrt(new) if independent else 0.0, work, d + 1)
    return math.sqrt(new / whole) if independent else 0.0


@kernel
def _run(
    vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray, guard: np.ndarray, port: RankPort,
    bank: Bank, work: np.ndarray, step: float, forgetting: float,
) -> int:  # fmt: skip
    reduced = np.empty_like(bank.weights)
    for i in range(len(vectors)):
        put_vector(work, 0, vectors, i)
        for d in range(len(reduced)):
            reduced[d] = dot(bank.columns, d, work, 0)
        estimates[i], reference = guard_step(
            guard, _output(bank, reduced, port, rank_in_use(port, i)), known[i, 0]
        )
        if alarmed(guard):
            return i + 1
        input_energy = energy(work, 0)
        limited_energy = step_energy(bank.mean_energy, input_energy, forgetting)
        after_update = port.rule == EXTENDED or port.rule == MULTIPLE
        if port.rule != FIXED and port.rule != STOPPING and not after_update:
            symbol = reference
            if port.rule == SUFFICIENT:
                symbol = likeliest_symbol(guard, _output(bank, reduced, port, port.top), known[i, 0])
            for rank in range(port.lowest, port.top + 1):
                port.evidence[i, rank - 1] = squared(symbol - _output(bank, reduced, port, rank))
        for f in range(len(bank.edges) - 1):
            _adapt(
                bank,
                bank.edges[f],
                bank.edges[f + 1],
                work,
                reduced,
                reference,
                step,
                input_energy,
                limited_energy,
            )
        if after_update:
            for rank in range(port.lowest, port.top + 1):
                port.evidence[i, rank - 1] = squared(reference - _output(bank, reduced, port, rank))
        elif port.rule == STOPPING:
            for d in range(port.top):
                port.evidence[i, d] = _novelty(bank.columns, work, d)
        submit_evidence(port, i)
    return len(vectors)
