"""SigMF's sample types, and their conversion to complex64."""

import re
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError

# What other tools call these types; each is also a file extension.
ALIASES = {
    alias: name
    for name, aliases in {
        "cf32": "cf32 fc32 cfile complex complex64",
        "cf64": "cf64 fc64 complex128",
        "ci32": "ci32 cs32 sc32",
        "ci16": "ci16 cs16 sc16 c16",
        "cu16": "cu16",
        "ci8": "ci8 cs8 sc8 c8 complex16s",
        "cu8": "cu8 uc8 complex16u",
        "rf32": "rf32 f32",
        "rf64": "rf64 f64",
        "ri16": "ri16 s16",
        "ri8": "ri8 s8",
        "ru8": "ru8 u8",
    }.items()
    for alias in aliases.split()
}


class SampleType(NamedTuple):
    """`kind` is "f", "i" or "u"; `width` is the bytes of one I or Q value; `order` is "<" or ">"."""

    real: bool
    kind: str
    width: int
    order: str = "<"

    @property
    def name(self) -> str:
        suffix = "" if self.width == 1 else "_le" if self.order == "<" else "_be"
        return f"{'r' if self.real else 'c'}{self.kind}{8 * self.width}{suffix}"

    @property
    def size(self) -> int:
        """Bytes in one sample of one channel."""
        return self.width * (1 if self.real else 2)

    def decode(self, data: np.ndarray, channels: int) -> np.ndarray:
        """(n, channels) complex64 from whole interleaved samples, given as contiguous uint8."""
        if self.width == 3:
            widened = np.zeros((len(data) // 3, 4), np.uint8)
            widened[:, 1:] = data.reshape(-1, 3)
            values = widened.view("<i4")
        else:
            values = data.view(f"{self.order}{self.kind}{self.width}")
        floats = to_floats(values).reshape(-1, channels * (1 if self.real else 2))
        return floats.astype(np.complex64) if self.real else floats.view(np.complex64)


def parse_sample_type(name: object, what: str = "--format") -> SampleType:
    base, _, order = str(name).strip().lower().partition("_")
    found = re.fullmatch(r"([rc])(f32|f64|[iu](?:8|16|32))", ALIASES.get(base, base))
    if not found or order not in ("", "le", "be"):
        raise InputError(
            f"unknown {what} {name!r}; choose c (complex) or r (real), then f32, f64, i32, i16, i8, u32, "
            "u16 or u8, then _be if big-endian: for example cf32, ci16_be, cu8 or ri8"
        )
    return SampleType(found[1] == "r", found[2][0], int(found[2][1:]) // 8, ">" if order == "be" else "<")


def to_floats(values: np.ndarray) -> np.ndarray:
    """float32 values; integers are centred and scaled to +-1 by a power of two, which loses nothing."""
    kind, bits = values.dtype.kind, 8 * values.dtype.itemsize
    # No converter has 64 bits: such integers are NumPy's default type, and scaled they would underflow.
    if kind == "f" or bits == 64:
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.float32, copy=False)
    if kind == "u" and bits > 8:
        values = (values - values.dtype.type(1 << (bits - 1))).view(f"i{bits // 8}")
    floats = values.astype(np.float32)
    if kind == "u" and bits == 8:
        floats -= np.float32(127.5)
    floats *= np.float32(2.0 ** (1 - bits))
    return floats
