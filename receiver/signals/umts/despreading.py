"""Between a cell's chips and the symbols of all its 256 channel codes.

Symbols are (256, 10, slots) complex64: by code, place in the slot, and slot. With the slots innermost, every
butterfly of the Hadamard transform is one long vector operation. A symbol is the mean over its chips.
"""

import numpy as np

from receiver.kernels.compiling import inlined, kernel
from receiver.signals.umts.standard import FRAME_SLOTS, SLOT_CHIPS, SLOT_SYMBOLS, SYMBOL_CHIPS

# An OVSF code's number is that of its Hadamard row, with the bits reversed.
_CODE_OF_ROW = np.array([int(f"{row:08b}"[::-1], 2) for row in range(SYMBOL_CHIPS)])
_TILE = 8


@kernel
def despread(chips: np.ndarray, scrambling: np.ndarray, first_slot: int, symbols: np.ndarray) -> None:
    """`chips` is (slots, 2560), and its first row is slot `first_slot` of a frame."""
    tile = np.empty((_TILE, SYMBOL_CHIPS), np.complex64)
    for place in range(SLOT_SYMBOLS):
        at = place * SYMBOL_CHIPS
        for first in range(0, len(chips), _TILE):
            count = min(_TILE, len(chips) - first)
            for row in range(count):
                code = scrambling[(first_slot + first + row) % FRAME_SLOTS * SLOT_CHIPS + at :]
                _multiply(chips[first + row, at:], code, -1.0, 1 / SYMBOL_CHIPS, tile[row])
            for chip in range(SYMBOL_CHIPS):
                out = symbols[_CODE_OF_ROW[chip], place, first:]
                for row in range(count):
                    out[row] = tile[row, chip]
        _hadamard(symbols, place)


@kernel
def spread(symbols: np.ndarray, scrambling: np.ndarray, first_slot: int, chips: np.ndarray) -> None:
    """The inverse of `despread`. It overwrites `symbols`."""
    tile = np.empty((_TILE, SYMBOL_CHIPS), np.complex64)
    for place in range(SLOT_SYMBOLS):
        at = place * SYMBOL_CHIPS
        _hadamard(symbols, place)
        for first in range(0, len(chips), _TILE):
            count = min(_TILE, len(chips) - first)
            for chip in range(SYMBOL_CHIPS):
                given = symbols[_CODE_OF_ROW[chip], place, first:]
                for row in range(count):
                    tile[row, chip] = given[row]
            for row in range(count):
                code = scrambling[(first_slot + first + row) % FRAME_SLOTS * SLOT_CHIPS + at :]
                _multiply(tile[row], code, 1.0, 1.0, chips[first + row, at:])


@inlined
def _multiply(values: np.ndarray, code: np.ndarray, sign: float, scale: float, out: np.ndarray) -> None:
    """One symbol's chips times the code, or with a `sign` of -1 its conjugate."""
    v, c, product = values.view(np.float32), code.view(np.float32), out.view(np.float32)
    for i in range(SYMBOL_CHIPS):
        real, imag = np.float32(scale) * c[2 * i], np.float32(sign * scale) * c[2 * i + 1]
        product[2 * i] = v[2 * i] * real - v[2 * i + 1] * imag
        product[2 * i + 1] = v[2 * i] * imag + v[2 * i + 1] * real


@kernel
def _hadamard(symbols: np.ndarray, place: int) -> None:
    parts = symbols.view(np.float32)
    for stride in (1, 4, 16, 64):
        for group in range(0, SYMBOL_CHIPS, 4 * stride):
            for row in range(group, group + stride):
                a, b = parts[row, place], parts[row + stride, place]
                c, d = parts[row + 2 * stride, place], parts[row + 3 * stride, place]
                for i in range(len(a)):
                    p, q, r, s = a[i] + b[i], a[i] - b[i], c[i] + d[i], c[i] - d[i]
                    a[i], b[i], c[i], d[i] = p + r, q + s, p - r, q - s
