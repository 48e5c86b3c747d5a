"""Unit-energy constellations. A symbol's label holds its bits: bit 0 for I < 0, bit 1 for Q < 0."""

from typing import Literal

import numpy as np

Modulation = Literal["qpsk", "bpsk"]

BITS_PER_SYMBOL: dict[str, int] = {"qpsk": 2, "bpsk": 1}
CONSTELLATIONS: dict[str, np.ndarray] = {
    "qpsk": np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]) / np.sqrt(2),
    "bpsk": np.array([1 + 0j, -1 + 0j]),
}


def decide_labels(estimates: np.ndarray, modulation: str) -> np.ndarray:
    """The uint8 label of the nearest symbol, in the shape of `estimates`."""
    labels = (estimates.real < 0).view(np.uint8)
    if modulation == "qpsk":
        labels += (estimates.imag < 0).view(np.uint8) * np.uint8(2)
    return labels


def count_bit_errors(decided: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Wrong bits per symbol, from two arrays of labels."""
    wrong = decided ^ sent
    return (wrong & 1) + (wrong >> 1)
