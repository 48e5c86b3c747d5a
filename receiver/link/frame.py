"""Which symbols the receiver knows in advance."""

from dataclasses import dataclass

import numpy as np

from receiver.errors import InputError
from receiver.limits import MAX_FRAME_SYMBOLS, check_range


@dataclass(frozen=True, eq=False)
class Frame:
    """Frames of `symbols` symbols, each opening with `training`, (T, K) complex, 0 where unknown.

    With `pilot_every` = P, the P-th, 2P-th, ... symbols after the training are known too: positions
    T + P - 1, T + 2P - 1, ... They take the rows of `pilots`, (any, K), in turn, from row 0 in each frame.
    """

    symbols: int
    training: np.ndarray
    pilot_every: int = 0
    pilots: np.ndarray | None = None

    def __post_init__(self) -> None:
        check_range("frame_symbols", self.symbols, MAX_FRAME_SYMBOLS)
        check_range("pilot_every", self.pilot_every, MAX_FRAME_SYMBOLS, lowest=0)
        if len(self.training) > self.symbols:
            raise InputError(
                f"the training ({len(self.training)} symbols) is longer than frame_symbols ({self.symbols})"
            )
        if self.pilot_every and (self.pilots is None or not len(self.pilots)):
            raise InputError("pilot_every needs `pilots`, the values of the pilot symbols")
        if self.pilots is not None and self.pilots.shape[1:] != self.training.shape[1:]:
            raise InputError(
                f"pilots have shape {self.pilots.shape}, but the training has {self.training.shape[1]} users"
            )

    @property
    def untrained(self) -> tuple[int, ...]:
        """The users of whom no symbol is known."""
        taught = self.training.any(axis=0)
        if self.pilot_every and self.pilots is not None:
            taught = taught | self.pilots.any(axis=0)
        return tuple(np.flatnonzero(~taught).tolist())

    def known(self, first: int, count: int) -> np.ndarray:
        """(count, K) complex128 for the symbols from index `first` on: the known value, or 0."""
        known, start = np.zeros((count, self.training.shape[1]), np.complex128), first % self.symbols
        if start + count <= self.symbols and not self.pilot_every:
            training = self.training[start : start + count]
            known[: len(training)] = training
            return known
        position = np.arange(first, first + count) % self.symbols
        after_training = position - len(self.training) + 1
        in_training = np.flatnonzero(after_training <= 0)
        known[in_training] = self.training[position[in_training]]
        if self.pilot_every and self.pilots is not None:
            turn, phase = np.divmod(after_training, self.pilot_every)
            at_pilot = np.flatnonzero((phase == 0) & (turn > 0))
            known[at_pilot] = self.pilots[(turn[at_pilot] - 1) % len(self.pilots)]
        return known
