"""What one cell sends: pilot, synchronisation codes, system information, and random traffic."""

import numpy as np

from receiver.signals.umts.blocks import BLOCK_BITS, BLOCK_BYTES, NUMBERS, block_symbols, with_number
from receiver.signals.umts.standard import (
    BROADCASTS,
    FRAME_CHIPS,
    FRAME_SLOTS,
    FRAME_SYMBOLS,
    PILOT,
    SYMBOL_CHIPS,
    channel_code,
    scrambling_code,
    synchronisation_codes,
)

# Amplitudes against the pilot, which is a tenth of the full power.
_BROADCAST, _SYNCHRONISATION, _FULL_POWER = 0.75, 0.55, 10.0
_CYCLE_BLOCKS = 16
# A list of one complete block, of type 0 and 48 bits.
_MASTER = "0111 0000 00000 00101111"
# The network 001-01, and its schedule: system information 7 in every eighth frame.
_MASTER += " 0 000 00 0000 0000 0001 0 0000 0001 00000 00110 00 0001 01"
# A later segment of system information 5, whose 222 bits Wireshark leaves alone.
_SEGMENT = "0010 00101"


class Station:
    """All that it sends follows from `seed`, its own `index` and the number of the frame."""

    def __init__(self, seed: int, index: int, code: int) -> None:
        self.code, self._seed, self._index = code, seed, index
        draws = np.random.default_rng([seed, 1, index])
        self.first_frame = 2 * int(draws.integers(NUMBERS))
        self._secondary = 1 + draws.integers(16, size=FRAME_SLOTS)
        self._busyness, self._packet_share = draws.uniform(0.2, 1.8), draws.choice([0, 0.5, 0.8])
        self._calls, self._packet_codes = int(draws.integers(4, 24)), int(draws.integers(3, 11))
        self._levels = int(draws.choice([2, 4]))

    def block(self, number: int) -> bytes:
        """Every fourth is the master block. Some others are the network's, and some this cell's own."""
        place = number % _CYCLE_BLOCKS
        if place % 4 == 0:
            text = _MASTER
        else:
            bits = np.random.default_rng([self._seed, 2, place]).integers(2, size=222)
            own = np.random.default_rng([self._seed, 3, place, self._index]).integers(2, size=222)
            # All the network's, the same but for a field, or all different.
            differs = slice(100, 128) if place % 4 == 2 else slice(0, 222 * (place % 4 == 3))
            bits[differs] = own[differs]
            text = _SEGMENT + f"{place - 1:04b}" + "".join(map(str, bits))
        data = int(("0" * 11 + text.replace(" ", "")).ljust(BLOCK_BITS, "0") + "00", 2).to_bytes(BLOCK_BYTES)
        return with_number(data, number)

    def broadcast(self, frame: int) -> np.ndarray:
        """(135,) symbols of unit power."""
        number, half = divmod(self.first_frame + frame, 2)
        return block_symbols(self.block(number % NUMBERS))[half]

    def chips(self, frame: int, load: float) -> np.ndarray:
        """(38400,) complex64, in which the pilot has unit power."""
        draws = np.random.default_rng([self._seed, 4, self._index, self.first_frame + frame + 2])
        common = np.zeros((FRAME_SYMBOLS, 2), np.complex64)
        common[:, 0], common[BROADCASTS, 1] = PILOT, _BROADCAST * self.broadcast(frame)
        power = _FULL_POWER * min(load * self._busyness, 0.8)
        # Calls have codes of 128, and a power that changes from slot to slot.
        calls = _symbols(draws, 2, FRAME_CHIPS // 128, self._calls, power * (1 - self._packet_share))
        calls *= np.repeat(draws.uniform(0.7, 1.25, (FRAME_SLOTS, self._calls)), 20, axis=0)
        # Packets take the last codes of 16, in two subframes out of three.
        packets = _symbols(
            draws, self._levels, FRAME_CHIPS // 16, self._packet_codes, 1.5 * power * self._packet_share
        )
        packets *= np.repeat(draws.random((5, 1)) < 2 / 3, len(packets) // 5, axis=0)
        chips = (
            _spread(common, SYMBOL_CHIPS, 0)
            + _spread(calls, 128, 4)
            + _spread(packets, 16, 16 - self._packet_codes)
        )
        chips *= scrambling_code(self.code)
        codes = synchronisation_codes()
        chips.reshape(FRAME_SLOTS, -1)[:, :SYMBOL_CHIPS] -= (
            _SYNCHRONISATION * PILOT * (codes[0] + codes[self._secondary])
        )
        return chips


def _symbols(draws: np.random.Generator, levels: int, count: int, codes: int, power: float) -> np.ndarray:
    parts = (2 * draws.integers(levels, size=(count, 2 * codes)) - (levels - 1)).astype(np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(1.5 * power / codes / (levels**2 - 1)))


def _spread(symbols: np.ndarray, spreading: int, first_code: int) -> np.ndarray:
    codes = np.array([channel_code(spreading, first_code + index) for index in range(symbols.shape[1])])
    return (symbols @ codes).ravel()
