"""Samples that are bit fields: narrower than a byte, or sharing their bytes with other streams."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


def _twos_complement(codes: np.ndarray, half: int) -> np.ndarray:
    return (codes ^ half) - half


def _gray(codes: np.ndarray, half: int) -> np.ndarray:
    for shift in (1, 2, 4, 8, 16):
        codes = codes ^ (codes >> shift)
    return codes - half


# The names are those of the ION GNSS SDR metadata standard. A final `a` adds the implied half step.
# Each rule takes the codes and the weight of their top bit.
CODINGS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "tc": _twos_complement,
    "tca": lambda codes, half: _twos_complement(codes, half) + 0.5,
    "ob": lambda codes, half: codes - half,
    "oba": lambda codes, half: codes - half + 0.5,
    "sm": lambda codes, half: np.where(codes & half, -1, 1) * (codes & (half - 1)),
    "sma": lambda codes, half: np.where(codes & half, -1, 1) * ((codes & (half - 1)) + 0.5),
    "ms": lambda codes, half: np.where(codes & 1, -1, 1) * (codes >> 1),
    "msa": lambda codes, half: np.where(codes & 1, -1, 1) * ((codes >> 1) + 0.5),
    "og": _gray,
    "oga": lambda codes, half: _gray(codes, half) + 0.5,
}
FLOATING_POINT = "fp"
# In a nibble, bit 1 is the sign, bit 0 the high bit of the magnitude and bit 3 its low bit.
POCKET_THREE_BITS = "pocket"
_LONGEST_TABLED = 16


def levels(codes: np.ndarray, coding: str, bits: int) -> np.ndarray:
    """float32 values within +-1, from int64 codes of `bits` bits. One bit is +-1 in every coding."""
    if coding == FLOATING_POINT:
        with np.errstate(over="ignore", invalid="ignore"):
            return codes.astype(f"u{bits // 8}").view(f"f{bits // 8}").astype(np.float32)
    if coding == POCKET_THREE_BITS:
        return levels((codes & 3) << 1 | codes >> 3, "sma", 3)
    if bits == 1:
        return 2 * np.asarray(CODINGS[coding.removesuffix("a") + "a"](codes, 1), np.float32)
    half = 1 << (bits - 1)
    return (CODINGS[coding](codes, half) / half).astype(np.float32)


class BitFields(NamedTuple):
    """Where the samples lie in a record, the shortest run of bytes whose layout repeats.

    `order` lists the record's bytes from the most significant. `offsets` is (samples, channels, parts):
    the place of each value's top bit, counted from the top of the first byte in that order. The parts are
    I, or I and Q, and each is multiplied by its entry in `signs`.
    """

    order: np.ndarray
    offsets: np.ndarray
    bits: int
    coding: str
    signs: tuple[int, ...] = (1, 1)


class Unpacker:
    """Turns records of `size` bytes into `samples` samples each."""

    def __init__(self, fields: BitFields) -> None:
        self.size = len(fields.order)
        self.samples, self.channels, parts = fields.offsets.shape
        self.real = parts == 1
        offsets = fields.offsets.reshape(-1, parts)
        within_a_byte = (offsets.min(axis=1) // 8 == (offsets.max(axis=1) + fields.bits - 1) // 8).all()
        self._convert = (_ByteTables if within_a_byte else _WideFields)(fields, offsets).convert

    def unpack(self, data: np.ndarray) -> np.ndarray:
        """(n, channels) complex64 from whole records, given as contiguous uint8."""
        return self._convert(data.reshape(-1, self.size)).reshape(-1, self.channels)


def _columns(records: np.ndarray, columns: np.ndarray) -> np.ndarray:
    in_order = len(columns) == records.shape[1] and (columns == np.arange(len(columns))).all()
    return records if in_order else records.take(columns, axis=1)


class _ByteTables:
    """One look-up turns a byte into all the samples that it holds, with no arithmetic."""

    def __init__(self, fields: BitFields, offsets: np.ndarray) -> None:
        places, parts = offsets[:, 0] // 8, offsets.shape[1]
        run = math.gcd(len(places), *(np.flatnonzero(np.diff(places)) + 1).tolist())
        self._bytes = fields.order[places[::run]]
        shifts = (8 - fields.bits - offsets % 8).reshape(-1, run * parts)
        patterns, which = np.unique(shifts, axis=0, return_inverse=True)
        codes = (np.arange(256)[:, None] >> patterns[:, None]) & ((1 << fields.bits) - 1)
        table = np.zeros((256 * len(patterns), run, 2), np.float32)
        values = levels(codes, fields.coding, fields.bits).reshape(-1, run, parts)
        table[..., :parts] = values * fields.signs[:parts]
        self._table = table.reshape(len(table), -1).view(np.complex64)
        self._first_rows = 256 * which.ravel() if len(patterns) > 1 else None

    def convert(self, records: np.ndarray) -> np.ndarray:
        rows = _columns(records, self._bytes)
        if self._first_rows is not None:
            rows = rows + self._first_rows
        return self._table.take(rows.ravel(), axis=0, mode="clip")


class _WideFields:
    """Each value is gathered from its bytes into one little-endian word, and then shifted and masked."""

    def __init__(self, fields: BitFields, offsets: np.ndarray) -> None:
        self._fields, self._parts = fields, offsets.shape[1]
        first, last = offsets.ravel() // 8, (offsets.ravel() + fields.bits - 1) // 8
        self._width = 1 << int((last - first).max()).bit_length()
        self._bytes = fields.order[np.maximum(last[:, None] - np.arange(self._width), 0)].ravel()
        self._shifts = 8 * (last + 1) - offsets.ravel() - fields.bits
        tabled = fields.bits <= _LONGEST_TABLED
        self._table = levels(np.arange(1 << fields.bits), fields.coding, fields.bits) if tabled else None

    def convert(self, records: np.ndarray) -> np.ndarray:
        _, _, bits, coding, signs = self._fields
        codes = _columns(records, self._bytes).view(f"<u{self._width}").astype(np.int64)
        if bits < 8 * self._width:
            codes = (codes >> self._shifts) & ((1 << bits) - 1)
        values = levels(codes, coding, bits) if self._table is None else self._table.take(codes)
        values = values.reshape(-1, self._parts)
        for part in range(self._parts):
            if signs[part] < 0:
                values[:, part] *= -1
        return values.astype(np.complex64) if self._parts == 1 else values.view(np.complex64)
