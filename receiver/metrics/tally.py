"""Running totals for bit error rate and output SNR."""

import math
from dataclasses import dataclass

import numpy as np

from receiver.link.modulation import BITS_PER_SYMBOL, CONSTELLATIONS, count_bit_errors, decide_labels

_FEWEST_FOR_SNR = 16
_HIGHEST_SNR = 1e12


@dataclass
class Tally:
    """Sums over symbols: bits and errors of data symbols, and the moments of estimate y and symbol d."""

    bits: int = 0
    bit_errors: int = 0
    measured: int = 0
    correlation: complex = 0j
    energy: float = 0.0
    # The same for known symbols, which are no part of the BER but show a detector converging.
    known_bits: int = 0
    known_errors: int = 0

    def add(self, other: "Tally") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)

    def carried_over(self) -> "Tally":
        """The start of the next tally: moments that were too few for an SNR count towards the next one."""
        if self.measured >= _FEWEST_FOR_SNR:
            return Tally()
        return Tally(measured=self.measured, correlation=self.correlation, energy=self.energy)

    @property
    def ber(self) -> float | None:
        return self.bit_errors / self.bits if self.bits else None

    @property
    def snr_db(self) -> float | None:
        """|m|^2 / var(y - m d) with m = mean(y d*), or None with too few symbols."""
        if self.measured < _FEWEST_FOR_SNR:
            return None
        signal = abs(self.correlation / self.measured) ** 2
        if not 0 < signal < math.inf:
            return None
        noise = max(self.energy / self.measured - signal, signal / _HIGHEST_SNR)
        return round(10 * math.log10(signal / noise), 3)


def count(
    estimates: np.ndarray, known: np.ndarray, sent: np.ndarray | None, modulation: str, settling: int = 0
) -> Tally:
    """Tally (n,) estimates. `known` is the wanted user's known symbols, 0 for data.

    Without the `sent` labels no bits are counted, and decisions stand in for the data in the SNR.
    The first `settling` symbols are left out of the SNR.
    """
    decided, is_data = decide_labels(estimates, modulation), known == 0
    tally = Tally()
    if sent is None:
        symbols = np.where(is_data, CONSTELLATIONS[modulation].take(decided), known)
    else:
        symbols = CONSTELLATIONS[modulation].take(sent)
        tally.bits = int(np.count_nonzero(is_data)) * BITS_PER_SYMBOL[modulation]
        tally.known_bits = len(known) * BITS_PER_SYMBOL[modulation] - tally.bits
        errors = count_bit_errors(decided, sent)
        tally.bit_errors = int(errors.sum(where=is_data))
        tally.known_errors = int(errors.sum()) - tally.bit_errors
    settled = estimates[settling:]
    tally.measured = len(settled)
    tally.correlation = complex(np.vdot(symbols[settling:], settled))
    tally.energy = float(np.vdot(settled, settled).real)
    return tally


def data_bits(estimates: np.ndarray, known: np.ndarray, modulation: str) -> np.ndarray:
    """The decided bits of the data symbols, as uint8 0 and 1: for QPSK, I then Q."""
    labels = decide_labels(estimates[known == 0], modulation)
    return ((labels[:, None] >> np.arange(BITS_PER_SYMBOL[modulation], dtype=np.uint8)) & 1).reshape(-1)
