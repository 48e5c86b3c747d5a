"""From signatures and noise to the matrices that detection uses until the next block."""

from typing import NamedTuple

import numpy as np

from receiver.compiled import aligned_zeros


class Design(NamedTuple):
    """For U unknown symbols, the current ones first, and their D bits.

    `matched`, (U, JM + QK), maps a window and the past symbols to the whitened matched filter outputs.
    `covariance`, (D, D), is the error of the linear MMSE estimate of the bits. `order` lists the
    current bits from the most reliable on, then the later ones.
    """

    matched: np.ndarray
    covariance: np.ndarray
    order: np.ndarray


def make_design(signatures: np.ndarray, whitened: np.ndarray, users: int, bits: int) -> Design:
    """`signatures` is (QK + U, JM), past symbols first; `whitened` holds s^H C^-1 for its last U rows."""
    unknowns = len(whitened)
    past = len(signatures) - unknowns
    gram = whitened @ signatures.T
    if bits == 1:
        covariance = np.linalg.inv(2 * gram[:, past:].real + np.eye(unknowns))
    else:
        error = np.linalg.inv(gram[:, past:] + np.eye(unknowns)).T
        pairs = aligned_zeros((unknowns, 2, unknowns), np.complex128)
        pairs[:, 0], pairs[:, 1] = error, 1j * error
        covariance = pairs.view(np.float64).reshape(2 * unknowns, 2 * unknowns)
    # The bits of one symbol share a key, so that rounding cannot decide their order.
    keys = covariance.diagonal()[::bits].repeat(bits)
    keys[users * bits :] += 2
    return Design(np.hstack([whitened, -gram[:, :past]]), covariance, keys.argsort(kind="stable"))


def linear_filter(design: Design, length: int, bits: int) -> np.ndarray:
    """(JM,): the wanted user's linear MMSE filter, for a window from which the past symbols are cancelled."""
    row = design.covariance[0]
    mix = 2 * row if bits == 1 else row[::2] - 1j * row[1::2]
    return (mix @ design.matched[:, :length]).conj()
