"""Where in the stream a carrier may lie."""

import math

from receiver.signals.ieee802154.header import CLEAR, Header
from receiver.signals.ieee802154.standard import CHANNEL_REACH_HZ, CHANNEL_SPACING_HZ, CHIP_RATE
from receiver.stream import StreamInfo

# A carrier may lie this near the edge of the band, which at 2 MS/s leaves it the usual reach.
_EDGE_HZ = CHIP_RATE / 2 - CHANNEL_REACH_HZ
_BUSY_SECONDS = 0.05


class Raster:
    """Anywhere, since the tuning may be unknown or wrong.

    But while several channels are busy, time is short, and their frames show where all the channels are.
    """

    def __init__(self, info: StreamInfo) -> None:
        top = info.sample_rate / 2 - _EDGE_HZ
        self._lowest, self._highest = -top, top
        # Real samples hold each signal twice, once mirrored. The IF says which half is the right way round.
        if info.real and math.remainder(info.if_hz, info.sample_rate) >= 0:
            self._lowest = _EDGE_HZ
        elif info.real:
            self._highest = -_EDGE_HZ
        self._patience = _BUSY_SECONDS * info.sample_rate
        self._carrier_hz = self._anchor_hz = 0.0
        self._heard = self._busy_until = -math.inf

    def note(self, frame: Header) -> None:
        if frame.quality > CLEAR:
            apart_hz = abs(frame.carrier_hz - self._carrier_hz)
            on_raster = abs(math.remainder(apart_hz, CHANNEL_SPACING_HZ)) < CHANNEL_REACH_HZ < apart_hz
            if on_raster and frame.start < self._heard + self._patience:
                self._anchor_hz, self._busy_until = frame.carrier_hz, frame.start + self._patience
            self._carrier_hz, self._heard = frame.carrier_hz, frame.start

    def spans(self, sample: int) -> list[tuple[float, float]]:
        """The lowest and highest carrier of each stretch to search at this time, in Hz."""
        if sample > self._busy_until:
            return [(self._lowest, self._highest)]
        most = math.ceil((self._highest - self._lowest) / CHANNEL_SPACING_HZ)
        centres = (self._anchor_hz + CHANNEL_SPACING_HZ * step for step in range(-most, most + 1))
        spans = [
            (max(hz - CHANNEL_REACH_HZ, self._lowest), min(hz + CHANNEL_REACH_HZ, self._highest))
            for hz in centres
        ]
        return [(lowest, highest) for lowest, highest in spans if lowest < highest]
