"""The settings of every detector that has a rank."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from receiver.limits import MAX_RANK
from receiver.settings import Settings, setting

RankRule = Literal["extended", "multiple", "stopping", "cross-validation", "prediction", "sufficient"]
RANK_RULES: tuple[str, ...] = get_args(RankRule)
A_PRIORI_RULES = ("cross-validation", "prediction", "sufficient")
Rank = Annotated[int, Field(ge=1, le=MAX_RANK)] | Literal["auto"]


class RankSettings(Settings):
    rank: Rank = setting("auto", "Dimensions kept, or auto to let the rank rule choose", live=True)
    rank_rule: RankRule | None = setting(None, "How auto chooses; none is the detector's own rule", live=True)
    min_rank: int = setting(3, "Lowest rank that auto may choose", live=True, ge=1, le=MAX_RANK)
    max_rank: int = setting(8, "Highest rank that auto may choose", live=True, ge=1, le=MAX_RANK)
    rank_forgetting: float = setting(0.998, "Forgetting factor of the rank costs", live=True, gt=0, le=1)
    rank_threshold: float = setting(
        0.1, "Stopping rule: share of a column's norm that must be new", live=True, gt=0, lt=1
    )
    rank_charge: float = setting(
        0.004, "Prediction rule: relative cost added for each rank", live=True, ge=0, le=1
    )
    rank_tolerance: float = setting(
        0.05, "Sufficient rule: output SNR that a lower rank may lose", unit="dB", live=True, ge=0, le=10
    )

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if {"min_rank", "max_rank"} <= self.model_fields_set and self.min_rank > self.max_rank:
            raise ValueError(f"min_rank ({self.min_rank}) must not exceed max_rank ({self.max_rank})")
        return self

    def rank_range(self, ceiling: int) -> tuple[int, int]:
        """The lowest and highest rank in use, neither above `ceiling`. A bound left unset gives way."""
        if self.rank != "auto":
            return min(self.rank, ceiling), min(self.rank, ceiling)
        highest = self.max_rank if "max_rank" in self.model_fields_set else max(self.max_rank, self.min_rank)
        highest = min(highest, ceiling)
        return min(self.min_rank, highest), highest


class SufficientRankSettings(RankSettings):
    """For a detector whose own rule is `sufficient`. Any other rule keeps to `narrow_range`, unless set."""

    narrow_range: ClassVar[tuple[int, int]] = (3, 8)

    min_rank: int = setting(
        1, "Lowest rank that auto may choose; unset, it is 3 unless the rule is sufficient",
        live=True, ge=1, le=MAX_RANK,
    )  # fmt: skip

    @model_validator(mode="after")
    def _fit_range(self) -> Self:
        # Written past pydantic so that these stay unset, and are fitted again by `changed`.
        if self.named_rule not in (None, "sufficient"):
            bounds = zip(("min_rank", "max_rank"), self.narrow_range, strict=True)
            vars(self).update({key: bound for key, bound in bounds if key not in self.model_fields_set})
        return self

    @property
    def named_rule(self) -> str | None:
        """The rule that these settings ask for, if any."""
        return self.rank_rule


class GrowingRankSettings(SufficientRankSettings):
    """For a detector whose rank limits what it can null."""

    max_rank: int = setting(
        MAX_RANK, "Highest rank that auto may choose; unset, it is lower unless the rule is sufficient",
        live=True, ge=1, le=MAX_RANK,
    )  # fmt: skip
