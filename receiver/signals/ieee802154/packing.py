"""A frame on its way from the front end to the detector, with each sample once.

Each chip adds two samples on each antenna. A packed burst holds those, antenna after antenna, cut into as
many rows as there are chips. The few samples before them are among its facts.
"""

import numpy as np

from receiver.signals.front_end import PACKED, Vectors
from receiver.signals.ieee802154.baseband import SAMPLES_PER_CHIP, taps_for, vectors_of


def pack(lines: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The rows and the earlier samples of (J, n) half chips."""
    early = taps_for(len(lines)) - SAMPLES_PER_CHIP
    rows = np.ascontiguousarray(lines[:, early:]).reshape(-1, SAMPLES_PER_CHIP * len(lines))
    return rows, lines[:, :early].ravel().view(np.float32).tolist()


def unpack(burst: Vectors) -> Vectors:
    facts = dict(burst.burst or {})
    early = np.array(facts.pop(PACKED), np.float32).view(np.complex64).reshape(facts["antennas"], -1)
    lines = np.concatenate([early, burst.vectors.reshape(len(early), -1)], axis=1)
    return burst._replace(vectors=vectors_of(lines), burst=facts)
