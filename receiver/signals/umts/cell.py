"""What is remembered of a cell from one stretch to the next."""

from dataclasses import dataclass, field

import numpy as np

from receiver.cancelling.replica import DELAYS
from receiver.signals.umts.clock import peak_of
from receiver.signals.umts.repeats import Repeats
from receiver.signals.umts.standard import FRAME_CHIPS, SLOT_CHIPS

# A path that is this many taps off centre, or this many times as strong as a finger's, brings a change.
_OFF_CENTRE, _BETTER_PATH = 8, 3.0
# An equaliser needs taps beside the paths too.
_SKIRT = np.array([0.004, 0.02, 0.05, 0.2, 1, 0.2, 0.05, 0.02, 0.004])


@dataclass(eq=False)
class Cell:
    """Slot k begins at chip `start + 2560 k` of the stream, and every fifteenth opens a frame.

    `carrier` is in cycles a chip, and `snr` is that of a pilot symbol. `profile` is the power at each of
    `DELAYS`, and `fingers` are indices into it. `last_taps` are those with which the last stretch ended.
    `next_slot` is None unless the cell has a track.
    """

    code: int
    start: int
    carrier: float
    snr: float = 0.0
    is_confirmed: bool = False
    stretches_unheard: int = 0
    ec_io: float = 0.0
    profile: np.ndarray | None = None
    fingers: np.ndarray | None = None
    last_taps: np.ndarray | None = None
    next_slot: int | None = None
    repeats: Repeats = field(default_factory=Repeats)

    def slot_from(self, chip: int) -> int:
        """The first that begins at or after this chip."""
        return -((self.start - chip) // SLOT_CHIPS)

    def is_near(self, chip: int, within: int, period: int = FRAME_CHIPS) -> bool:
        return (chip - self.start + within) % period <= 2 * within

    def strongest_delay(self) -> float:
        """In chips after `start`."""
        return 0.0 if self.profile is None else (peak_of(self.profile) + DELAYS[0]) / 2

    def place_fingers(self, count: int) -> np.ndarray:
        """A finger keeps its place while that is any good, since the detector has learnt its weight."""
        assert self.profile is not None
        worth = np.convolve(self.profile, _SKIRT, "same") + 1e-9 * self.profile.max() / (1 + np.abs(DELAYS))
        ranked = np.argsort(-worth, kind="stable")
        if self.fingers is None:
            self.fingers = np.sort(ranked[:count])
        for place in ranked[:count][~np.isin(ranked[:count], self.fingers)]:
            weakest = worth[self.fingers].argmin()
            if worth[place] > _BETTER_PATH * worth[self.fingers[weakest]] + 0.05 * worth.max():
                self.fingers[weakest] = place
        return self.fingers

    def recentre(self) -> None:
        """Keep the strongest path in the middle of the taps."""
        chips = round(self.strongest_delay())
        if 2 * abs(chips) < _OFF_CENTRE or self.profile is None:
            return
        self.start += chips
        self.profile = np.roll(self.profile, -2 * chips)
        if self.fingers is not None:
            self.fingers = (self.fingers - 2 * chips) % len(DELAYS)
        if self.last_taps is not None:
            self.last_taps = np.roll(self.last_taps, -2 * chips, axis=-1)
