"""Clean the raw samples: drop what is not a number, remove DC, mix down from the IF and decimate."""

from collections.abc import Iterator

import numpy as np

from receiver.dsp.downconverter import Downconverter
from receiver.dsp.faults import LARGEST_FILTERED
from receiver.dsp.oscillator import mixed as mixed
from receiver.dsp.resampling import Pulse, to_planes
from receiver.dsp.tuner import Resampler
from receiver.signals.cdma.sync.parameters import SyncParameters

# A piece grows with the tracker's blocks.
_PIECE_CHIPS = 2048
# At 2.5 samples a chip, a decimator with this rolloff is flat out to 0.75 of the chip rate.
_DECIMATOR_ROLLOFF, _DECIMATOR_REACH = 0.4, 4


class Conditioner(Downconverter):
    """Output sample k covers the source samples from `first + k * decimation` on."""

    largest = LARGEST_FILTERED

    def __init__(self, params: SyncParameters, first: int) -> None:
        antennas, factor = params.link.antennas, params.decimation
        piece = round(_PIECE_CHIPS * (params.long_block // params.steady_block) * params.samples_per_chip)
        super().__init__(antennas, params.if_cycles, first, piece, params.samples_per_chip)
        pulse = Pulse("rrc", float(factor), _DECIMATOR_ROLLOFF, _DECIMATOR_REACH)
        self._decimator = Resampler(antennas, pulse, factor, (factor - 1) / 2) if factor > 1 else None

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        return map(self._decimated, super().push(samples))

    def finish(self) -> np.ndarray:
        return self._decimated(super().finish(), last=True)

    def _decimated(self, planes: np.ndarray, last: bool = False) -> np.ndarray:
        if self._decimator is None:
            return planes
        self._decimator.append(planes, last)
        return to_planes(self._decimator.read().T)
