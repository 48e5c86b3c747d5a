"""System information repeats, in time and from cell to cell, so a weak block's content can be expected."""

import numpy as np

from receiver.signals.umts.blocks import guess_content, steady_signs, with_number
from receiver.signals.umts.standard import BROADCAST_SYMBOLS, FRAME_SLOTS

_MOST_CONTENTS = 256
# Standard deviations by which a block must resemble a content.
_RESEMBLANCE = 5.5
# The master information block comes every eighth frame.
_PERIOD = 8
_FORGETTING = 0.9


class Contents:
    """The latest different contents that have been read, from any cell."""

    def __init__(self) -> None:
        self._signs: dict[bytes, np.ndarray] = {}

    def add(self, block: bytes) -> None:
        content = with_number(block, 0)
        signs = self._signs.pop(content, None)
        self._signs[content] = steady_signs(content) if signs is None else signs
        if len(self._signs) > _MOST_CONTENTS:
            del self._signs[next(iter(self._signs))]

    def likeliest(self, llrs: np.ndarray, guess: bytes | None) -> bytes | None:
        """Which of them, or `guess`, the (2, 135) complex LLRs resemble most, if any."""
        choices = self._signs | ({} if guess is None else {guess: steady_signs(guess)})
        if not choices:
            return None
        values = np.ascontiguousarray(llrs).view(np.float32).ravel()
        matches = np.array(list(choices.values())) @ values
        spread = np.linalg.norm(values * next(iter(choices.values())))
        return list(choices)[matches.argmax()] if matches.max() > _RESEMBLANCE * spread else None


class Repeats:
    """One cell's latest LLRs, and their sums over the frames that lie a multiple of eight apart."""

    def __init__(self) -> None:
        self._recent = np.zeros((2, FRAME_SLOTS, BROADCAST_SYMBOLS // FRAME_SLOTS), np.complex64)
        self._sums = np.zeros((_PERIOD, 2, BROADCAST_SYMBOLS), np.complex64)
        self._next_slot = -1

    def expected(self, first_slot: int, llrs: np.ndarray, contents: Contents) -> dict[int, bytes]:
        """Take (slots, 9) LLRs. Returns the likely content of the blocks that they end, by first frame."""
        found = {}
        if first_slot != self._next_slot:
            self._recent[:] = 0
        self._next_slot = first_slot + len(llrs)
        for slot, values in enumerate(llrs, first_slot):
            frame, place = divmod(slot, FRAME_SLOTS)
            self._recent[1, place] = values
            if place == FRAME_SLOTS - 1:
                block, earlier = self._recent.reshape(2, -1), self._sums[(frame - 1) % _PERIOD]
                if content := contents.likeliest(block, guess_content(earlier) if earlier.any() else None):
                    found[frame - 1] = content
                earlier[:] = _FORGETTING * earlier + block
                self._recent[0], self._recent[1] = self._recent[1], 0
        return found
