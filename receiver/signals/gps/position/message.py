"""Reading the navigation message of IS-GPS-200, 20.3: parity, time, ephemeris and ionosphere."""

import math

import numpy as np

from receiver.signals.gps.codes import PERIODS_PER_BIT
from receiver.signals.gps.position.ephemeris import Ephemeris
from receiver.signals.gps.position.times import WEEK, nearest

WEEK_MS = 1000 * WEEK
_WORD, _HEADER, _SUBFRAME = 30, 60, 300
_SUBFRAME_MS = _SUBFRAME * PERIODS_PER_BIT
# With the two zeros that end the word before it.
_PREAMBLES = ("0010001011", "1101110100")
# Over the last two bits of the word before and the 24 data bits, the bits that each parity bit sums.
_PARITY = (0x2EC7CD2, 0x1763E69, 0x2BB1F34, 0x15D8F9A, 0x1AEC7CD, 0x22DEA27)
_DATA = (1 << 24) - 1
_IONOSPHERE_PAGE = 56
_IONOSPHERE_SCALES = (-30, -27, -24, -24, 11, 14, 16, 16)
_ACCURACIES = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**power for power in range(4, 14)))
# The subframe, the first of its 240 data bits, the width (negative if signed), and the last bit's value.
_FIELDS = {
    "week": (1, 48, 10, 1),
    "l2_codes": (1, 58, 2, 1),
    "accuracy": (1, 60, 4, 1),
    "health": (1, 64, 6, 1),
    "l2_flag": (1, 72, 1, 1),
    "tgd": (1, 160, -8, 2**-31),
    "iodc": (1, 168, 8, 1),
    "toc": (1, 176, 16, 16),
    "af2": (1, 192, -8, 2**-55),
    "af1": (1, 200, -16, 2**-43),
    "af0": (1, 216, -22, 2**-31),
    "iode": (2, 48, 8, 1),
    "crs": (2, 56, -16, 2**-5),
    "delta_n": (2, 72, -16, 2**-43 * math.pi),
    "m0": (2, 88, -32, 2**-31 * math.pi),
    "cuc": (2, 120, -16, 2**-29),
    "e": (2, 136, 32, 2**-33),
    "cus": (2, 168, -16, 2**-29),
    "sqrt_a": (2, 184, 32, 2**-19),
    "toe": (2, 216, 16, 16),
    "fit_hours": (2, 232, 1, 1),
    "cic": (3, 48, -16, 2**-29),
    "omega0": (3, 64, -32, 2**-31 * math.pi),
    "cis": (3, 96, -16, 2**-29),
    "i0": (3, 112, -32, 2**-31 * math.pi),
    "crc": (3, 144, -16, 2**-5),
    "omega": (3, 160, -32, 2**-31 * math.pi),
    "omega_dot": (3, 192, -24, 2**-43 * math.pi),
    "idot": (3, 224, -14, 2**-43 * math.pi),
}


class Message:
    """One satellite's. `era` is a GPS time within ten years, since the week is sent modulo 1024.

    `origin_ms` is the millisecond of the week at which period 0 was sent, and `inverted` whether the bits
    arrive so. `time` is the GPS time of the latest subframe 1. `alert` is the satellite's own warning.
    """

    def __init__(self, prn: int, era: float) -> None:
        self._prn, self._era = prn, era
        self._subframes: dict[int, int] = {}
        self.ephemeris: Ephemeris | None = None
        self.ionosphere: tuple[float, ...] | None = None
        self.time: float | None = None
        self.alert = self.inverted = False
        self.start_again()

    def start_again(self) -> None:
        """The count of periods can no longer be trusted."""
        self.origin_ms: int | None = None
        self._bits, self._first, self._confirmed = "", 0, 0
        self._headers: list[int] = []

    def push(self, bits: np.ndarray, starts: np.ndarray) -> None:
        """Take bits, and the numbers of the periods that open them."""
        for bit, start in zip(bits.tolist(), starts.tolist(), strict=True):
            if (expected := self._first + PERIODS_PER_BIT * len(self._bits)) != start:
                if (start - expected) % PERIODS_PER_BIT:
                    self.start_again()
                self._bits, self._first, self._headers = "", start, []
            self._bits += "01"[bit]
            if self._bits.startswith(_PREAMBLES, max(len(self._bits) - _HEADER - 2, 0)):
                self._read_header(start + PERIODS_PER_BIT * (1 - _HEADER))
            if self._headers and start == self._headers[0] + _SUBFRAME_MS - PERIODS_PER_BIT:
                self._read_subframe(self._headers.pop(0))
        if (spent := len(self._bits) - _SUBFRAME - 2) > 0:
            self._bits, self._first = self._bits[spent:], self._first + PERIODS_PER_BIT * spent

    def _read_header(self, opening: int) -> None:
        text = self._bits[-_HEADER - 2 :]
        if len(text) < _HEADER + 2 or text[-2:] != text[:2] or (data := checked(text)) is None:
            return
        data <<= 192
        count, kind = _field(data, 24, 17), _field(data, 43, 3)
        if count >= WEEK // 6 or (count - 1) % 5 + 1 != kind:
            return
        origin = ((count - 1) * _SUBFRAME_MS - opening) % WEEK_MS
        # Data can look like a header. It is believed only once a true one has failed to come.
        if self.origin_ms in (None, origin) or opening - self._confirmed > _SUBFRAME_MS:
            self.origin_ms, self._confirmed = origin, opening
            self.inverted, self.alert = text[0] == "1", bool(_field(data, 41, 1))
        self._headers.append(opening)

    def _read_subframe(self, opening: int) -> None:
        if opening != self._confirmed or (data := checked(self._bits[-_SUBFRAME - 2 :])) is None:
            return
        kind = _field(data, 43, 3)
        if kind == 1:
            seconds = _field(data, 48, 10) * WEEK + (_field(data, 24, 17) - 1) * 6
            self.time = nearest(seconds, 1024 * WEEK, self._era)
        if kind <= 3:
            self._subframes[kind] = data
            self.ephemeris = self._assembled() or self.ephemeris
        elif kind == 4 and _field(data, 50, 6) == _IONOSPHERE_PAGE:
            scales = enumerate(_IONOSPHERE_SCALES)
            self.ionosphere = tuple(_field(data, 56 + 8 * place, -8) * 2.0**scale for place, scale in scales)

    def _assembled(self) -> Ephemeris | None:
        """The ephemeris, if subframes 1 to 3 are all of one issue."""
        frames = self._subframes
        if len(frames) < 3 or self.time is None:
            return None
        values = {name: _field(frames[k], at, width) * unit for name, (k, at, width, unit) in _FIELDS.items()}
        if not values["iodc"] == values["iode"] == _field(frames[3], 216, 8):
            return None
        week = nearest(values["toe"], WEEK, self.time) // WEEK
        values |= {
            "toc": nearest(values["toc"], WEEK, self.time),
            "week": week,
            "sent": self.time - week * WEEK,
            "iodc": values["iodc"] + 256 * _field(frames[1], 70, 2),
            "accuracy": _ACCURACIES[int(values["accuracy"])],
            "fit_hours": 6 if values["fit_hours"] else 4,
        }
        ephemeris = Ephemeris(prn=self._prn, **values)
        return ephemeris if ephemeris.is_plausible else None


def checked(text: str) -> int | None:
    """The data bits of whole words that follow two earlier bits, or None if any word's parity fails.

    Inverting all the bits changes nothing.
    """
    data = 0
    for start in range(0, len(text) - 2, _WORD):
        word = int(text[start : start + _WORD + 2], 2)
        source = word >> 6 ^ (_DATA if word >> _WORD & 1 else 0)
        if any((source & mask).bit_count() + (word >> 5 - place) & 1 for place, mask in enumerate(_PARITY)):
            return None
        data = data << 24 | source & _DATA
    return data


def _field(data: int, first: int, width: int) -> int:
    size = abs(width)
    value = data >> 240 - first - size & (1 << size) - 1
    return value - (1 << size) if width < 0 and value >> size - 1 else value
