"""A broadcast block: 246 bits, their checksum, and their way into the symbols of two frames.

Source: 3GPP TS 25.212, section 4.2.
"""

import binascii

import numpy as np

from receiver.signals.umts import convolutional
from receiver.signals.umts.standard import BROADCAST_SYMBOLS

BLOCK_BITS, BLOCK_BYTES = 246, 31
# A block opens with half the number of its first frame.
NUMBER_BITS = 11
NUMBERS = 1 << NUMBER_BITS
_CHECK_BITS = 16
_COLUMNS = np.array(
    [0, 20, 10, 5, 15, 25, 3, 13, 23, 8, 18, 28,
     1, 11, 21, 6, 16, 26, 4, 14, 24, 19, 9, 29, 12, 2, 7, 22, 27, 17]
)  # fmt: skip
# Which coded bit is sent at each place of the two frames.
_ORDER = (2 * np.arange(270).reshape(9, 30)[:, _COLUMNS].T.ravel() + np.arange(2)[:, None]).ravel()
# LLRs are capped, since one wild symbol must not rule a block. A just readable bit has about 3.
_LOUDEST = 16.0
# The checksum passes one wrong message in 65,536, so only probable messages are put to it.
# An expected content may be misleading, so a message that leans on one must be more probable.
_LEAST_PROBABILITY, _LEAST_IF_EXPECTED = 0.02, 0.08
# How far an expected block is trusted, as an LLR for each bit, and how far a known number is.
_EXPECTED_LLR, _NUMBER_LLR = 3.0, 8.0
# The coded bits that depend on neither the number nor the checksum.
_STEADY = (_ORDER // 2 >= NUMBER_BITS + convolutional.TAIL_BITS) & (_ORDER // 2 < BLOCK_BITS)


def block_number(data: bytes) -> int:
    return int.from_bytes(data[:2]) >> 16 - NUMBER_BITS


def with_number(data: bytes, number: int) -> bytes:
    return (number % NUMBERS << 16 - NUMBER_BITS | data[1] & 31).to_bytes(2) + data[2:]


def block_symbols(data: bytes) -> np.ndarray:
    """(2, 135) complex64 QPSK of unit power: how these 31 bytes, the last two bits unused, are sent."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))[:BLOCK_BITS]
    coded = convolutional.encode(np.concatenate([bits, _checksum(bits)]))[_ORDER]
    return ((1 - 2 * coded.astype(np.float32)) * np.float32(np.sqrt(0.5))).view(np.complex64).reshape(2, -1)


def steady_signs(data: bytes) -> np.ndarray:
    """(540,) float32: the signs of I and Q in every block with this content, or 0 where they vary."""
    return np.sign(block_symbols(data).view(np.float32).ravel()) * _STEADY


def read_block(llrs: np.ndarray, number: int | None = None, expected: bytes | None = None) -> bytes | None:
    """The block in (2, 135) complex LLRs of I and Q, if a probable one has a good checksum.

    A `number` and an `expected` content only make some messages likelier. They say nothing of the checksum,
    which has to be heard, and has to match.
    """
    coded, prior = _coded(llrs), np.zeros(BLOCK_BITS, np.float32)
    if expected is not None:
        prior[NUMBER_BITS:] = _EXPECTED_LLR * _signs(expected)[NUMBER_BITS:]
    if number is not None:
        prior[:NUMBER_BITS] = _NUMBER_LLR * _signs(with_number(bytes(BLOCK_BYTES), number))[:NUMBER_BITS]
    least = np.log(_LEAST_PROBABILITY if expected is None else _LEAST_IF_EXPECTED)
    least += convolutional.total_log_likelihood(coded, prior)
    for bits, _ in convolutional.likeliest_first(coded, prior, least):
        # Silence decodes as zeros, whose checksum is good.
        if np.array_equal(_checksum(bits[:BLOCK_BITS]), bits[BLOCK_BITS:]) and bits.any():
            return np.packbits(bits[:BLOCK_BITS]).tobytes()
    return None


def guess_content(llrs: np.ndarray) -> bytes:
    """The likeliest content, unchecked, given the sum of the LLRs of blocks that differ in their numbers."""
    steady = np.ascontiguousarray(llrs, np.complex64).view(np.float32).ravel() * _STEADY
    return with_number(
        np.packbits(convolutional.decode(_coded(steady.view(np.complex64)))[:BLOCK_BITS]).tobytes(), 0
    )


def _coded(llrs: np.ndarray) -> np.ndarray:
    coded = np.empty(4 * BROADCAST_SYMBOLS, np.float32)
    coded[_ORDER] = np.ascontiguousarray(llrs, np.complex64).view(np.float32).ravel()
    return np.clip(np.nan_to_num(coded), -_LOUDEST, _LOUDEST)


def _signs(data: bytes) -> np.ndarray:
    return 1 - 2 * np.unpackbits(np.frombuffer(data, np.uint8))[:BLOCK_BITS].astype(np.float32)


def _checksum(bits: np.ndarray) -> np.ndarray:
    # Zeros in front do not change a CRC that starts from zero.
    whole_bytes = np.packbits(np.concatenate([np.zeros(-len(bits) % 8, np.uint8), bits]))
    return (binascii.crc_hqx(whole_bytes.tobytes(), 0) >> np.arange(_CHECK_BITS) & 1).astype(np.uint8)
