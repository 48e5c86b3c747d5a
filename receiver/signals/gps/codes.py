"""The C/A codes of IS-GPS-200, and the signal's constants."""

from functools import cache
from numbers import Integral

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.errors import InputError

CARRIER_HZ = 1575.42e6
WAVELENGTH = SPEED_OF_LIGHT / CARRIER_HZ
CHIP_RATE = 1.023e6
CHIPS = 1023
PERIOD_SECONDS = CHIPS / CHIP_RATE
PERIODS_PER_BIT = 20

# Chips by which each PRN delays the G2 sequence.
_G2_DELAYS = (
    *(5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258),
    *(469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862),
)
PRNS = range(1, len(_G2_DELAYS) + 1)


def check_prn(prn: object) -> None:
    if not isinstance(prn, Integral) or int(prn) not in PRNS:
        raise InputError(f"--prn must be a GPS satellite's number, {PRNS[0]} to {PRNS[-1]}, not {prn}")


@cache
def ca_code(prn: int) -> np.ndarray:
    """(1023,) float64: +1 for a logical 0, -1 for a 1. Shared between callers, so never modified."""
    check_prn(prn)
    return _sequence((3, 10)) * np.roll(_sequence((2, 3, 6, 8, 9, 10)), _G2_DELAYS[prn - 1])


@cache
def _sequence(taps: tuple[int, ...]) -> np.ndarray:
    """The output of a ten-stage shift register that starts full of ones."""
    bits = [1] * 10
    while len(bits) < CHIPS:
        bits.append(sum(bits[-tap] for tap in taps) % 2)
    return 1.0 - 2.0 * np.array(bits)
