"""What is known of a stretch of one transmitter's symbols."""

from typing import NamedTuple

import numpy as np


class Symbols(NamedTuple):
    """Arrays whose last axis is the symbol. Those of symbols that were sent have a row for each code.

    A symbol lies at sample `lags - tie * phases`. `estimates` are unbiased and have these `snrs`, which are 0
    where samples are missing. `soft` are their means, and `presence` the chance that they were sent.
    """

    lags: np.ndarray
    phases: np.ndarray
    known: np.ndarray
    estimates: np.ndarray
    snrs: np.ndarray
    soft: np.ndarray
    presence: np.ndarray

    def part(self, start: int, stop: int | None = None) -> "Symbols":
        return Symbols(*(each[..., start:stop] for each in self))

    def joined(self, other: "Symbols") -> "Symbols":
        return Symbols(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))
