"""Blind front filters that give the search a few symbol-rate streams for each delay.

Neither kind looks at the training, so matching their outputs against it remains a fair test.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from receiver.signals.cdma.sync.covariances import outer_sum, solve_loaded
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.whitening import whitened
from receiver.signals.cdma.sync.windows import agc_gain, code_shifts, cut

# Limits on cost: the streams in a group, and the chips between the delays of Capon filters.
_MOST_STREAMS = 8
_CAPON_HOP = 4
# Empirical: the energy off a covariance's diagonal, over what white noise would put there.
_WHITE_ENOUGH = 1.3
# A finger 40 dB under the whitened chips is not raised to unit power.
_FINGER_FLOOR = 1e-4
# Empirical. Keeps a Capon filter from cancelling a strong signal that differs a little from the model.
_CAPON_LOADING = 0.005


class Groups(NamedTuple):
    """`streams` is (G, D, symbols), uncorrelated and of unit power in each group, likeliest first.

    Group g expects the symbol to start about `delays[g]` chips after the segment's start.
    """

    streams: np.ndarray
    delays: np.ndarray


class Segment:
    """Chips at two timings half a chip apart, whitened so that a jammer is gone."""

    def __init__(self, params: SyncParameters, store: SampleStore, position: float, step: float) -> None:
        self.position = position
        self._params = params
        self._span = params.span + _CAPON_HOP - 2
        self._lead = self._span // 2 + params.whitening_order
        count = (params.segment + 1) * params.gain + self._span + params.whitening_order
        chips = store.chips(position - self._lead, step / 2, 2 * count, params.antennas)
        self.silent = not agc_gain(chips)
        chips = whitened(params, chips, 2)
        self._halves = [np.ascontiguousarray(chips[:, half::2]) for half in (0, 1)]

    @staticmethod
    def length(params: SyncParameters) -> int:
        """Chips that must be at hand after the segment's start."""
        return (params.segment + 2) * params.gain + params.span + _CAPON_HOP

    @cached_property
    def needs_capon(self) -> bool:
        return self._params.uses_capon and not self._is_white()

    def families(self, tuning: float = 0.0, mirrored: bool = False) -> list[Groups]:
        """Every kind of group for the wanted user, on a carrier of about `tuning` cycles a symbol.

        The streams still turn with the whole carrier.
        """
        code = self._params.link.codes[0]
        code = code.conj() if mirrored else code
        if tuning:
            code = code * np.exp(2j * np.pi * tuning / len(code) * np.arange(len(code)))
        return [self.fingers(code), self._capon(code)] if self.needs_capon else [self.fingers(code)]

    def fingers(self, code: np.ndarray) -> Groups:
        """One group for each half chip of delay: the antennas, despread with the (N,) `code`."""
        params, gain = self._params, self._params.gain
        shifts = code_shifts(code, gain).conj()
        despread = []
        for chips in self._halves:
            windows = cut(chips[:, self._lead :], gain, 2 * gain - 1)[: params.segment].transpose(1, 0, 2)
            despread.append(
                (shifts.T @ windows.reshape(-1, 2 * gain - 1).T).reshape(gain, params.antennas, -1)
            )
        fingers = np.concatenate(despread)
        powers, axes = np.linalg.eigh(fingers @ fingers.conj().swapaxes(1, 2) / params.segment)
        mixing = (axes.conj() / np.sqrt(np.abs(powers) + _FINGER_FLOOR)[:, None]).swapaxes(1, 2)
        mixing = np.ascontiguousarray(mixing[:, ::-1][:, :_MOST_STREAMS])
        return Groups(mixing @ fingers, np.concatenate([np.arange(gain), np.arange(gain) + 0.5]))

    def _is_white(self) -> bool:
        """Whether a symbol's chips are as uncorrelated as noise, leaving nothing for a filter to reject."""
        params = self._params
        vectors = cut(self._halves[0], params.gain, params.gain)[: params.segment].reshape(params.segment, -1)
        covariance = outer_sum(vectors, vectors)
        correlation = np.linalg.norm(covariance) ** 2 - np.linalg.norm(covariance.diagonal()) ** 2
        return bool(correlation < _WHITE_ENOUGH * np.trace(covariance).real ** 2 / params.segment)

    def _capon(self, code: np.ndarray) -> Groups:
        """Space-time filters that pass the code through some channel and the least of all else.

        These reject other users, which fingers cannot. The channels that let the most power
        through are the candidates for the wanted user's.
        """
        params, gain = self._params, self._params.gain
        window = gain + self._span - 1
        basis = np.kron(np.eye(params.antennas), np.linalg.qr(code_shifts(code, self._span))[0])
        streams, delays = [], []
        for half, chips in enumerate(self._halves):
            starts = range(min(half * _CAPON_HOP // 2, gain - 1), gain, _CAPON_HOP)
            wide = cut(chips, gain, window + starts[-1])[: params.segment].reshape(params.segment, -1)
            covariance = outer_sum(wide, wide) / np.float32(params.segment)
            covariance.flat[:: len(covariance) + 1] += _CAPON_LOADING
            filters = np.zeros((len(starts), min(_MOST_STREAMS, basis.shape[1]), wide.shape[1]), np.complex64)
            for group, start in enumerate(starts):
                rows = np.add.outer(np.arange(params.antennas) * (window + starts[-1]), np.arange(window))
                rows = rows.ravel() + start
                solved = solve_loaded(covariance[np.ix_(rows, rows)], basis)
                costs, channels = np.linalg.eigh(basis.conj().T @ solved)
                kept = slice(filters.shape[1])
                filters[group][:, rows] = (solved @ channels[:, kept] / np.sqrt(np.abs(costs[kept]))).conj().T
                delays.append(start + half / 2)
            streams.append((filters.reshape(-1, wide.shape[1]) @ wide.T).reshape(*filters.shape[:2], -1))
        return Groups(np.concatenate(streams), np.array(delays))
