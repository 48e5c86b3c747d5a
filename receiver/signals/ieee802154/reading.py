"""From estimates of chips to a packet."""

from typing import NamedTuple

import numpy as np

from receiver.signals.ieee802154.standard import (
    CHIPS,
    CODES,
    HEADER_SYMBOLS,
    LENGTH_MASK,
    PAYLOAD_START,
    SHORTEST,
    checksum,
)


class Reading(NamedTuple):
    """`symbols` are those of the frame, header included, and `matches` their correlations with the chips.

    `fault` is empty if `packet` is good.
    """

    symbols: np.ndarray
    matches: np.ndarray
    length: int | None
    packet: bytes
    fault: str


def read_frame(chips: np.ndarray) -> Reading:
    """Despread (n,) estimates that begin with the header. A symbol of zeros is one that was given up."""
    scores = chips.real[: len(chips) // CHIPS * CHIPS].reshape(-1, CHIPS).copy() @ CODES.T
    best = scores.argmax(axis=1)
    symbols, matches = best.astype(np.uint8), scores[np.arange(len(best)), best]
    if len(symbols) < PAYLOAD_START:
        return Reading(symbols, matches, None, b"", "cut short")
    length = (int(symbols[HEADER_SYMBOLS]) + 16 * int(symbols[HEADER_SYMBOLS + 1])) & LENGTH_MASK
    if length < SHORTEST:
        return Reading(symbols[:PAYLOAD_START], matches[:PAYLOAD_START], length, b"", "impossible length")
    end = PAYLOAD_START + 2 * length
    if len(symbols) < end:
        return Reading(symbols, matches, length, b"", "cut short")
    packet = (symbols[PAYLOAD_START:end:2] | symbols[PAYLOAD_START + 1 : end : 2] << 4).tobytes()
    # Silence despreads to zeros, and zeros are their own checksum.
    good = checksum(packet[:-2]) == packet[-2:] and matches[PAYLOAD_START:end].min() > 0
    return Reading(symbols[:end], matches[:end], length, packet, "" if good else "bad checksum")
