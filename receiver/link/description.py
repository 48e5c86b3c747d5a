"""Everything a receiver must be told about a CDMA signal."""

from dataclasses import dataclass

import numpy as np

from receiver.link.frame import Frame
from receiver.link.shape import Link


@dataclass(frozen=True, eq=False)
class LinkDescription:
    """The content of a link file. `codes` is (K, N); `chip_rate` is in chips a second.

    With `bursts`, frames come at any time instead of back to back. `carrier_hz` is where they are sent.
    `scrambling` is (K or 1, any): chips that multiply the spread ones from each frame's start, and repeat.
    `transmitter` has a number for each code, and codes with the same number share a channel.
    """

    codes: np.ndarray
    frame: Frame
    chip_rate: float
    delay_span: int
    modulation: str = "qpsk"
    pulse: str = "rect"
    rolloff: float = 0.22
    bursts: bool = False
    carrier_hz: float | None = None
    scrambling: np.ndarray | None = None
    transmitter: tuple[int, ...] | None = None

    @property
    def symbol_rate(self) -> float:
        return self.chip_rate / self.codes.shape[1]

    @property
    def transmitters(self) -> list[tuple[int, ...]]:
        """The users that each transmitter sends."""
        groups: dict[int, list[int]] = {}
        for user, number in enumerate(self.transmitter or range(len(self.codes))):
            groups.setdefault(number, []).append(user)
        return [tuple(users) for users in groups.values()]

    @property
    def is_plain(self) -> bool:
        """Whether every code is short and has a channel of its own."""
        return self.scrambling is None and len(self.transmitters) == len(self.codes)

    def link(self, antennas: int) -> Link:
        unknown = set(self.frame.untrained)
        untrained = sorted(user for users in self.transmitters if unknown >= set(users) for user in users)
        return Link(self.codes, antennas, self.delay_span, self.modulation, tuple(untrained))
