"""Turns one user's final symbols into the items of its track."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from receiver.link.shape import Link
from receiver.signals.cdma.uplink import taps, vectors
from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.replica import Residual
from receiver.signals.cdma.uplink.transmission import Transmission
from receiver.signals.front_end import Vectors
from receiver.signals.tracks import TrackEnd, TrackItem, TrackRun, TrackStart

# The most known symbols of a pilot that go ahead of each frame of a user who has none.
_LESSON = 64
# A frame is where the old timing expects one if it is within this share of the time that has passed.
_COASTING = 1e-4


class Outlet:
    """A user's symbols are numbered from its first frame, through all its transmissions.

    With a `fixed` link, its vectors are always that link's windows. `facts` are its latest.
    """

    def __init__(self, plan: Plan, user: int, fixed: Link | None) -> None:
        self.facts: dict[str, Any] = {"user": user, "relocks": 0, "symbols_between": 0}
        self._plan, self._user, self._key, self._fixed = plan, user, str(user), fixed
        self._link: Link | None = None
        self._delay = 0.0
        # The number of this transmission's symbol 0, and the number, sample and pace of the next symbol.
        self._offset, self._next = 0, (0, math.nan, float(plan.period))
        self._burst: list[Vectors] = []
        self._burst_start = self.bursts_cut = 0

    def take(
        self, transmission: Transmission, count: int, residual: Residual, raw: np.ndarray | None
    ) -> list[TrackItem]:
        """Its first `count` open symbols. With the `raw` samples, nobody is cancelled from the vectors."""
        plan, items = self._plan, list[TrackItem]()
        if not transmission.first:
            self._begin(transmission)
        wanted = self._fixed or vectors.user_link(plan, self._user, not residual.coloured and raw is None)
        stop = int(min(count, transmission.stop - transmission.first))
        # The vectors change their kind only where a frame opens, since the detectors must learn again.
        opening = min(-transmission.first % plan.frame.symbols, stop)
        changes = self._link is None or (
            self._link.vector_length != wanted.vector_length and not plan.description.bursts
        )
        self._note(transmission, stop)
        if kept := opening if changes else stop:
            items += self._runs(transmission, range(kept), residual, raw)
        if kept < stop:
            items += [*self.end(), TrackStart(self._key, self.facts, wanted)]
            self._link, self._delay = wanted, vectors.first_delay(plan, transmission, wanted.delay_span)
            items += self._runs(transmission, range(kept, stop), residual, raw)
        if transmission.first + count >= transmission.stop and not plan.description.bursts:
            items += self.end()
        return items

    def end(self) -> list[TrackItem]:
        was_open, self._link = self._link is not None, None
        return [TrackEnd(self._key)] * was_open

    def _begin(self, transmission: Transmission) -> None:
        plan, (number, sample, period) = self._plan, self._next
        frame, strongest = plan.frame.symbols, taps.profile(transmission.taps[:2], plan.basis).argmax()
        start = plan.source_sample(transmission.positions[0] + plan.basis.delays[strongest] * plan.per_chip)
        self.facts = {"frame_start": max(0, round(start)), **self.facts}
        self._burst = []
        if plan.description.bursts:
            self.bursts_cut += 1  # Until it is whole.
            self._offset, self._burst_start = number // frame * frame, max(0, round(start))
            self._delay = vectors.first_delay(plan, transmission, plan.span + 1)
        elif not math.isnan(sample):
            # A user who kept its timing through a fade or a gap keeps its symbols' places.
            elapsed = (transmission.start - sample) / period
            on_time = abs(math.remainder(number + elapsed, frame)) < 2 + _COASTING * elapsed
            self._offset = frame * max(math.ceil(number / frame), on_time * round((number + elapsed) / frame))
            self.facts["relocks"] += 1
            self.facts["symbols_between"] += self._offset - number

    def _note(self, transmission: Transmission, count: int) -> None:
        plan, snrs = self._plan, transmission.open.snrs[transmission.users.index(self._user), :count]
        if snrs.any():
            self.facts = self.facts | {
                "carrier_offset_hz": round(
                    transmission.frequency / math.tau * plan.description.symbol_rate, 3
                ),
                "clock_offset_ppm": round(1e6 * (transmission.period / plan.period - 1), 3),
                "snr_db": round(10 * math.log10(snrs[snrs > 0].mean()), 2),
            }

    def _runs(
        self, transmission: Transmission, rows: range, residual: Residual, raw: np.ndarray | None
    ) -> list[TrackItem]:
        plan, link, code = self._plan, self._link, transmission.users.index(self._user)
        assert link is not None
        symbols, positions = transmission.open, transmission.positions + self._delay * plan.per_chip
        values = self._vectors(transmission, code, rows.stop, residual, raw)
        known = np.zeros((rows.stop, link.users), np.complex128)
        known[:, 0] = plan.frame.known(transmission.first, rows.stop)[:, self._user]
        teacher = int(np.count_nonzero(plan.training[:, transmission.users], axis=0).argmax())
        is_taught = not plan.training[:, self._user].any()
        pilots = (
            self._vectors(transmission, teacher, rows.stop + _LESSON, residual, raw) if is_taught else values
        )
        numbers = self._offset + transmission.first + np.arange(rows.stop)
        there = np.pad(symbols.snrs[code, rows.start : rows.stop] > 0, (rows.start + 1, 1))
        edges = np.flatnonzero(there[1:] != there[:-1]).tolist()
        if is_taught:
            edges = sorted({*edges, *np.flatnonzero(numbers % plan.frame.symbols == 0).tolist()})
        items: list[TrackItem] = []
        for start, stop in pairwise(edges):
            if not there[start + 1]:
                continue
            sample, number = plan.source_sample(positions[start]), int(numbers[start])
            run = Vectors(number, sample, values[start:stop], known[start:stop])
            self._next = (
                number + stop - start,
                float(transmission.positions[stop - 1]) + transmission.period,
                transmission.period,
            )
            if plan.description.bursts:
                items += self._gather(run)
                continue
            if is_taught and number % plan.frame.symbols == 0:
                lesson = start + np.flatnonzero(symbols.known[teacher, start : start + _LESSON])
                taught = symbols.known[teacher, lesson, None].astype(np.complex128)
                items.append(TrackRun(self._key, Vectors(-len(lesson), sample, pilots[lesson], taught)))
            items.append(TrackRun(self._key, run, self.facts))
        return items

    def _gather(self, run: Vectors) -> list[TrackItem]:
        """A burst goes on in one piece, and only if it is whole."""
        self._burst.append(run)
        if sum(len(each.vectors) for each in self._burst) < self._plan.frame.symbols:
            self._next = (self._offset, *self._next[1:])
            return []
        runs, self._burst, self.bursts_cut = self._burst, [], self.bursts_cut - 1
        facts = {
            "sample": self._burst_start,
            **{key: self.facts[key] for key in ("carrier_offset_hz", "snr_db")},
        }
        values, known = (np.concatenate([each[part] for each in runs]) for part in (2, 3))
        return [TrackRun(self._key, Vectors(runs[0].first, runs[0].sample, values, known, facts), self.facts)]

    def _vectors(
        self, transmission: Transmission, code: int, count: int, residual: Residual, raw: np.ndarray | None
    ) -> np.ndarray:
        plan, link = self._plan, self._link
        assert link is not None
        count = min(math.ceil(count / plan.cell) * plan.cell, len(transmission.positions))
        if link.vector_length == 1 and raw is None:
            return vectors.combined(transmission.open.part(0, count), code)
        planes = residual.planes.copy() if raw is None else raw
        if raw is None:
            transmission.add_to(planes, residual.first, len(transmission.positions), code)
        windows = vectors.windows(
            plan, planes, residual.first, transmission, count, self._delay, link.delay_span
        )
        if link.gain < plan.gain or not plan.has_short_codes:
            chips = plan.chips(transmission.users[code], transmission.first + np.arange(count))
            windows = vectors.despread(windows, chips) / transmission.levels[code]
        return windows.reshape(count, -1)
