"""The front end that gives each wanted user a track, with the other users cancelled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.dsp.faults import Gaps
from receiver.dsp.resampling import to_planes
from receiver.dsp.tuner import Tuner
from receiver.errors import InputError, NoSignal
from receiver.link.description import LinkDescription
from receiver.link.shape import Link
from receiver.signals.cdma.sync.findings import MIRRORED
from receiver.signals.cdma.sync.tracker import LONGEST_COAST
from receiver.signals.cdma.uplink.joint import JointReceiver
from receiver.signals.cdma.uplink.outlet import Outlet
from receiver.signals.cdma.uplink.plan import LARGEST_TIME_SCALE, Plan
from receiver.signals.cdma.uplink.survey import Survey
from receiver.signals.tracks import TrackChoice, TrackFrontEnd, TrackItem
from receiver.stream import StreamInfo

# The first step takes a whole frame, up to this many blocks, since everyone who is there opens one in it.
_FIRST_BLOCKS = 4


class UplinkFrontEnd(TrackFrontEnd):
    """A track's key is its user's number. `survey` tells how the transmitters stand to one another.

    Without `cancels`, the detectors get the windows of the samples as they came. With a `fixed` link, they
    always get its vectors.
    """

    serves_users = True

    def __init__(
        self, description: LinkDescription, info: StreamInfo, wanted: Sequence[int] | None,
        cancels: bool = True, fixed: Link | None = None,
    ) -> None:  # fmt: skip
        self._plan = plan = Plan(description, info)
        self.link, self.symbol_rate = plan.link, description.symbol_rate
        self.frame_vectors, self.training_vectors = plan.frame.symbols, len(plan.frame.training)
        self.survey, self.transmitters = Survey(plan), plan.transmitters
        # In the source's samples. By the last, the survey has heard of any frame that began.
        self.symbol_samples = plan.period * plan.step
        self.block_samples = math.ceil(plan.block * self.symbol_samples)
        self.survey_samples = (_FIRST_BLOCKS + 4) * self.block_samples + math.ceil(
            plan.held * self.symbol_samples
        )
        self._outlets = {user: Outlet(plan, user, fixed) for user in wanted or [0]}
        self._lists_users = wanted is not None
        self._cancels = cancels
        self._gaps, self._bad_samples, self._fastest = Gaps(), 0, 0.0
        self._joint = JointReceiver(plan, 0, None, {})
        self._tuner: Tuner | None = None
        self._wanted_samples = 0

    def push(self, first_sample: int, samples: np.ndarray) -> list[TrackItem]:
        plan, items = self._plan, list[TrackItem]()
        if samples.ndim != 2 or samples.shape[1] != self.link.antennas:
            raise InputError(f"samples must have shape (n, {self.link.antennas}), not {samples.shape}")
        if not len(samples):
            return []
        expected = self._gaps.take(first_sample, len(samples))
        missing = 0 if expected is None else int(first_sample) - expected
        if self._tuner is not None and 0 < missing <= LONGEST_COAST * plan.period * plan.step:
            self._joint.holes.append(((first_sample - missing) / plan.step, first_sample / plan.step))
            self._tuner.push(np.broadcast_to(np.complex64(0), (missing, self.link.antennas)))
        elif missing:
            items += self.drain()
        tuner = self._tuner or self._open(int(first_sample))
        tuner.push(samples)
        return items + self._advance(tuner)

    def start_again(self, first_sample: int) -> list[TrackItem]:
        self._gaps.expected = first_sample
        return self.drain()

    def finish(self) -> list[TrackItem]:
        items = self.drain()
        if not any("frame_start" in outlet.facts for outlet in self._outlets.values()):
            others = "; other users of the link were found" * bool(self._joint.carriers)
            motion = f", and time scales within {LARGEST_TIME_SCALE * 1e6:,.0f} ppm" * bool(self._plan.tie)
            raise NoSignal(
                f"no signal found: no whole training of a wanted user is in the samples{others}. Check "
                f"the link file, --channels, --sample-rate and --if-hz. Carriers within "
                f"{self.symbol_rate:,.0f} Hz of {self._plan.if_hz:,.0f} Hz were searched{motion}"
            )
        return items

    def status(self) -> dict[str, Any]:
        facts = next(iter(self._outlets.values())).facts
        warnings = [MIRRORED] * bool(self._joint.mirrored)
        if self._fastest > 1.05 * LARGEST_TIME_SCALE:
            warnings.append(
                f"the signal's time scale is {self._fastest * 1e6:,.0f} ppm off, past the limit of "
                f"{LARGEST_TIME_SCALE * 1e6:,.0f} ppm, so symbols may be wrong or lost"
            )
        return {
            "locked": any("frame_start" in outlet.facts for outlet in self._outlets.values()),
            "samples_lost": self._gaps.lost,
            "bad_samples": self._bad_samples + (self._tuner.input.bad_samples if self._tuner else 0),
            "first_frame_sample": facts.get("frame_start"),
            **{key: facts.get(key) for key in ("relocks", "carrier_offset_hz", "clock_offset_ppm")},
            **(
                {"bursts_cut": sum(outlet.bursts_cut for outlet in self._outlets.values())}
                if self._plan.description.bursts
                else {}
            ),
            "iq_swapped": bool(self._joint.mirrored),
            "cuts": [],
            "users_sought": list(self._outlets) if self._lists_users else None,
            "warnings": warnings,
        }

    def _open(self, first_sample: int) -> Tuner:
        plan, first = self._plan, math.ceil(first_sample / self._plan.step)
        rate = plan.info.sample_rate / plan.step
        self._tuner = Tuner(plan.info, rate, plan.if_hz, first_sample, plan.low_pass, first * plan.step)
        self._joint = JointReceiver(plan, first, self._joint.mirrored, self._joint.carriers)
        opening = min(plan.frame.symbols + len(plan.training) + plan.margin, _FIRST_BLOCKS * plan.block)
        self._wanted_samples = max(opening, plan.block) * plan.period
        return self._tuner

    def drain(self) -> list[TrackItem]:
        """The samples break off: returns all that is held."""
        if (tuner := self._tuner) is None:
            return []
        tuner.finish()
        items = self._advance(tuner) + self._step(tuner.read(), True)
        self._tuner, self._bad_samples = None, self._bad_samples + tuner.input.bad_samples
        if not self._plan.description.bursts:
            items += [item for outlet in self._outlets.values() for item in outlet.end()]
        return items

    def _advance(self, tuner: Tuner) -> list[TrackItem]:
        items = []
        while tuner.ready >= self._wanted_samples:
            items += self._step(tuner.read(self._wanted_samples), False)
            self._wanted_samples = self._plan.block * self._plan.period
        return items

    def _step(self, samples: np.ndarray, last: bool) -> list[TrackItem]:
        joint = self._joint
        residual, counts = joint.step(to_planes(samples.T), last)
        self.survey.note(joint.transmissions, joint.end, last)
        ready = sorted(
            (pair for pair in zip(joint.transmissions, counts, strict=True) if pair[1]),
            key=lambda pair: pair[0].start,
        )
        items: list[TrackItem] = [TrackChoice(str(next(iter(self._outlets))))] * bool(ready)
        for transmission, count in ready:
            self._fastest = max(self._fastest, float(np.median(np.abs(transmission.stretches))))
            for user in (user for user in transmission.users if user in self._outlets):
                raw = None if self._cancels else joint.raw
                items += self._outlets[user].take(transmission, count, residual, raw)
        joint.close(counts)
        return items
