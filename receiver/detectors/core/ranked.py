"""The base of detectors that have a rank."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.settings import DetectorSettings
from receiver.errors import InputError
from receiver.limits import MAX_RANK
from receiver.rank.port import RankPort
from receiver.rank.selector import FIXED, RankSelector
from receiver.rank.settings import A_PRIORI_RULES, RANK_RULES, RankSettings

_NO_SELECTORS = np.empty((0, 0))
# A cap binds if the last rank still lowered the squared error by this factor.
_STILL_FALLING = 1.02


class RankedSettings(RankSettings, DetectorSettings):
    """The least that a ranked detector's settings hold."""


class RankedDetector(Detector):
    """A subclass supplies `run_ranked` in place of `run`, and sizes its state by `top_rank`.

    `refused_rules` maps each rule that has no meaning for the detector to the reason.
    """

    Settings: ClassVar[type[DetectorSettings]] = RankedSettings
    default_rule: ClassVar[str | None] = "extended"
    refused_rules: ClassVar[Mapping[str, str]] = {}
    rank_may_exceed_length: ClassVar[bool] = False

    lowest_rank: int
    top_rank: int
    rule: str | None
    _scheduled_rank: int
    # The same rule, run here while the ranks come from elsewhere.
    _follower: RankSelector | None = None
    # Several users' ranks are always chosen here, so `selector` then offers this to nobody.
    _selection: RankSelector | None = None

    @abstractmethod
    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        """As `run`, taking each symbol's rank from `port` and giving it the evidence."""

    def rank_ceiling(self) -> int:
        """The highest rank that has a meaning on this link."""
        unbounded = self.rank_may_exceed_length and self.settings.rank != "auto"
        return MAX_RANK if unbounded else self.link.vector_length

    @classmethod
    def rules(cls) -> list[str]:
        return [rule for rule in RANK_RULES if rule not in cls.refused_rules]

    @property
    def rank(self) -> int:
        if self._selection is None:
            return self.top_rank
        if not self._scheduled_rank:
            return self._selection.rank
        return max(self._scheduled_rank, self._informed().rank if self.rule == "sufficient" else 0)

    @property
    def rank_capped(self) -> bool:
        if self._selection is None or self.top_rank >= self.rank_ceiling():
            return False
        return self._needs_more(self._informed())

    def run(self, batch: Batch) -> int:
        scheduled = len(batch.schedule) > 0
        rule = FIXED if self.rule is None else RANK_RULES.index(self.rule)
        selector = self._follower if scheduled else self._selection
        state = _NO_SELECTORS if selector is None else selector.states
        port = RankPort(rule, self.lowest_rank, self.top_rank, batch.evidence, batch.schedule, state)
        done = self.run_ranked(batch, port)
        self._scheduled_rank = int(batch.schedule[done - 1]) if scheduled else 0
        return done

    def _informed(self) -> RankSelector:
        """The selector that has seen the latest evidence."""
        selector = self._follower if self._scheduled_rank else self._selection
        assert selector is not None
        return selector

    def _needs_more(self, selector: RankSelector) -> bool:
        """Whether a rank above the highest would do better. Only a priori errors can show that."""
        if selector.rule not in A_PRIORI_RULES or selector.lowest == selector.highest:
            return False
        return bool(selector.sums[:-1].min() > _STILL_FALLING * selector.sums[-1])

    def _check_settings(self, settings: Any) -> None:
        length = self.link.vector_length
        if settings.rank != "auto" and settings.rank > length and not self.rank_may_exceed_length:
            raise InputError(
                f"rank {settings.rank} is more than a vector's {length} dimensions (JM); "
                f"choose 1 to {length}, or auto"
            )
        if settings.rank_rule in self.refused_rules:
            raise InputError(
                f"the rank rule {settings.rank_rule!r} has no meaning for this detector: "
                f"{self.refused_rules[settings.rank_rule]}; choose from: {', '.join(self.rules())}"
            )

    def _configure(self) -> None:
        settings, old = self.settings, self._selection
        self.lowest_rank, self.top_rank = settings.rank_range(self.rank_ceiling())
        self.rule = self._rule_of(settings)
        if old and (old.rule, old.lowest, old.highest) == (self.rule, self.lowest_rank, self.top_rank):
            for selector in filter(None, (old, self._follower)):
                selector.tune(settings)
            return
        users = len(self.wanted)
        self._selection = RankSelector(self.rule, settings, self.rank_ceiling(), users) if self.rule else None
        self.selector = self._selection if users == 1 else None
        self._follower, self._scheduled_rank = copy.deepcopy(self.selector), 0

    def _rule_of(self, settings: Any) -> str | None:
        return (settings.rank_rule or self.default_rule) if settings.rank == "auto" else None

    def _evidence_width(self) -> int:
        return self.top_rank
