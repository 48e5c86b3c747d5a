"""Chooses the covariance from which the nulls are solved, and the reference antenna."""

from functools import partial
from typing import NamedTuple

import numpy as np

from receiver.stages.clean.covariance import Covariance
from receiver.stages.clean.design import Design, Review

# The weight of the past at each block. A null 40 dB deep outlives its jammer by about 30 blocks.
_FORGETTING = 0.75
# The memory has settled when it holds this many blocks.
_SETTLED = 2.5
# Nulling waits until it would remove this share of an antenna's power. A small DC offset is left alone.
_WORTHWHILE = 0.05
# A steadier filter is taken up while it keeps this share of the signal-to-noise ratio, and then kept
# down to the second share.
_TAKE_UP, _GIVE_UP = 0.9, 0.8
# A memory that does worse than one block means a moving jammer, whose smeared null makes the filter wander.
# So the block's own filter is worth this factor besides.
_FRESH_WORTH = 1.15
# Equal delay, which takes ten metres or more off a GPS position, is worth this factor in a steady scene.
_EQUAL_DELAY_WORTH = 1.15
# Each null that a filter spends lowers its reference's share, and the median direction's gain by about this
# power of it.
_EVENNESS = 0.5
# These choices are made anew after this many blocks, or when the ratio moves by this factor.
_REVIEW_BLOCKS, _UNCHANGED = 16, 0.9
# Or when the power in the bins that are left alone rises by this factor.
_RISEN = 1.5
# A new reference antenna turns every signal's phase, so after the start it must be much better.
_BETTER_AT_START, _BETTER_LATER = 1.05, 2.5


class Selector:
    """Takes the steadiest covariance that nulls the latest block well.

    A `steady` one remembers earlier blocks; the other is the block's own. A `symmetric` one pools each bin
    with its `mirror` image about the carrier. The filter is then even in frequency, and delays all directions
    alike. `reference` is a row of the covariance.
    """

    def __init__(self, mirror: np.ndarray | None) -> None:
        self.reference, self.steady, self.symmetric = 0, True, True
        self.remembered: Covariance | None = None
        self._mirror = mirror
        self._review: Review | None = None
        self._merit, self._wait, self._unnulled_power = 0.0, 0, 0.0
        self._unnulled: np.ndarray | None = None

    def select(self, latest: Covariance, candidates: list[int], equal_delay: bool) -> Design | None:
        """The design for the `latest` block, or None. One of the `candidates` may become the reference."""
        past, enough = self.remembered, 2 * len(latest.sums)
        self.remembered = memory = latest if past is None else latest.after(past, _FORGETTING)
        self._wait -= 1
        if memory.snapshots < enough:
            return None
        solvable_alone = past is not None and latest.snapshots >= enough
        if (
            self._review
            and self._wait > 0
            and (self.steady or solvable_alone)
            and not self._has_risen(latest)
        ):
            design = Design.following(self._review, self.folded(memory if self.steady else latest))
            if _UNCHANGED * self._merit < design.merit(latest, self.reference) < self._merit / _UNCHANGED:
                return design
        design, self._review = Design.of(memory), None
        if design.review.at_stake < _WORTHWHILE:
            return None
        # The first blocks' estimates are rough, so the choice stays open.
        settled = memory.snapshots >= _SETTLED * latest.snapshots
        # An antenna that does not hear the jammer may hear nothing at all.
        hearing = design.review.strength.mean(axis=1)
        others = [row for row in candidates if hearing[row] >= hearing.max() / 2]
        offer = partial(
            _offer, latest, self.reference, others, _BETTER_LATER if settled else _BETTER_AT_START
        )
        best = offer(design)
        fresh = offer(Design.of(latest)) if solvable_alone else best
        # While a blinking jammer is off, the nulls that the memory spends on it are not held against it.
        pause = latest.powers.sum() / latest.snapshots < _UNCHANGED * memory.powers.sum() / memory.snapshots
        old, new = (best.merit, fresh.merit) if pause else (best.worth, fresh.worth)
        self.steady = fresh is best or old >= (_GIVE_UP if self.steady else _TAKE_UP) * _FRESH_WORTH * new
        best, needed = best if self.steady else fresh, _GIVE_UP if self.symmetric else _TAKE_UP
        self.symmetric = False
        if equal_delay and self._mirror is not None:
            even = offer(Design.of(best.design.covariance.folded(self._mirror)))
            self.symmetric = (_EQUAL_DELAY_WORTH if self.steady else 1) * even.worth >= needed * best.worth
            self.symmetric &= even.merit >= _TAKE_UP * best.merit
            best = even if self.symmetric else best
        self.reference, self._merit, self._review = best.reference, best.merit, best.design.review
        unnulled = best.design.review.strength[self.reference] < 1
        self._unnulled = unnulled.astype(float) if unnulled.any() else None
        self._unnulled_power = self._power_unnulled(memory if self.steady else latest)
        self._wait = _REVIEW_BLOCKS if settled else 0
        return best.design

    def _has_risen(self, latest: Covariance) -> bool:
        """Whether a jammer has come to the bins that are left alone. The merit takes all to be nulled."""
        return self._power_unnulled(latest) > _RISEN * self._unnulled_power

    def _power_unnulled(self, covariance: Covariance) -> float:
        if self._unnulled is None:
            return 0.0
        powers = covariance.sums[self.reference, self.reference, 0, : covariance.bins]
        return float(powers @ self._unnulled) / max(covariance.snapshots, 1)

    def folded(self, covariance: Covariance) -> Covariance:
        """Made symmetric, if the present design is."""
        return covariance.folded(self._mirror) if self.symmetric and self._mirror is not None else covariance


class _Offer(NamedTuple):
    design: Design
    reference: int
    merit: float
    worth: float


def _offer(latest: Covariance, own: int, others: list[int], needed: float, design: Design) -> _Offer:
    """A design with its best reference: `own`, unless one of the `others` has `needed` times its share."""
    shares = design.shares()
    best = max(others, key=shares.__getitem__, default=own)
    reference = best if shares[best] > needed * shares[own] else own
    merit = design.merit(latest, reference)
    return _Offer(design, reference, merit, merit * float(shares[reference]) ** _EVENNESS)
