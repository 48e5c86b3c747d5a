"""Rates and frequencies as people write them."""

import math
import re

_QUANTITY = re.compile(
    r"([-+]?[\d.,]+(?:e[-+]?\d{1,3})?)([kmg]?)(?:hz|sps|s|(?:s|sa|samples?)/s(?:ec)?)?", re.IGNORECASE
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}
_TIME_UNIT = re.compile(r"(milli|micro|nano|pico|[munp\u03bc\u00b5])?s(?:ec(?:ond)?s?|ek(?:unden)?)?")
_FRACTIONS = {"": 1.0, "m": 1e-3, "u": 1e-6, "\u03bc": 1e-6, "\u00b5": 1e-6, "n": 1e-9, "p": 1e-12}


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, such as `ms`, `usec` or `nanoseconds`; None for any other word."""
    found = _TIME_UNIT.fullmatch(unit.lower())
    return _FRACTIONS[(found[1] or "").replace("micro", "u")[:1]] if found else None


def parse_hertz(text: str) -> float | None:
    """Hz from 2.4e6, 2.4M, 2,4 MHz, 2400k, 2.4Msps, 2.4 MS/s or 2,400,000; None for anything else.

    `m` is mega, since nobody samples in millihertz.
    """
    found = _QUANTITY.fullmatch(re.sub(r"[\s_']", "", text).replace("\u2212", "-"))
    if not found:
        return None
    number, prefix = found[1].lower(), found[2].lower()
    if _THOUSANDS.fullmatch(number):
        one_comma = number.count(",") == 1 and "." not in number
        if one_comma and prefix:
            return None  # 2,048M and 2,048k both tend to mean 2.048 MHz, by opposite rules.
        number = number.replace(",", "")
    digits, _, exponent = number.replace(",", ".").partition("e")
    try:
        # Scaling the text, and not the float, keeps 1575.42M exact.
        value = float(f"{digits}e{int(exponent or 0) + _EXPONENTS[prefix]}")
    except ValueError:
        return None
    return value if math.isfinite(value) else None
