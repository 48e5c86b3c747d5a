"""The paper's counts of complex operations per symbol (its Tables I to III), as printed.

`length` is JM and `rank` is D. Where a table's cell runs over several lines, the lines are added.
"""

from collections.abc import Callable
from typing import NamedTuple


class Operations(NamedTuple):
    additions: int
    multiplications: int


def rls(length: int, rank: int = 0) -> Operations:
    return Operations(3 * length**2 - 2 * length + 3, 6 * length**2 + 2 * length + 2)


def jio_rls(length: int, rank: int) -> Operations:
    return Operations(
        3 * length**2 - 2 * length + 3 + 6 * rank**2 - 8 * rank + 3,
        7 * length**2 + 2 * length + 7 * rank**2 + 9 * rank,
    )


def mswf(length: int, rank: int) -> Operations:
    return Operations(
        (rank + 1) * length**2 + 6 * rank**2 - 8 * rank + 2,
        (rank + 1) * length**2 + 2 * rank * length + 3 * rank + 2,
    )


def avf(length: int, rank: int) -> Operations:
    return Operations(
        rank * (length**2 + 3 * (length - 1) ** 2 + 5 * (length - 1) + 1) + 2 * length - 1,
        rank * (4 * length**2 + 4 * length + 1) + 4 * length + 2,
    )


def extended(length: int, lowest: int, highest: int) -> Operations:
    return Operations(2 * (highest - lowest) + 1, 0)


def multiple(length: int, lowest: int, highest: int) -> Operations:
    """A whole JIO-RLS at the highest rank for each rank in the range, and the comparison."""
    filters, each = highest - lowest + 1, jio_rls(length, highest)
    comparison = extended(length, lowest, highest).additions
    return Operations(comparison + filters * each.additions, filters * each.multiplications)


def stopping(length: int, lowest: int, highest: int) -> Operations:
    spread = highest - lowest
    return Operations(2 * (2 * length - 1) * spread + 1, (length**2 + length + 1) * (spread + 1))


def cross_validation(length: int, lowest: int, highest: int) -> Operations:
    spread = highest - lowest
    return Operations((2 * length - 1) * (2 * spread + 1), (spread + 1) * length + 1)


DETECTORS: dict[str, Callable[[int, int], Operations]] = {
    "rls": rls,
    "jio-rls": jio_rls,
    "mswf": mswf,
    "avf": avf,
}
RULES: dict[str, Callable[[int, int, int], Operations]] = {
    "extended": extended,
    "multiple": multiple,
    "stopping": stopping,
    "cross-validation": cross_validation,
}
