"""The O-QPSK physical layer of IEEE 802.15.4: chips, frames, checksum and channels.

The signal is s(t) = sum_k a_k j^k g(t - k), with t in chips and g a half sine two chips long.
Turned back by j^k, chip k is the BPSK symbol a_k. `CODES` holds the a_k of each symbol.
"""

import binascii

import numpy as np

CHIP_RATE = 2e6
CHIPS = 32
SYMBOL_RATE = CHIP_RATE / CHIPS
PREAMBLE_SYMBOLS = 8
# The preamble, then the delimiter A7, low nibble first.
HEADER = np.array([0] * PREAMBLE_SYMBOLS + [0x7, 0xA])
HEADER_SYMBOLS = len(HEADER)
PAYLOAD_START = HEADER_SYMBOLS + 2
# A frame's length counts its two bytes of checksum, which must have something to check.
SHORTEST, LONGEST = 3, 127
# The length has seven bits. Some networks set the eighth.
LENGTH_MASK = 0x7F
MOST_SYMBOLS = PAYLOAD_START + 2 * LONGEST

CHANNELS = range(11, 27)
CHANNEL_SPACING_HZ = 5e6
_FIRST_CHANNEL_HZ = 2405e6
# How far a carrier may seem to lie from its channel. Two radios, each 40 ppm off, make 200 kHz.
CHANNEL_REACH_HZ = 300e3

_SYMBOL_0 = "11011001110000110101001000101110"
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _codes() -> np.ndarray:
    first = np.array([1.0 if chip == "1" else -1.0 for chip in _SYMBOL_0])
    shifted = np.array([np.roll(first, 4 * symbol) for symbol in range(8)])
    chips = np.vstack([shifted, shifted * np.resize([1, -1], CHIPS)])
    # The standard puts chips on I and Q in turn, where j^k also visits -I and -Q.
    return chips * np.resize([1, 1, -1, -1], CHIPS)


CODES = _codes()
HEADER_CHIPS = CODES[HEADER].ravel()


def checksum(data: bytes) -> bytes:
    """The two bytes that follow `data`: the ITU-T CRC-16, low bit first, from 0."""
    return binascii.crc_hqx(data.translate(_BITS_REVERSED), 0).to_bytes(2, "big").translate(_BITS_REVERSED)


def frame_symbols(packet: bytes) -> np.ndarray:
    """The symbols on the air, 0 to 15, of a packet that ends in its checksum."""
    values = np.frombuffer(bytes([len(packet)]) + packet, np.uint8)
    return np.concatenate([HEADER, np.column_stack([values & 15, values >> 4]).ravel()])


def waveform(symbols: np.ndarray, times: np.ndarray) -> np.ndarray:
    """s(t), of unit power, at `times` in chips from the frame's start. Chip k peaks at k + 1."""
    chips = CODES[symbols].ravel()
    turned = np.pad(chips * np.resize([1, 1j, -1, -1j], len(chips)), 2).astype(np.complex64)
    whole = np.floor(times)
    rising = np.clip(whole.astype(np.intp) + 2, 1, len(turned) - 1)
    angle = (np.pi / 2 * (times - whole)).astype(np.float32)
    return turned[rising] * np.sin(angle) + turned[rising - 1] * np.cos(angle)


def channel_hz(channel: int) -> float:
    return _FIRST_CHANNEL_HZ + CHANNEL_SPACING_HZ * (channel - CHANNELS[0])


def channel_at(frequency_hz: float) -> int | None:
    """The number of the channel that a carrier belongs to, if any."""
    channel = CHANNELS[0] + round((frequency_hz - _FIRST_CHANNEL_HZ) / CHANNEL_SPACING_HZ)
    near = abs(frequency_hz - channel_hz(channel)) < CHANNEL_REACH_HZ
    return channel if near and channel in CHANNELS else None
