"""Widely linear least squares, fitted again for each of the 16 symbols that the next 32 chips may be.

X holds those chips' vectors as real rows, and c_m is the code of symbol m:

    R <- forgetting^32 R + X^T X,   p_m = forgetting^32 p + X^T c_m,
    m = argmax p_m^T R^-1 p_m,   w = R^-1 p_m

So the symbol is the one that leaves the least error. As R already holds X, an interferer is nulled in the
symbol in which it appears, where a filter from the past would decide wrongly and then learn from its mistake.
At such a symbol most of the past is also dropped, so that the filter is free to move.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.settings import DetectorSettings
from receiver.kernels.compiling import kernel
from receiver.settings import setting
from receiver.signals.ieee802154.standard import CHIPS, CODES, HEADER, HEADER_SYMBOLS
from receiver.signals.ieee802154.tracking import (
    CLEAN,
    END,
    NEXT,
    NOISY,
    SWAMPED,
    Walk,
    advance,
    calm_before,
    look,
)

# Added to R's diagonal, as a share of its mean: the vectors are in single precision.
_LOADING = 1e-6
# While no symbol is in doubt, the filter is solved again after so many, or this share of its memory.
_SOLVE_EVERY, _STALENESS = 8, 0.25
# When interference comes or goes, the past would hold the filter back. Only so much of it is kept.
_CHIPS_KEPT_PER_WEIGHT = 2.0


class RefitSettings(DetectorSettings):
    forgetting: float = setting(0.999, "Weight of the past at each chip", live=True, ge=0.5, le=1)


class Refit(Detector):
    """`walk` detects a frame. Through `process` it fits least squares to the known chips, once a batch."""

    Settings = RefitSettings
    tries_matched_filter = True

    def reset(self) -> None:
        size = self.link.vector_length
        self._covariance, self._cross = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)

    def filter(self) -> np.ndarray:
        size = len(self._cross)
        loading = _LOADING * self._covariance.trace().real / size + 1e-60
        return np.linalg.solve(self._covariance + loading * np.eye(size), self._cross)

    def run(self, batch: Batch) -> int:
        known, forgetting = batch.known[:, 0], self.settings.forgetting
        batch.estimates[:] = batch.vectors @ self.filter().conj()
        weighted = batch.vectors.T * (forgetting ** np.arange(len(known))[::-1] * (known != 0))
        self._covariance = forgetting ** len(known) * self._covariance + weighted @ batch.vectors.conj()
        self._cross = forgetting ** len(known) * self._cross + weighted @ known.conj()
        return len(known)

    def walk(self, walk: Walk, widely_linear: bool) -> None:
        """Detect a whole frame, from nothing."""
        size = 2 * walk.vectors.shape[1]
        fit = Fit(
            covariance=np.zeros((size, size)),
            cross=np.zeros(size),
            rows=np.empty((CHIPS, size)),
            factor=np.empty((size, size)),
            trials=np.empty((size, len(CODES))),
            weights=np.zeros(size // 2, np.complex128),
        )
        _walk(walk, fit, self.settings.forgetting**CHIPS, widely_linear)


class Fit(NamedTuple):
    """R in its upper triangle, p, X, the U of R = U^T U, each U^-T p_m as a column, and w as complex taps."""

    covariance: np.ndarray
    cross: np.ndarray
    rows: np.ndarray
    factor: np.ndarray
    trials: np.ndarray
    weights: np.ndarray


@kernel
def _take_in(fit: Fit, walk: Walk, s: int, kept: float) -> None:
    """Make symbol `s` X, and add it to R."""
    rows, size = fit.rows, len(fit.cross)
    for k in range(CHIPS):
        for i in range(size // 2):
            value = walk.vectors[s * CHIPS + k, i] * walk.turns[s]
            rows[k, 2 * i], rows[k, 2 * i + 1] = value.real, value.imag
    for i in range(size):
        fit.cross[i] *= kept
        for j in range(np.uint64(i // 4 * 4), np.uint64(size)):
            total = kept * fit.covariance[i, j]
            for k in range(CHIPS):
                total += rows[k, i] * rows[k, j]
            fit.covariance[i, j] = total


@kernel
def _add_code(fit: Fit, symbol: int) -> None:
    for k in range(CHIPS):
        for i in range(len(fit.cross)):
            fit.cross[i] += CODES[symbol, k] * fit.rows[k, i]


@kernel
def _solve(fit: Fit, widely_linear: bool, undecided: np.bool_) -> int:
    """Solve for the weights. If X's code is `undecided` and not yet in p, choose it and return its symbol.

    The system is real, and all 16 right sides ride on its elimination, so the shared solver would be slower.
    """
    covariance, factor, trials, size = fit.covariance, fit.factor, fit.trials, len(fit.cross)
    loading = 1e-60
    for i in range(size):
        loading += _LOADING / size * covariance[i, i]
        for j in range(size):
            factor[i, j] = covariance[i, j]
        for m in range(len(CODES)):
            trials[i, m] = fit.cross[i]
            if undecided:
                for k in range(CHIPS):
                    trials[i, m] += fit.rows[k, i] * CODES[m, k]
    if not widely_linear:
        # A linear filter must also cancel the imaginary part: R gains that of the vectors turned by j.
        for i in range(size):
            for j in range(i, size):
                turned = covariance[min(i ^ 1, j ^ 1), max(i ^ 1, j ^ 1)]
                factor[i, j] += -turned if (i ^ j) & 1 else turned
    for i in range(size):
        scale = 1 / math.sqrt(max(factor[i, i] + loading, loading))
        for j in range(np.uint64(i + 1), np.uint64(size)):
            factor[i, j] *= scale
        factor[i, i] = scale
        for m in range(len(CODES)):
            trials[i, m] *= scale
        for below in range(i + 1, size):
            share = factor[i, below]
            for j in range(np.uint64(below), np.uint64(size)):
                factor[below, j] -= share * factor[i, j]
            for m in range(len(CODES)):
                trials[below, m] -= share * trials[i, m]
    symbol, most = 0, -1.0
    for m in range(len(CODES)):
        explained = 0.0
        for i in range(size):
            explained += trials[i, m] * trials[i, m]
        if explained > most:
            symbol, most = m, explained
    weights = fit.weights.view(np.float64)
    for i in range(size - 1, -1, -1):
        rest = trials[i, symbol]
        for j in range(np.uint64(i + 1), np.uint64(size)):
            rest -= factor[i, j] * weights[j]
        weights[i] = rest * factor[i, i]
    return symbol


@kernel
def _walk(walk: Walk, fit: Fit, kept: float, widely_linear: bool) -> None:
    unsolved, memory = 0, 0.0
    for s in range(HEADER_SYMBOLS):
        memory = math.sqrt(kept) * memory + CHIPS
        _take_in(fit, walk, s, math.sqrt(kept))
        _add_code(fit, HEADER[s])
    _solve(fit, widely_linear, np.bool_(False))
    while walk.state[NEXT] < walk.state[END]:
        s, outcome = int(walk.state[NEXT]), look(walk, fit.weights)
        calm = calm_before(walk) if outcome == SWAMPED else 0
        if calm:
            memory = float(calm * CHIPS)
        for age in range(calm):
            # The first of these keeps none of the past.
            _take_in(fit, walk, s - calm + age, min(age, 1.0))
            _add_code(fit, walk.symbols[s - calm + age])
        if outcome != CLEAN:
            share = (
                min(kept, _CHIPS_KEPT_PER_WEIGHT * len(fit.cross) / memory) if outcome == SWAMPED else kept
            )
            memory = share * memory + CHIPS
            _take_in(fit, walk, s, share)
            unsolved += 1
            if outcome != NOISY or unsolved >= min(_SOLVE_EVERY, _STALENESS / max(1 - kept, 1e-9)):
                _solve(fit, widely_linear, np.bool_(True))
                look(walk, fit.weights)
                unsolved = 0
            _add_code(fit, walk.symbols[s])
        advance(walk)
