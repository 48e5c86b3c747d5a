"""Turns samples into the bare formats that other programs read, at a level that suits their bits."""

import struct

import numpy as np

# For each whole-number format: its type, its full scale, and the level of I or Q that is aimed for.
_INTEGERS = {
    "cu8": ("u1", 127, 20),
    "cs8": ("i1", 127, 20),
    "cs16": ("<i2", 32767, 1000),
    "wav": ("<i2", 32767, 1000),
}
OUT_FORMATS = ("cu8", "cs8", "cs16", "cf32", "wav")
_PIECE_SECONDS, _SHORTEST_PIECE, _LONGEST_PIECE = 0.05, 1024, 1 << 19
# This share of a piece's values may pass full scale. The scale then falls until they reach the second share.
_MAY_CLIP, _HEADROOM = 1e-4, 0.7
# It rises again once so many pieces in a row could have had this many times more.
_QUIET_PIECES, _WASTE = 20, 6.0
_UNKNOWN_SIZE = 0xFFFF_FFFF


class Encoder:
    """`scale` multiplies the samples. It is set by the first piece, and moves only to stop clipping or waste.

    Whole numbers are held back for a piece, so that the scale falls before a burst and not during it.
    """

    def __init__(self, name: str, sample_rate: float, channels: int) -> None:
        self.name, self.scale, self.changes = name, 0.0 if name in _INTEGERS else 1.0, 0
        self.sample_bytes = 2 * channels * np.dtype(_INTEGERS.get(name, ("<f4",))[0]).itemsize
        self._rate, self._channels = sample_rate, channels
        self._piece = (
            2 * channels * min(max(round(_PIECE_SECONDS * sample_rate), _SHORTEST_PIECE), _LONGEST_PIECE)
        )
        self._held = np.zeros(0, np.float32)
        self._spare: list[float] = []

    def header(self, samples: int | None = None) -> bytes:
        """What comes before so many samples. A WAV file of unknown length runs to its end."""
        if self.name != "wav":
            return b""
        size = _UNKNOWN_SIZE if samples is None else samples * self.sample_bytes
        rate = min(max(round(self._rate), 1), _UNKNOWN_SIZE)
        layout = (
            16,
            1,
            2 * self._channels,
            rate,
            min(rate * self.sample_bytes, _UNKNOWN_SIZE),
            self.sample_bytes,
            16,
        )
        whole, size = min(size + 36, _UNKNOWN_SIZE), min(size, _UNKNOWN_SIZE)
        return struct.pack("<4sI4s4sIHHIIHH4sI", b"RIFF", whole, b"WAVE", b"fmt ", *layout, b"data", size)

    def encode(self, samples: np.ndarray) -> list[memoryview]:
        """The bytes that are ready, after (n, channels) more samples."""
        values = np.ascontiguousarray(samples, "<c8").reshape(-1).view("<f4")
        if self.name not in _INTEGERS:
            return [values.view(np.uint8).data]
        values = np.concatenate([self._held, values])
        ready = len(values) // self._piece * self._piece
        self._held = values[ready:]
        return [self._rounded(piece) for piece in values[:ready].reshape(-1, self._piece)]

    def finish(self) -> list[memoryview]:
        held, self._held = self._held, self._held[:0]
        return [self._rounded(held)] if len(held) else []

    def _rounded(self, values: np.ndarray) -> memoryview:
        kind, full, level = _INTEGERS[self.name]
        values = np.nan_to_num(values, posinf=0, neginf=0)
        if heard := np.count_nonzero(values):
            sizes, place = abs(values), len(values) - 1 - int(_MAY_CLIP * heard)
            peak = float(np.partition(sizes, place)[place])
            rms = peak * float(np.sqrt(np.sum((np.minimum(sizes, peak) / peak) ** 2) / heard))
            self._follow(min(level / rms, _HEADROOM * full / peak), peak * self.scale > full)
        scaled = values * np.float32(min(self.scale, 1e38))
        if self.name == "cu8":  # An RTL-SDR's zero lies at 127.5.
            return np.clip(np.floor(scaled) + 128, 0, 255).astype(kind).data
        return np.clip(np.rint(scaled), -full, full).astype(kind).view(np.uint8).data

    def _follow(self, fitting: float, clips: bool) -> None:
        self._spare = [*self._spare, fitting] if fitting > _WASTE * self.scale else []
        if clips or not self.scale or len(self._spare) >= _QUIET_PIECES:
            self.changes += bool(self.scale)
            self.scale, self._spare = min([fitting, *self._spare]), []
