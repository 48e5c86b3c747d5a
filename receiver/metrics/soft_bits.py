"""Log-likelihood ratios of the data bits, and the error rate that they foretell."""

from dataclasses import dataclass

import numpy as np

from receiver.link.modulation import BITS_PER_SYMBOL, CONSTELLATIONS
from receiver.metrics.reliability import BLOCK, REACH, judge

# Symbols are judged so many at a time, once so many more have come: the next training tells of a slip.
_STEP, _LOOK_AHEAD = 64 * BLOCK, 32 * BLOCK
# Detectors give estimates of about 1. One so many times the usual is an impulse, and says nothing.
_IMPULSE = 6.0
_FAINTEST, _LARGEST_LLR = 1e-30, 80.0
# A block is out of lock if its bits are wrong this often.
_LOST_ERROR_RATE = 0.3


@dataclass
class Forecast:
    """Data bits, the errors that their LLRs foretell, and those of the bits that came while in lock."""

    bits: int = 0
    errors: float = 0.0
    locked_bits: int = 0


class SoftBits:
    """Turns estimates into ln(P(0) / P(1)) of each data bit. The result does not depend on how they are cut.

    An LLR comes up to 6144 symbols after its estimate, and never disagrees with the hard decision.
    `total` covers all that has been judged, and `latest` the last step of it.
    """

    def __init__(self, modulation: str, gives_llrs: bool = True) -> None:
        self.gives_llrs = gives_llrs
        self._bits, self._zero = BITS_PER_SYMBOL[modulation], complex(CONSTELLATIONS[modulation][0])
        self.total, self.latest = Forecast(), Forecast()
        self._start()

    def push(self, estimates: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Take (n,) estimates and known symbols, 0 for data. Returns the float32 LLRs that are now final."""
        places = np.flatnonzero(is_known := known != 0)
        with np.errstate(over="ignore", invalid="ignore"):
            values = estimates.astype(np.complex64)
            values[places] *= self._zero * np.abs(known[places]) / known[places]
        self._values.append(values)
        self._known.append(is_known)
        self._held += len(values)
        llrs = [np.zeros(0, np.float32)]
        while self._held >= self._context + _STEP + _LOOK_AHEAD:
            llrs.append(self._release(_STEP))
        return np.concatenate(llrs)

    def finish(self) -> np.ndarray:
        """The LLRs that were still waiting. What follows is judged by itself."""
        waiting = self._held - self._context
        llrs = self._release(waiting) if waiting else np.zeros(0, np.float32)
        self._start()
        return llrs

    def _start(self) -> None:
        self._values, self._known = list[np.ndarray](), list[np.ndarray]()
        # `context` of the `held` symbols are done with, and only complete the first windows.
        self._held = self._context = 0
        self._wrong = 1e-3

    def _release(self, count: int) -> np.ndarray:
        values, is_known = (np.concatenate(p) if len(p) > 1 else p[0] for p in (self._values, self._known))
        seen = min(self._held, self._context + count + _LOOK_AHEAD)
        parts, padded_known = (
            np.zeros((seen + -seen % BLOCK, 2), np.float32),
            np.zeros(seen + -seen % BLOCK, bool),
        )
        parts[:seen], padded_known[:seen] = values[:seen].view(np.float32).reshape(-1, 2), is_known[:seen]
        _erase_impulses(parts)
        slopes, wrong, carried = judge(parts, padded_known, self._bits, self._context // BLOCK, self._wrong)
        blocks = -(-count // BLOCK)
        rows = slice(self._context, self._context + blocks * BLOCK)
        is_data = ~padded_known[rows] & (np.arange(blocks * BLOCK) < count)
        is_data = np.repeat(is_data, self._bits).reshape(blocks, -1)
        llrs = self._llrs(
            parts[rows, : self._bits].reshape(blocks, -1), is_data, slopes[:blocks], wrong[:blocks]
        )
        done = max(self._context + count - REACH * BLOCK, 0)
        self._values, self._known = [values[done:]], [is_known[done:]]
        self._held, self._context = self._held - done, REACH * BLOCK
        self._wrong = float(carried[min(blocks, len(carried) - 1)])
        return llrs

    def _llrs(
        self, parts: np.ndarray, is_data: np.ndarray, slopes: np.ndarray, wrong: np.ndarray
    ) -> np.ndarray:
        """The arrays have a row for each block. A bit whose phase is wrong is as good as a guess."""
        sizes = np.minimum(np.abs(parts) * np.minimum(slopes, 1e30).astype(np.float32)[:, None], _LARGEST_LLR)
        chances = 1 / (1 + np.exp(sizes))
        chances += wrong.astype(np.float32)[:, None] * (0.5 - chances)
        bits, errors = is_data.sum(axis=1), np.einsum("ij,ij->i", chances, is_data.astype(np.float32))
        in_lock = errors < _LOST_ERROR_RATE * bits
        latest = Forecast(int(bits.sum()), float(errors.sum(dtype=float)), int(bits[in_lock].sum()))
        self.latest = latest if latest.bits else self.latest
        for name, value in vars(latest).items():
            setattr(self.total, name, getattr(self.total, name) + value)
        if not self.gives_llrs:
            return np.zeros(0, np.float32)
        sizes = np.maximum(np.log(1 / chances - 1), _FAINTEST)
        return (sizes * np.sign(parts))[is_data]


def _erase_impulses(parts: np.ndarray) -> None:
    """Leave an impulse, or what is no number, next to nothing but its sign."""
    sizes = np.abs(parts)
    if not sizes.max() < _IMPULSE:
        usual = np.median(np.nan_to_num(sizes[sizes != 0], nan=np.inf, posinf=np.inf))
        wild = ~(sizes < min(_IMPULSE * max(1.0, 1.5 * usual), 1e15)).all(axis=1)
        parts[wild] = np.where(parts[wild] < 0, -_FAINTEST, _FAINTEST)
