"""Lists and assignments, as people type them."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from receiver.errors import InputError


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Turn KEY=VALUE words into a mapping; the last one of a key wins."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"expected KEY=VALUE, such as ebn0_db=10, not {assignment!r}")
        values[key.strip()] = value.strip()
    return values


def parse_names(text: str) -> list[str]:
    """The distinct names of a comma-separated list. "none" is the empty list."""
    return list(dict.fromkeys(name for part in text.split(",") if (name := part.strip()) not in ("", "none")))


def user_numbers(wanted: object) -> tuple[int, ...] | None:
    """The numbers in `wanted`, or None for "all"."""
    given: Any = wanted.tolist() if hasattr(wanted, "tolist") else wanted
    if isinstance(given, str):
        if given.strip().lower() == "all":
            return None
        words = given.strip().strip("[]()").replace(",", " ").split()
        given = [int(word) if word.isdecimal() and len(word) < 10 else word for word in words]
    users = list(given) if isinstance(given, Iterable) else [given]
    if not users or not all(
        isinstance(u, Integral) and not isinstance(u, bool) and int(u) >= 0 for u in users
    ):
        raise InputError(f"wanted must be all, or users' numbers counted from 0, such as 0,3; not {wanted!r}")
    for user in users:
        if users.count(user) > 1:
            raise InputError(f"wanted names user {user} twice")
    return tuple(map(int, users))
