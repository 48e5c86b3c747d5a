"""Families of binary spreading codes."""

from typing import Literal, get_args

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.limits import MAX_USERS, MAX_VECTOR_LENGTH, check_range

CodeFamily = Literal["random", "gold", "walsh"]

# Exponents t of the primitive polynomials x^m + sum of x^t, by period 2^m - 1.
# No preferred pair exists where m is a multiple of 4.
_FEEDBACK = {7: (0, 1), 31: (0, 2), 63: (0, 1), 127: (0, 1), 511: (0, 4), 1023: (0, 3), 2047: (0, 2)}


def make_codes(family: str, users: int, gain: int, seed: int = 0) -> np.ndarray:
    """(users, gain) chips of +-1. A row never depends on how many are asked for.

    Only random codes use `seed`. Walsh codes come in Hadamard order. Gold codes are u + v, with v
    advanced by 0, 1, ... chips, and then the two maximal sequences u and v themselves.
    """
    check_family(family, users, gain)
    if family == "random":
        return np.where(seeded_generator(seed, 0).random((users, gain)) < 0.5, 1.0, -1.0)
    return family_members(family, gain, np.arange(users))


def family_size(family: str, gain: int) -> int:
    """How many Gold or Walsh codes have `gain` chips."""
    return gain + 2 if family == "gold" else gain


def family_members(family: str, gain: int, numbers: np.ndarray) -> np.ndarray:
    """(len(numbers), gain) chips of +-1: the Gold or Walsh codes with these numbers."""
    return 1.0 - 2.0 * (_gold_bits if family == "gold" else _walsh_bits)(gain, numbers)


def check_family(family: str, users: int, gain: int) -> None:
    if family not in get_args(CodeFamily):
        raise unknown_choice("code family", family, get_args(CodeFamily))
    check_range("users", users, MAX_USERS)
    check_range("gain", gain, MAX_VECTOR_LENGTH)
    if family == "gold" and gain not in _FEEDBACK:
        raise InputError(f"Gold codes need a gain of {', '.join(map(str, _FEEDBACK))}, not {gain}")
    if family == "walsh" and gain & (gain - 1):
        raise InputError(f"Walsh codes need a gain that is a power of two, such as 16 or 32, not {gain}")
    if family != "random" and users > family_size(family, gain):
        raise InputError(
            f"there are only {family_size(family, gain)} {family.title()} codes of {gain} chips, "
            f"too few for {users} users; use random codes or a larger gain"
        )


def seeded_generator(seed: int, stream: int) -> np.random.Generator:
    """Independent random numbers for each `stream` of one seed."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(stream,)))


def _gold_bits(gain: int, numbers: np.ndarray) -> np.ndarray:
    degree = gain.bit_length()
    bits = [1] * degree
    for start in range(gain - degree):
        bits.append(sum(bits[start + tap] for tap in _FEEDBACK[gain]) % 2)
    chip = np.arange(gain)
    first = np.array(bits)
    # Every 3rd chip (odd degree) or 5th (even) of a maximal sequence is its preferred partner.
    second = first[chip * (3 if degree % 2 else 5) % gain]
    codes = first ^ second[(chip + numbers[:, None]) % gain]
    codes[numbers == gain] = first
    codes[numbers == gain + 1] = second
    return codes


def _walsh_bits(gain: int, numbers: np.ndarray) -> np.ndarray:
    common = numbers[:, None] & np.arange(gain)
    parity = np.zeros_like(common)
    for bit in range(gain.bit_length()):
        parity ^= common >> bit & 1
    return parity
