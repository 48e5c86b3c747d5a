"""The outputs of several wanted users, each of whom has a column."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from receiver.chain.config import RunConfig
from receiver.limits import MAX_USERS
from receiver.link.description import LinkDescription

USER = "{user}"
# The outputs of which each user can have a file.
BY_USER = ("bits_out", "llrs_out")


class UserResults(NamedTuple):
    """What one wanted user adds to the outputs, beside the run's `Results`.

    `symbols` belong in its `column` from `row` on. They are empty where all users share their rows.
    """

    column: int
    row: int
    symbols: np.ndarray
    bits: np.ndarray | None
    llrs: list[np.ndarray]


def names_each_user(config: RunConfig) -> bool:
    return any(USER in (getattr(config, key) or "") for key in BY_USER)


def for_user(path: str, user: int) -> str:
    return path.replace(USER, str(user))


def possible_users(config: RunConfig) -> tuple[int, ...] | None:
    """The wanted users' numbers, or None if only the source can tell how many there are."""
    if not isinstance(config.wanted, str):
        return config.wanted or (0,)
    return (
        tuple(range(min(len(config.link.codes), MAX_USERS)))
        if isinstance(config.link, LinkDescription)
        else None
    )


def as_table(parts: Iterable[UserResults], columns: int) -> np.ndarray:
    """(rows, columns) complex128, with zeros where a user has no symbol."""
    filled = [part for part in parts if len(part.symbols)]
    table = np.zeros(
        (max((part.row + len(part.symbols) for part in filled), default=0), columns), np.complex128
    )
    for column, row, symbols, *_ in filled:
        table[row : row + len(symbols), column] = symbols
    return table
