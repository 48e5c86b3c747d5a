"""Widrow's noise canceller: takes out of one antenna whatever a filter on the reference antennas predicts."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from receiver.errors import InputError
from receiver.stages.clean import frames
from receiver.stages.clean.findings import Findings
from receiver.stages.clean.intake import Intake
from receiver.stages.clean.settings import CleanSettings
from receiver.stream import StreamInfo

# Each reference has up to this many taps either way of the centre, and all together up to the second number.
_REACH, _MOST_TAPS = 24, 100
# The wanted signal is noise to the fit, so the fit needs a long memory. It also takes in the blocks ahead.
_FORGETTING, _BLOCKS_AHEAD = 0.999, 12
# A tap is used if it lowers the error by this many times what chance would.
_SIGNIFICANT = 5.0
# The paths have changed if a block's own filter is better by this many times chance, so many blocks in a row.
_CHANGED, _CHANGED_BLOCKS = 6.0, 4


class Canceller:
    """Least squares, with as few taps as serve. It stands in for the `Cascade`, and `lag` is its delay."""

    def __init__(self, info: StreamInfo, settings: CleanSettings) -> None:
        references = list(dict.fromkeys(settings.reference))
        if (
            not all(0 <= antenna < info.channels for antenna in references)
            or len(references) == info.channels
        ):
            raise InputError(
                "clean setting reference must list some, but not all, of the antennas 0 to "
                f"{info.channels - 1}, "
                f"not {','.join(map(str, settings.reference))}"
                + "; it needs two antennas or more"
                * (info.channels == 1)
            )
        self.main = next(antenna for antenna in range(info.channels) if antenna not in references)
        self._rows, self._reach = (
            [self.main, *references],
            min(_REACH, (_MOST_TAPS // len(references) - 1) // 2),
        )
        # An offset that the taps cover may be a path's, and the main antenna keeps its time.
        self.intake, self.findings = Intake(info, max(self._reach // 2, 1)), Findings()
        self._margins = frames.Margins(frames.SILENCE)
        self.block, self.lag = self.intake.block, _BLOCKS_AHEAD * self.intake.block + self._margins.margin
        # The references' taps, from the centre outwards, and last the main antenna's sample.
        lags = sorted(range(2 * self._reach + 1), key=lambda lag: abs(lag - self._reach))
        rows = len(self._rows)
        self._order = np.array(
            [*(lag * rows + row for lag in lags for row in range(1, rows)), self._reach * rows]
        )
        self._gram, self._snapshots = np.zeros((len(self._order),) * 2, complex), 0.0
        self._queue: list[tuple[np.ndarray, np.ndarray]] = []
        self._misfits = 0
        self.weights = np.eye(info.channels, dtype=complex)[self.main]

    def process(self, samples: np.ndarray, first: int, count: int) -> np.ndarray:
        """(block, J) complex64 in, as for `Intake.admit`; (1, block) out."""
        block = self._margins.around(self.intake.admit(samples, first, count)[self._rows])
        gram = self._gram_of(block)
        self._gram, self._snapshots = _FORGETTING * self._gram + gram, _FORGETTING * self._snapshots + count
        self._queue.append((block, gram))
        if len(self._queue) <= _BLOCKS_AHEAD:
            return np.zeros((1, self.block), block.dtype)
        block, gram = self._queue.pop(0)
        taps = self._taps(gram)
        output = self._margins.inside(block)[0].astype(complex)
        before = float(np.vdot(output, output).real)
        for tap, place in zip(taps, self._order, strict=False):
            lag, row = divmod(place, len(self._rows))
            start = self._margins.margin + self._reach - lag
            output -= tap * block[row, start : start + self.block]
        self.weights[self._rows[1:]] = -np.pad(taps, (0, len(self._rows)))[: len(self._rows) - 1].conj()
        self.findings.count(
            {"cancelling"} if len(taps) else set(), before, float(np.vdot(output, output).real)
        )
        return (output if np.iscomplexobj(block) else output.real).astype(block.dtype)[None]

    def forget_samples(self) -> None:
        self._margins.forget()
        self._queue = []

    def _taps(self, own: np.ndarray) -> np.ndarray:
        """For the block with this Gram matrix. They come from the long memory unless that no longer fits."""
        steady, fresh = _fit(self._gram, self._snapshots), _fit(own, self.block)
        chance = (len(fresh) + 1) / self.block
        if _error(own, steady) <= _error(own, fresh) * (1 + _CHANGED * chance):
            self._misfits = max(self._misfits - 1, 0)
            return steady
        self._misfits += 1
        if self._misfits >= _CHANGED_BLOCKS:
            self._gram, self._misfits = own + sum(gram for _, gram in self._queue), 0
            self._snapshots = float(self.block * (1 + len(self._queue)))
        return fresh

    def _gram_of(self, block: np.ndarray) -> np.ndarray:
        """The sum of v v^H over the block, where v holds the taps in their order.

        Most of it is shifted copies.
        """
        x, lags, rows = block.astype(complex), 2 * self._reach + 1, len(block)
        start = self._margins.margin + self._reach
        end, adjoint = start + self.block, x.conj().T.copy()
        gram = np.empty((lags, rows, lags, rows), complex)
        for lag in range(lags):
            gram[0, :, lag] = x[:, start:end] @ adjoint[start - lag : end - lag]
            gram[lag, :, 0] = gram[0, :, lag].conj().T
        come, go = (x[:, edge - lags + 1 : edge][:, ::-1].T for edge in (start, end))
        change = come[:, :, None, None] * come.conj() - go[:, :, None, None] * go.conj()
        for lag in range(1, lags):
            gram[lag, :, 1:] = gram[lag - 1, :, :-1] + change[lag - 1]
        return gram.reshape(lags * rows, -1)[np.ix_(self._order, self._order)]


def _fit(gram: np.ndarray, snapshots: float) -> np.ndarray:
    """The taps.

    One Cholesky factor gives the error of every shorter filter, and the best of those is taken.
    """
    loading = 1e-10 * gram.diagonal().real + 1e-13 * gram.diagonal().real.max() + 1e-200
    factor, failed = lapack.zpotrf(gram + np.diag(loading), lower=True)
    if failed:
        return np.zeros(0, complex)
    errors = np.cumsum(abs(factor[-1, ::-1]) ** 2)[::-1]
    count = int(np.argmin(np.log(errors) + _SIGNIFICANT * np.arange(len(errors)) / max(snapshots, 1)))
    return (
        solve_triangular(factor[:count, :count], factor[-1, :count], trans="T", lower=True)
        if count
        else np.zeros(0, complex)
    )


def _error(gram: np.ndarray, taps: np.ndarray) -> float:
    whole = np.zeros(len(gram), complex)
    whole[: len(taps)], whole[-1] = -taps, 1
    return float((whole @ gram @ whole.conj()).real)
