"""The windows and symbols of the block being collected."""

from typing import NamedTuple

import numpy as np

from receiver.link.shape import Link

LONGEST_BLOCK = 48


def reach(link: Link) -> int:
    """Q: how many symbols on each side of the current one show in a window."""
    return (link.window - 1) // link.gain


class History(NamedTuple):
    """Row i of `windows`, (rows, JM), goes with rows i to i + 2Q of `symbols`, (rows + Q, K).

    A symbol is its known value, where `trained` says so, and otherwise its posterior mean.
    """

    windows: np.ndarray
    symbols: np.ndarray
    trained: np.ndarray

    def neighbourhoods(self, count: int) -> np.ndarray:
        """(count, (2Q + 1) K): all the symbols in each of the first windows."""
        lags = 2 * (len(self.symbols) - len(self.windows)) + 1
        return np.concatenate([self.symbols[lag : lag + count] for lag in range(lags)], axis=1)

    def drop(self, count: int) -> None:
        """Discard a block. The Q windows after it, which still wait for their last symbols, move up."""
        waiting = len(self.symbols) - len(self.windows)
        self.windows[:waiting] = self.windows[count : count + waiting]
        for array in (self.symbols, self.trained):
            array[: 2 * waiting] = array[count : count + 2 * waiting]


def new_history(link: Link) -> History:
    rows = LONGEST_BLOCK + reach(link)
    shape = (rows + reach(link), link.users)
    return History(
        np.zeros((rows, link.vector_length), np.complex128),
        np.zeros(shape, np.complex128),
        np.zeros(shape, bool),
    )
