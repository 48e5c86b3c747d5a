"""The joint receiver: every transmitter is followed, and subtracted from the others, a block at a time."""

import math

import numpy as np

from receiver.signals.cdma.uplink.acquisition import DEEP, QUICK, WIDE, Candidate, Search, verified
from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.presence import Presence
from receiver.signals.cdma.uplink.replica import Residual
from receiver.signals.cdma.uplink.strangers import colour
from receiver.signals.cdma.uplink.transmission import Transmission

# Revisions end once no replica changes by more than this share of the noise.
_SETTLED, _MOST_REVISIONS = 0.05, 6
# In frames: how often the costly searches run anyway, and how soon a rise in the noise may repeat them.
_ROUTINE_FRAMES, _RESTING_FRAMES = 16, 4
# The deviations by which the residual's power must rise to suggest a newcomer.
_RISE = 8.0
# A newcomer spoils the decisions of those who have less than this many times its power.
_SPOILT = 4.0
# The residual counts as coloured above the first of these, and as white again under the second.
_COLOURED, _WHITE = 1.6, 1.4


class JointReceiver:
    """Serves one unbroken run of samples, from number `first` on.

    `step` leaves each of the `transmissions` with its open symbols decided and subtracted, and says which of
    them are final. `close` must follow. `raw` holds the samples with nothing subtracted. `mirrored` is None
    until a frame shows whether I and Q are swapped. `carriers` has those that were last heard.
    """

    def __init__(
        self, plan: Plan, first: int, mirrored: bool | None, carriers: dict[tuple[int, ...], float]
    ) -> None:
        self.transmissions: list[Transmission] = []
        self.mirrored, self.carriers = mirrored, carriers
        self._plan, self._presences = plan, list[Presence]()
        lead = plan.chunk * math.ceil(plan.margin * plan.period / plan.chunk)
        self.holes: list[tuple[float, float]] = [(-math.inf, first)]
        self._first, self.end, self._gain = first - lead, first, 0.0
        self.raw = self._settled = np.zeros((2 * plan.link.antennas, lead), np.float32)
        self._final = self._searched = first - plan.period / 4 - plan.span * plan.per_chip
        self._coloured = False
        self._frame = plan.frame.symbols * plan.period
        self._thorough_from, self._rose_at, self._floor = self._final, -math.inf, math.inf

    def step(self, planes: np.ndarray, last: bool) -> tuple[Residual, list[int]]:
        """Take (2J, n) samples. Returns the residual, and how many of each one's open symbols are final."""
        plan = self._plan
        self._append(planes, last)
        until = self.end + plan.period if last else self.end - plan.margin * plan.period
        residual = Residual(plan, self._settled.copy(), self._first, self.holes)
        residual.coloured = self._coloured
        for transmission in self.transmissions:
            transmission.subtract(residual)
        self._extend(residual, self.transmissions, until)
        stop = (self.end if last else until) - len(plan.training) * plan.period
        self._search(residual, self._searched, stop, until)
        if self._end_absent(residual, math.inf if last else stop):
            self._search(residual, self._final, stop, until)
        self._revise(residual, min(stop, self.end))
        self._searched = max(stop, self._searched)
        self._final = math.inf if last else max(until - plan.held * plan.period, self._final)
        ready = [np.searchsorted(each.positions, self._final) for each in self.transmissions]
        return residual, [int(count) // plan.cell * plan.cell for count in ready]

    def close(self, counts: list[int]) -> None:
        for transmission, count in zip(self.transmissions, counts, strict=True):
            transmission.add_to(self._settled, self._first, -count)
            self.carriers[transmission.users] = transmission.frequency / math.tau
            transmission.close(count)
        kept = [at for at, each in enumerate(self.transmissions) if each.first < each.stop]
        self.transmissions = [self.transmissions[at] for at in kept]
        self._presences = [self._presences[at] for at in kept]
        oldest = min(self._final, self.end) - self._plan.margin * self._plan.period
        spent = max(int(oldest - self._first) // self._plan.chunk, 0) * self._plan.chunk
        held = slice(spent, self.end - self._first)
        self.raw, self._settled, self._first = self.raw[:, held], self._settled[:, held], self._first + spent
        self.holes = [hole for hole in self.holes if hole[1] > self._first]

    def _append(self, planes: np.ndarray, last: bool) -> None:
        """The level is brought near 1, so that single precision holds its square."""
        if not self._gain and planes.any():
            self._gain = 2.0 ** -round(math.log2(float(np.abs(planes).max())))
        planes = planes * np.float32(self._gain)
        if self.mirrored:
            planes[1::2] *= -1
        self.end += planes.shape[1]
        spare = np.zeros(
            (len(planes), last * (self._plan.margin * self._plan.period + self._plan.chunk)), "f4"
        )
        self.raw = np.concatenate([self.raw, planes, spare], axis=1)
        self._settled = np.concatenate([self._settled, planes, spare], axis=1)
        if last:
            self.holes.append((self.end, math.inf))

    def _extend(self, residual: Residual, transmissions: list[Transmission], until: float) -> None:
        """The noise is measured again whenever about half of what is left has gone."""
        order = sorted(transmissions, key=lambda each: -each.power)
        left = measured = sum(each.power for each in order)
        for transmission in order:
            left -= transmission.power
            transmission.extend(residual, until)
            if left < measured / 2 or transmission is order[-1]:
                residual.measure()
                measured = left

    def _revise(self, residual: Residual, stop: float) -> None:
        """Nobody is yet to be found before sample `stop`, so what is left there is noise and strangers."""
        order = sorted(self.transmissions, key=lambda each: -each.power)
        self._judge_colour(residual, stop)
        for _ in range(_MOST_REVISIONS):
            change = max([each.revise(residual) for each in order], default=0)
            if residual.coloured:
                self._judge_colour(residual, stop)
            if change < _SETTLED:
                return
            residual.measure()

    def _judge_colour(self, residual: Residual, stop: float) -> None:
        if self.transmissions and (found := colour(self._plan, residual, stop)) is not None:
            self._coloured = found > (_WHITE if self._coloured else _COLOURED)
        residual.coloured = self._coloured

    def _end_absent(self, residual: Residual, until: float) -> bool:
        ended = False
        for transmission, presence in zip(self.transmissions, self._presences, strict=True):
            if math.isinf(transmission.stop) and (stop := presence.stop(transmission, until)) is not None:
                transmission.cut_off(residual, stop)
                ended = True
        return ended

    def _search(self, residual: Residual, start: float, stop: float, until: float) -> bool:
        """Admit all whose frames start in this stretch. Each makes the weaker ones easier to find."""
        kind, admitted = QUICK, False
        earlier = max(self._final, start - len(self._plan.training) * self._plan.period)
        while start < stop - self._plan.per_chip and (sought := self._sought()):
            if self._admit(residual, self._candidates(residual, sought, start, stop, kind), until):
                kind, admitted, start = QUICK, True, earlier
            elif kind < WIDE and self._is_thorough(residual, start, stop):
                kind, start = kind + 1, earlier
            elif self.mirrored is None and kind == WIDE and not self.transmissions:
                self._mirror(residual, True)
                kind = QUICK
            else:
                break
        if not self.transmissions and self.mirrored and not self.carriers:
            self._mirror(residual, None)
        if self.transmissions:
            self.mirrored = bool(self.mirrored)
        self._floor = float(np.median(residual.powers))
        return admitted

    def _mirror(self, residual: Residual, mirrored: bool | None) -> None:
        self.mirrored = mirrored
        for planes in (self.raw, self._settled, residual.planes):
            planes[1::2] *= -1
        residual.measure()

    def _sought(self) -> list[tuple[int, ...]]:
        if self._plan.description.bursts:
            return self._plan.transmitters
        present = {each.users for each in self.transmissions if math.isinf(each.stop)}
        return [users for users in self._plan.transmitters if users not in present]

    def _is_thorough(self, residual: Residual, start: float, stop: float) -> bool:
        """The costly searches run for a frame after the start, and after a rise in the noise."""
        plan, since = self._plan, start - self._thorough_from
        if plan.description.bursts or plan.in_sound or since < self._frame:
            return True
        low, high = residual.chunks(np.array([start, stop])).tolist()
        count = max(1, min(high - low, len(plan.training) * plan.period // (2 * plan.chunk)))
        loudest = np.convolve(residual.powers[low : high + 1], np.ones(count) / count, "valid").max()
        rose = loudest > self._floor * (1 + _RISE / math.sqrt(count * plan.chunk * plan.link.antennas / 2))
        frames = max(self._frame, plan.block * plan.period)
        rose = rose and (start > self._rose_at + _RESTING_FRAMES * frames or loudest > 2 * self._floor)
        if due := rose or since > _ROUTINE_FRAMES * frames:
            self._thorough_from, self._rose_at = start, start if rose else self._rose_at
        return bool(due)

    def _candidates(
        self, residual: Residual, sought: list[tuple[int, ...]], start: float, stop: float, kind: int
    ) -> list[Candidate]:
        if kind == DEEP and len(self._plan.training) <= 64:
            return []
        search = Search(self._plan, residual, math.floor(start), math.ceil(stop), kind)
        found = [each for users in sought for each in search.candidates(users, self._centres(users))]
        return sorted(found, key=lambda each: -each.energy)

    def _centres(self, users: tuple[int, ...]) -> list[float]:
        last = self.carriers.get(users, 0.0)
        return [0.0, last] if abs(last) > 0.02 else [0.0]

    def _admit(self, residual: Residual, candidates: list[Candidate], until: float) -> bool:
        """Strongest first, and each is tested once those are gone: it may be only their echo in its code."""
        known, newcomers = list(self.transmissions), list[Transmission]()
        for candidate in candidates:
            found = verified(self._plan, residual, candidate) if self._is_free(candidate) else None
            if found is None or not self._is_free(found) or found.position < self._final - self._plan.period:
                continue
            residual.coloured = True  # Others may yet be found.
            newcomers.append(Transmission(self._plan, self._earliest(residual, found), residual))
            newcomers[-1].extend(residual, until)
            self.transmissions.append(newcomers[-1])
            self._presences.append(Presence(self._plan))
            residual.measure()
        for transmission in sorted(known + newcomers, key=lambda each: -each.power):
            later = newcomers[newcomers.index(transmission) + 1 :] if transmission in newcomers else newcomers
            if starts := [each.start for each in later if _SPOILT * each.power > transmission.power]:
                transmission.reopen(residual, min(starts))
                self._extend(residual, [transmission], until)
        return bool(newcomers)

    def _is_free(self, candidate: Candidate) -> bool:
        """A transmitter sends one frame at a time."""
        slack = 2 * self._plan.period + self._plan.window
        for other in (each for each in self.transmissions if each.users == candidate.users):
            end = other.frontier + (other.stop - other.end) * other.period
            earliest = other.start - self._frame + slack if self._plan.description.bursts else -math.inf
            if earliest < candidate.position < end - slack:
                return False
        return True

    def _earliest(self, residual: Residual, found: Candidate) -> Candidate:
        """Go back by whole frames while they are open, and show their training."""
        while not self._plan.description.bursts:
            before = found._replace(position=found.position - self._frame * (1 + found.stretch))
            if before.position < self._final or not self._is_free(before):
                break
            earlier = verified(self._plan, residual, before)
            if earlier is None or abs(earlier.position - before.position) > self._plan.window:
                break
            found = earlier
        return found
