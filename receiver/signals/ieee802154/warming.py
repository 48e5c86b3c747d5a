"""Loads the kernels that frames need, so that a radio is not kept waiting at the first of each kind."""

import numpy as np

from receiver.signals.ieee802154.baseband import chip_link, taps_for, vectors_of
from receiver.signals.ieee802154.standard import CHIP_RATE, CHIPS, MOST_SYMBOLS, checksum
from receiver.signals.ieee802154.transmitters import frame
from receiver.stream import StreamInfo


def warm_up_front_end() -> None:
    from receiver.signals.ieee802154.front_end import PacketFrontEnd

    front_end = PacketFrontEnd(StreamInfo(2 * CHIP_RATE, 1))
    front_end.push(0, frame(b"any" + checksum(b"any"), 2 * CHIP_RATE)[:, None])
    front_end.finish()


def warm_up_decoding() -> None:
    from receiver.signals.ieee802154.matched import matched_decodings
    from receiver.signals.ieee802154.refit import Refit
    from receiver.signals.ieee802154.tracking import follow, new_walk

    vectors = vectors_of(np.ones((1, CHIPS * MOST_SYMBOLS // 8), np.complex64))
    Refit(chip_link(1, taps_for(1))).walk(new_walk(vectors), True)
    follow(new_walk(vectors), np.ones(taps_for(1), np.complex128), 1, False)
    next(matched_decodings(vectors, 1), None)
