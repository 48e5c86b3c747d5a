"""The downlink's timing and codes. Source: 3GPP TS 25.211 and 25.213."""

from functools import cache, lru_cache, reduce

import numpy as np

CHIP_RATE = 3.84e6
ROLLOFF = 0.22
BAND = 1 + ROLLOFF
SYMBOL_CHIPS, SLOT_CHIPS, FRAME_CHIPS = 256, 2560, 38400
SLOT_SYMBOLS, FRAME_SLOTS, FRAME_SYMBOLS = 10, 15, 150
PRIMARY_CODES = 512
# The broadcast channel is silent in the first symbol of each slot, where the synchronisation codes are.
BROADCASTS = np.arange(FRAME_SYMBOLS) % SLOT_SYMBOLS != 0
BROADCAST_SYMBOLS = 135
PILOT = complex(1 + 1j) / 2**0.5
# The receiver's own order of a slot's symbols: a pilot, then nine times a pilot and a broadcast symbol.
SLOT_VECTORS, FRAME_VECTORS = 19, 285
PILOT_VECTORS = np.append(True, np.tile([True, False], SLOT_SYMBOLS - 1))

_PERIOD = (1 << 18) - 1
_QUADRATURE_LAG = 1 << 17
_CODE_SPACING = 16
_INNER = np.array([1, 1, 1, 1, 1, 1, -1, -1, 1, -1, 1, -1, 1, -1, -1, 1])
_PRIMARY_OUTER = np.array([1, 1, 1, -1, -1, 1, -1, -1, 1, 1, 1, -1, 1, -1, 1, 1])
_SECONDARY_OUTER = np.array([1, 1, 1, -1, 1, 1, -1, -1, 1, -1, 1, -1, -1, -1, -1, -1])


@lru_cache(maxsize=96)
def scrambling_code(code: int) -> np.ndarray:
    """(38400,) complex64 of unit power: one frame of a primary scrambling code, 0 to 511."""
    return scrambling_chips(code, FRAME_CHIPS)


def scrambling_chips(code: int, count: int) -> np.ndarray:
    """The first `count` chips of `scrambling_code`."""
    x, y = _gold_sequences()
    chips = np.empty(count, np.complex64)
    for part, lag in ((chips.real, 0), (chips.imag, _QUADRATURE_LAG)):
        np.multiply(x[lag + _CODE_SPACING * code :][:count], y[lag : lag + count], out=part)
    return chips


@cache
def synchronisation_codes() -> np.ndarray:
    """(17, 256) float32 of +-1: the primary code, then the sixteen secondary ones. They are orthogonal."""
    hadamard = reduce(np.kron, [np.array([[1, 1], [1, -1]])] * 4)
    secondary = np.kron(hadamard * _SECONDARY_OUTER, _INNER * np.repeat([1, -1], 8))
    return np.vstack([np.kron(_PRIMARY_OUTER, _INNER), secondary]).astype(np.float32)


def channel_code(spreading: int, number: int) -> np.ndarray:
    """(spreading,) of +-1: a node of the OVSF tree, whose children are (c, c) and (c, -c)."""
    if spreading == 1:
        return np.ones(1, np.float32)
    parent = channel_code(spreading // 2, number // 2)
    return np.concatenate([parent, -parent if number % 2 else parent])


@cache
def _gold_sequences() -> tuple[np.ndarray, np.ndarray]:
    """Both m-sequences as +-1, the second scaled so that a chip has unit power."""
    x = _m_sequence([1] + [0] * 17, (0, 7))
    y = _m_sequence([1] * 18, (0, 5, 7, 10))
    return 1 - 2 * x.astype(np.float32), (1 - 2 * y.astype(np.float32)) * np.float32(np.sqrt(0.5))


def _m_sequence(start: list[int], taps: tuple[int, ...]) -> np.ndarray:
    bits, done, stride = np.zeros(_PERIOD, np.uint8), len(start), 1
    bits[:done] = start
    while done < _PERIOD:
        # A squared polynomial is the same recurrence at twice the stride, which gives more bits a step.
        stride *= 2 if done >= 2 * stride * len(start) else 1
        count, base = min(stride * (len(start) - max(taps)), _PERIOD - done), done - stride * len(start)
        for tap in taps:
            bits[done : done + count] ^= bits[base + stride * tap :][:count]
        done += count
    return bits
