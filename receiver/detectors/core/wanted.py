"""Detect several users at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from receiver.detectors.core.base import Batch, Detector, Health
from receiver.detectors.core.inputs import checked_known
from receiver.detectors.core.settings import DetectorSettings
from receiver.errors import InputError
from receiver.limits import MAX_WANTED_BYTES
from receiver.link.shape import Link
from receiver.state import StateError, freeze
from receiver.words import user_numbers


def detector_for_users(
    kind: type[Detector], link: Link, settings: DetectorSettings | None, wanted: object
) -> Detector:
    """A detector whose `process` returns (n, users), for `wanted`: "all", or the users' numbers."""
    users = wanted_users(wanted, link, needs_training=not kind.is_bound)
    if len(users) > 1 and vars(kind).get("shares_work"):
        return kind(link, settings, users)
    return PerUser(kind, link, settings, users)


def wanted_users(wanted: object, link: Link, needs_training: bool = True) -> tuple[int, ...]:
    """The rows of `link.codes` named by "all", a number, a list, or text such as "0,3"."""
    users = user_numbers(wanted) or tuple(range(link.users))
    for user in users:
        if user >= link.users:
            have = "user 0 alone" if link.users == 1 else f"users 0 to {link.users - 1}"
            raise InputError(f"wanted user {user} has no code: the link has the codes of {have}")
        if needs_training and user in link.untrained:
            raise InputError(
                f"wanted user {user} has no training: the link gives none of that user's symbols, "
                "and this detector learns from them"
            )
    return users


class PerUser(Detector):
    """Any detector for several users: a copy for each, on a link renumbered so that its user is first."""

    def __init__(
        self, kind: type[Detector], link: Link, settings: DetectorSettings | None, wanted: tuple[int, ...]
    ) -> None:
        self.link, self.wanted, self.selector = link, wanted, None
        self._orders = [[user, *range(user), *range(user + 1, link.users)] for user in wanted]
        self._copies: list[Detector] = []
        for order in self._orders:
            untrained = tuple(order.index(user) for user in link.untrained)
            self._copies.append(kind(replace(link, codes=link.codes[order], untrained=untrained), settings))
            if len(self._copies) == 1 and len(wanted) > 1:
                check_size(len(wanted) * _state_bytes(self._copies[0]), len(wanted))
        self.settings = self._copies[0].settings
        self._channel: Any = None
        self._channels: list[Any] = []
        # The class attributes that callers read.
        vars(self).update(is_bound=kind.is_bound, default_rule=kind.default_rule)
        vars(self).update(refused_rules=dict(getattr(kind, "refused_rules", {})))

    def reset(self) -> None:
        for copy in self._copies:
            copy.reset()

    def run(self, batch: Batch) -> int:
        raise TypeError("each user's detector levels its own input: call process")

    def filter(self) -> np.ndarray:
        return self._copies[0].filter()

    def reveal(self, channel: Any, symbol: int) -> None:
        if channel is not self._channel:
            self._channels = [channel.with_user_first(user) for user in self.wanted]
            self._channel = channel
        for copy, renumbered in zip(self._copies, self._channels, strict=True):
            copy.reveal(renumbered, symbol)

    @property
    def input_gain(self) -> float:
        return self._copies[0].input_gain

    @property
    def weights(self) -> np.ndarray:
        return self._copies[0].weights

    @property
    def rank(self) -> int:
        return self._copies[0].rank

    @property
    def rank_capped(self) -> bool:
        return any(copy.rank_capped for copy in self._copies)

    def healths(self) -> list[Health]:
        return [copy.health() for copy in self._copies]

    def update(self, changes: Mapping[str, Any]) -> None:
        for copy in self._copies:
            copy.update(changes)
        self.settings = self._copies[0].settings

    def applicable(self, values: Mapping[str, Any]) -> dict[str, Any]:  # type: ignore[override]
        return self._copies[0].applicable(values)

    def _process(
        self, vectors: np.ndarray, known: np.ndarray | None, schedule: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        symbols = checked_known(known, len(vectors), self.link, () if self.is_bound else self.wanted)
        estimates = np.empty((len(vectors), len(self.wanted)), np.complex128)
        for column, (copy, order) in enumerate(zip(self._copies, self._orders, strict=True)):
            estimates[:, column] = copy.process(vectors, symbols[:, order])
        return estimates, np.zeros((len(vectors), 0))


def check_size(needed: int, users: int) -> None:
    """Refuse so many users that their detectors' state, of `needed` bytes, would be huge."""
    if needed > MAX_WANTED_BYTES:
        raise InputError(
            f"this detector would need about {needed >> 20} MB for {users} wanted users; the limit is "
            f"{MAX_WANTED_BYTES >> 20} MB. Want fewer users, or choose rls, whose users share its state"
        )


def _state_bytes(detector: Detector) -> int:
    try:
        return sum(array.nbytes for array in freeze(detector)[1])
    except StateError:
        return 0
