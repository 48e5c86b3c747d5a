"""Tells whether the transmitters share one clock and stand still, as the synchroniser of one timing needs."""

import math

import numpy as np

from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.transmission import Transmission

# The symbols after the first frame's start at which the verdict falls: a frame, within these bounds.
_WATCHED = (512, 2048)
# Past the first of these stretches, or the second between its extremes, a transmitter is moving. Timing
# alone shows motion less well than a carrier does.
_STILL, _STILL_RANGE = 50e-6, 25e-6
# Carriers differ by more than this many radians a symbol, and clocks by more than this share. Fading
# mimics both: up to a radian, and a fifth of a chip, while the channel stays the same.
_SAME_CARRIER, _SAME_CLOCK = 5e-4, 6e-6
# A transmitter under this SNR is measured too poorly to count against the others.
_TELLING_SNR = 2.0


class Survey:
    """`one_timing` is None until the verdict, which is final. `moving` may turn true at any time."""

    def __init__(self, plan: Plan) -> None:
        self.one_timing: bool | None = None
        self.moving = False
        self._plan, self._due = plan, math.inf
        self._ranges: dict[tuple[int, ...], tuple[float, float]] = {}
        self._agreeing: set[tuple[int, ...]] = set()
        self._differ = False

    @property
    def has_heard(self) -> bool:
        return math.isfinite(self._due)

    def note(self, transmissions: list[Transmission], end: float, last: bool) -> None:
        """Take in the transmissions as they are when the samples reach `end`."""
        plan = self._plan
        heard = [each for each in transmissions if len(each.taps) and each.stop > each.first]
        watched = min(max(plan.frame.symbols, _WATCHED[0]), _WATCHED[1])
        self._due = min([self._due, *(each.start + watched * plan.period for each in heard)])
        telling = [each for each in heard if each.open.snrs.mean() > _TELLING_SNR]
        for each in heard if plan.in_sound else ():
            self._note_motion(each)
        if self.one_timing is not None:
            return
        is_due = last or end >= self._due
        if heard and (is_due or plan.description.bursts):
            strongest = max(heard, key=lambda each: each.power)
            self._agreeing |= {each.users for each in heard if self._start_together(each, strongest)}
            self._differ |= any(not self._agree(each, strongest) for each in telling)
        if is_due and self.has_heard:
            enough = len(self._agreeing) >= min(2, len(plan.transmitters))
            self.one_timing = enough and not self._differ and not self.moving

    def _note_motion(self, transmission: Transmission) -> None:
        stretches = transmission.stretches[len(transmission.stretches) // 4 :]
        low, high = np.quantile(stretches, [0.25, 0.75]).tolist()
        least, most = self._ranges.get(transmission.users, (high, low))
        least, most = self._ranges[transmission.users] = min(least, high), max(most, low)
        if self._plan.tie:
            self.moving |= max(low, -high) > _STILL or most - least > _STILL_RANGE
        else:
            self.moving |= max(low, -high) > 2 * _STILL

    def _start_together(self, one: Transmission, other: Transmission) -> bool:
        plan = self._plan
        apart = one.frontier - other.frontier - (one.end - other.end) * other.period
        apart = math.remainder(apart, plan.frame.symbols * other.period)
        return abs(apart) <= (plan.span + 2) * plan.per_chip

    def _agree(self, one: Transmission, other: Transmission) -> bool:
        plan = self._plan
        if plan.description.bursts and abs(one.start - other.start) > plan.frame.symbols * plan.period:
            return True
        steady = min(one.steadiness, other.steadiness, one.end, other.end)
        return (
            self._start_together(one, other)
            and abs(one.frequency - other.frequency) < _SAME_CARRIER + 1 / steady
            and abs(one.period - other.period) / plan.period < _SAME_CLOCK + 0.2 / (steady * plan.gain)
        )
