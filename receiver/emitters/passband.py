"""Tells the radio's own passband from the humps that others make in the spectrum."""

import math
from typing import NamedTuple

import numpy as np

from receiver.stream import StreamInfo

# A hump over the carrier that is this wide, or this share of the band, is taken for the passband.
_PASSBAND_HZ, _PASSBAND_SHARE = 1.4e6, 0.55
# A hump of this part of that width is left up to this height too. It may be a strong spread signal.
_LOW_HUMP_WIDTH, _LOW_HUMP_HEIGHT = 0.4, 5.0
# A wide hump that lies beside the carrier is left only up to this many times the noise there.
_BESIDE = 4.0


class Passband(NamedTuple):
    """`carrier` is in cycles a sample, from -0.5 to 0.5. A real stream may not say where it is."""

    band_hz: float
    carrier: float | None
    real: bool

    @classmethod
    def of(cls, info: StreamInfo) -> "Passband":
        carrier = (info.if_hz / info.sample_rate + 0.5) % 1 - 0.5
        return cls(
            info.sample_rate / (1 + info.real), None if info.real and not carrier else carrier, info.real
        )

    def under_humps(self, levels: np.ndarray, kept: float = 1.0, lowest: float = -0.5) -> np.ndarray:
        """The radio's own noise in each slice of the band, from the `levels` that were measured there.

        The slices of a complex stream begin at `lowest` cycles a sample. Earlier steps have emptied all but a
        share `kept` of the stream.
        """
        slices = len(levels)
        overall = np.sort(levels)[int((1 - _PASSBAND_SHARE * kept) * (slices - 1))]
        # A real stream's band goes on, mirrored, past either end.
        whole = np.concatenate([levels, levels[::-1]]) if self.real or slices == 1 else levels
        share = min(_PASSBAND_HZ / self.band_hz, _PASSBAND_SHARE) * slices / len(whole)
        wide = np.maximum(_opened(whole, share), overall)[:slices]
        narrow = _opened(whole, share * _LOW_HUMP_WIDTH)[:slices]
        if self.carrier is not None:
            place = 2 * abs(self.carrier) if self.real else (self.carrier - lowest) % 1
            at_carrier = wide[min(int(place * slices), slices - 1)]
            beside = wide > _BESIDE * at_carrier
            wide, narrow = np.where(beside, at_carrier, wide), np.where(beside, at_carrier, narrow)
        return np.clip(narrow, wide, _LOW_HUMP_HEIGHT * wide)


def _opened(levels: np.ndarray, share: float) -> np.ndarray:
    """The slices' `levels` with humps narrower than a `share` of them cut off: a morphological opening."""
    slices = len(levels)
    width = max(math.ceil(slices * share), min(slices, 2))
    rows = np.arange(slices)[:, None]
    lowest = levels.take(rows + np.arange(width), mode="wrap").min(axis=1)
    # One slice further either way, since a slice may hold the passband's edge.
    return lowest.take(rows - np.arange(-1, width + 1), mode="wrap").max(axis=1)
