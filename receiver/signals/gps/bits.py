"""Bit synchronisation: which 20 code periods make up each navigation bit."""

from typing import NamedTuple

import numpy as np

from receiver.signals.gps.codes import PERIODS_PER_BIT

# The estimates of a detector that has only just started say nothing about edges.
_UNSETTLED = 3
_RECENT = 10 * PERIODS_PER_BIT
# Every 6 s the preamble changes sign, so a real signal shows its edges within this.
_MOST_WAITING = 320 * PERIODS_PER_BIT
_FIRST_DECISION = 5 * PERIODS_PER_BIT
# Log-likelihood margins over the next best edge: while more may come, and at the end.
_SURE, _LIKELY = 14.0, 4.0
# A bit needs 27 dB-Hz around it, and more energy there than noise would ever show.
_LEAST_SNR, _LEAST_ENERGY = 0.5, 25.0
_LARGEST_LLR = 80.0


class Settled(NamedTuple):
    """Periods from number `first` on, their data's signs, and the whole bits among them, starts and LLRs."""

    first: int
    values: np.ndarray
    signs: np.ndarray
    bits: np.ndarray
    starts: np.ndarray
    llrs: np.ndarray


class BitSynchroniser:
    """Serves one unbroken run of periods, from number `first` on.

    The edge is checked for as long as the run lasts, since a whole period's samples can go missing
    without disturbing the code. Once it is known, the bits are decided every `stride` periods.
    """

    def __init__(self, first: int, stride: int = _RECENT) -> None:
        self._opening, self._stride = first, stride
        self._values = np.zeros(0, np.complex128)
        self._waiting = first
        self.end = first
        self._edge: int | None = None

    def push(self, values: np.ndarray) -> list[Settled]:
        settled = []
        while len(values):
            stride = PERIODS_PER_BIT if self._edge is None else self._stride
            count = stride - (self.end - self._opening) % stride
            self._values = np.append(self._values, values[:count])
            self.end += len(values[:count])
            if len(values) >= count and self.end - self._opening >= _FIRST_DECISION:
                settled.append(self._settle())
            values = values[count:]
        return settled

    def rest(self) -> Settled:
        """What the periods still waiting would give if the run ended now."""
        guess, margin = self._best_edge()
        edge = guess if margin >= (_LIKELY if self._edge is None else _SURE) else self._edge
        return self._decide(self.end, guess if edge is None else edge, edge is not None)

    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        """The periods of the last 200 ms, and their data's signs."""
        values = self._values[-_RECENT:]
        edge = self._best_edge()[0] if self._edge is None else self._edge
        return values, _signs(values, edge - (self.end - len(values)))

    def _settle(self) -> Settled:
        guess, margin = self._best_edge()
        if margin >= _SURE:
            self._edge = guess
        edge = guess if self._edge is None else self._edge
        stop = self.end - (_MOST_WAITING if self._edge is None else 0)
        stop = max(stop - (stop - edge) % PERIODS_PER_BIT, self._waiting)
        settled = self._decide(stop, edge, self._edge is not None)
        self._waiting = stop
        self._values = self._values[-max(self.end - stop, _RECENT) :]
        return settled

    def _best_edge(self) -> tuple[int, float]:
        """The likeliest period number, modulo 20, to open a bit, and its margin over the next."""
        values = self._values[max(self._opening + _UNSETTLED - self.end, -len(self._values)) :]
        if self.end - self._opening < _UNSETTLED + 2:
            return 0, 0.0
        before = (self.end - len(values)) % PERIODS_PER_BIT + PERIODS_PER_BIT
        after = -self.end % PERIODS_PER_BIT + PERIODS_PER_BIT
        totals = np.cumsum(np.concatenate([np.zeros(before + 1), values.real, np.zeros(after - 1)]))
        scores = np.abs(np.diff(totals.reshape(-1, PERIODS_PER_BIT), axis=0)).sum(axis=0)
        second, best = np.argsort(scores, kind="stable")[-2:]
        level = scores[best] / len(values)
        noise = np.vdot(values, values).real / len(values) - level**2
        return int(best), float(
            2 * level * (scores[best] - scores[second]) / max(noise, 1e-9 * level**2, 1e-300)
        )

    def _decide(self, stop: int, edge: int, synchronised: bool) -> Settled:
        held_from = self.end - len(self._values)
        signs = _signs(self._values, edge - held_from)
        wiped = self._values * signs
        opening = self._waiting + (edge - self._waiting) % PERIODS_PER_BIT
        starts = np.arange(opening, stop - PERIODS_PER_BIT + 1 if synchronised else opening, PERIODS_PER_BIT)
        stand_out, certainties = _weigh(wiped, starts - held_from)
        starts = starts[stand_out]
        bits = (signs[starts - held_from] < 0).astype(np.uint8)
        llrs = certainties[stand_out] * (1.0 - 2 * bits)
        final = slice(self._waiting - held_from, stop - held_from)
        return Settled(self._waiting, self._values[final], signs[final], bits, starts, llrs)


def _signs(values: np.ndarray, edge: int) -> np.ndarray:
    """The sign of the bit that each value belongs to. Bits open at index `edge`, modulo 20."""
    bit = (np.arange(len(values)) + -edge % PERIODS_PER_BIT) // PERIODS_PER_BIT
    return np.where(np.bincount(bit, values.real)[bit] < 0, -1.0, 1.0)


def _weigh(wiped: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bit: whether there is a signal around it and in it, and the log-odds of the sign wiped off."""
    totals = np.zeros((3, len(wiped) + 1))
    np.cumsum([wiped.real, wiped.imag, wiped.real**2 + wiped.imag**2], axis=1, out=totals[:, 1:])
    low = np.array([np.maximum(starts - _RECENT // 2, 0), starts])
    high = np.array([np.minimum(starts + _RECENT // 2, len(wiped)), starts + PERIODS_PER_BIT])
    real, imag, power = (totals[:, high] - totals[:, low]) / (high - low)
    (level, strength), (noise, own_noise) = real, np.maximum(power - real**2 - imag**2, 0)
    present = level**2 > noise * np.maximum(_LEAST_SNR, _LEAST_ENERGY / (high - low)[0])
    odds = 4 * PERIODS_PER_BIT * level * strength / np.maximum(noise, 1e-9 * level**2 + 1e-300)
    present &= (strength > level / 4) & (PERIODS_PER_BIT * strength**2 > 2 * own_noise)
    return present, np.minimum(odds, _LARGEST_LLR)
