"""The wanted user's code at every delay."""

import numpy as np

from receiver.link.shape import Link


def delayed_codes(link: Link) -> np.ndarray:
    """(L, M) complex: row l is one antenna's window for a path that is l chips late."""
    rows = np.zeros((link.delay_span, link.window), np.complex128)
    for delay in range(link.delay_span):
        rows[delay, delay : delay + link.gain] = link.codes[0]
    return rows
