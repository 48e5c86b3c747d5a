"""Whether I and Q are swapped.

A mirrored frame has its odd chips inverted, and so has a frame that is moved by half the chip rate. So each
preamble also shows, more weakly, in the other orientation at 1 MHz to either side of its carrier.
"""

import math

from receiver.signals.ieee802154.header import Header
from receiver.signals.ieee802154.preambles import Preamble
from receiver.signals.ieee802154.standard import CHIP_RATE, PREAMBLE_SYMBOLS, SYMBOL_RATE

SWAPPED = "I and Q are swapped, or the spectrum is inverted; the receiver has turned them back"
# Until one orientation leads by so many frames, any suspect sends the search to the other as well.
_SURE_LEAD = 3
# The other is also searched in one block of so many, for frames that are too weak to show in the wrong one.
_BLOCKS_WHEN_UNSURE, _BLOCKS_WHEN_SURE = 8, 64
# A header that is found in noise has a lower quality than this.
_VOTING_QUALITY = 0.3
# The orientation that does not lead must score this much more to be believed.
_HANDICAP = 1.1
_SAME_CARRIER_HZ = 30e3


class Orientation:
    def __init__(self) -> None:
        self._lead = self._blocks = 0

    @property
    def swapped(self) -> bool:
        return self._lead < 0

    def checks_other(self, has_suspects: bool) -> bool:
        """Whether a block is also searched in the orientation that does not lead. Ask once a block."""
        self._blocks += 1
        if abs(self._lead) == _SURE_LEAD:
            return not self._blocks % _BLOCKS_WHEN_SURE
        return has_suspects or not self._blocks % _BLOCKS_WHEN_UNSURE

    def note(self, frame: Header) -> None:
        if frame.quality > _VOTING_QUALITY:
            self._lead = max(-_SURE_LEAD, min(self._lead + (-1 if frame.mirrored else 1), _SURE_LEAD))

    def merged(self, suspects: list[Preamble], sample_rate: float) -> list[Preamble]:
        """The suspects of both orientations, best first, without those that are a better one's image."""
        weighed = (
            each._replace(score=each.score / _HANDICAP ** (each.mirrored != self.swapped))
            for each in suspects
        )
        kept: tuple[list[Preamble], list[Preamble]] = [], []
        reach = PREAMBLE_SYMBOLS * sample_rate / SYMBOL_RATE
        for suspect in sorted(weighed, key=lambda each: -each.score):
            if not any(
                abs(other.start - suspect.start) < reach and _is_image(other.carrier_hz - suspect.carrier_hz)
                for other in kept[not suspect.mirrored]
            ):
                kept[suspect.mirrored].append(suspect)
        return sorted([*kept[False], *kept[True]], key=lambda each: -each.score)


def _is_image(apart_hz: float) -> bool:
    off_hz = math.remainder(apart_hz - CHIP_RATE / 2, CHIP_RATE)
    return abs(off_hz) < _SAME_CARRIER_HZ and abs(apart_hz) < 2 * CHIP_RATE
