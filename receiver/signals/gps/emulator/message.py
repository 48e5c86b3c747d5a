"""The L1 C/A navigation message of IS-GPS-200: clock and ephemeris, with parity. It has no almanac."""

import numpy as np

from receiver.signals.gps.emulator.orbits import EPOCH, RESOLUTION, Orbits

SUBFRAME_BITS, SUBFRAME_SECONDS, FRAME_SUBFRAMES = 300, 6, 5
WEEK_NUMBER, _WEEK_SUBFRAMES = 2400, 100_800
_PREAMBLE = 0b10001011
_ISSUE = 1  # Of the data: the elements never change.
_DATA_BITS = 24
# For each parity bit: which of the last word's final two bits, and which data bits (from 1), it sums.
_PARITY = (
    (0, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (1, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (0, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (1, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (1, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (0, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
# Words 2 and 10, whose last two data bits are chosen so that their parity ends in zeros.
_ENDING_IN_ZEROS = (1, 9)


def subframe(orbits: Orbits, satellite: int, number: int) -> np.ndarray:
    """(300,) uint8 bits of the subframe that is sent `number` subframes after the epoch."""
    count = EPOCH // SUBFRAME_SECONDS + number
    kind = count % FRAME_SUBFRAMES + 1
    elements = {name: round(getattr(orbits, name)[satellite] / step) for name, step in RESOLUTION.items()}
    telemetry = [(_PREAMBLE, 8), (0, 16)]
    handover = [((count + 1) % _WEEK_SUBFRAMES, 17), (0, 2), (kind, 3), (0, 2)]
    fields = [*telemetry, *handover, *_contents(kind, elements), (0, 2)]
    data = [value >> shift & 1 for value, width in fields for shift in reversed(range(width))]
    bits = [0, 0]
    for index in range(len(data) // _DATA_BITS):
        word = data[index * _DATA_BITS : (index + 1) * _DATA_BITS]
        if index in _ENDING_IN_ZEROS:
            word[-1] ^= _parity(word, bits[-2:])[-2]
            word[-2] ^= _parity(word, bits[-2:])[-1]
        bits += [bit ^ bits[-1] for bit in word] + _parity(word, bits[-2:])
    return np.array(bits[2:], np.uint8)


def _contents(kind: int, elements: dict[str, int]) -> list[tuple[int, int]]:
    """The 190 bits after the handover word, as (value, width). Rates and harmonic corrections are zero."""
    issue, epoch = (_ISSUE, 8), (EPOCH // 16, 16)
    if kind == 1:
        # After the week: C/A code on L2, then best accuracy, good health, reserved bits and no group delay.
        return [(WEEK_NUMBER, 10), (1, 2), (0, 108), issue, epoch, (0, 24), (elements["clock_bias"], 22)]
    if kind == 2:
        anomaly, eccentricity, axis = (
            (elements[name], 32) for name in ("mean_anomaly", "eccentricity", "root_axis")
        )
        return [issue, (0, 32), anomaly, (0, 16), eccentricity, (0, 16), axis, epoch, (0, 6)]
    if kind == 3:
        node, tilt, perigee = ((elements[name], 32) for name in ("node", "inclination", "perigee"))
        return [(0, 16), node, (0, 16), tilt, (0, 16), perigee, (0, 24), issue, (0, 14)]
    # The page of a dummy satellite, number 0, which holds ones and zeros in turn.
    return [(1, 2), (0, 6), *[(0b10, 2)] * 91]


def _parity(word: list[int], before: list[int]) -> list[int]:
    return [(before[last] + sum(word[tap - 1] for tap in taps)) % 2 for last, taps in _PARITY]
