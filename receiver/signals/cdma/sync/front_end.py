"""Searching, locking and tracking, joined into one front end."""

import math
from collections import deque
from typing import Any

import numpy as np

from receiver.link.description import LinkDescription
from receiver.signals.cdma.sync.findings import MIRRORED, clock_warning, cut_warning
from receiver.signals.cdma.sync.intake import StoringFrontEnd
from receiver.signals.cdma.sync.own_clock import runaway_clock
from receiver.signals.cdma.sync.parameters import LARGEST_CLOCK_OFFSET
from receiver.signals.cdma.sync.pull_in import Lock, pull_in, rewind, start_tracker
from receiver.signals.cdma.sync.search import Search
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.tracker import LONGEST_COAST, Tracker
from receiver.signals.cdma.sync.wide_search import tuned_to
from receiver.signals.front_end import Vectors
from receiver.stream import StreamInfo

# Samples kept behind the tracker, since a window may be moved back by a symbol or two.
_SYMBOLS_KEPT = 32
# How far the clock may be off while it is not being measured: five deviations of its first estimate.
_COASTING_CLOCK_ERROR = 2e-5
# The status lists the latest cuts only, so that its size is bounded.
_MOST_CUTS_LISTED = 100
# A clock is blamed for frames that are stretched by up to the first share, alike to within the second.
_LARGEST_STRETCH, _SAME_STRETCH = 0.02, 0.4


class SynchronisingFrontEnd(StoringFrontEnd):
    """Finds the described signal in a stream at any rate, and follows its carrier and clock.

    `link` may have a longer delay span than the description, by a chip on each side.
    """

    def __init__(self, description: LinkDescription, info: StreamInfo) -> None:
        super().__init__(description, info)
        self._tracker: Tracker | None = None
        self._next_symbol = 0
        self._counts = dict.fromkeys(("symbols_lost", "relocks"), 0)
        self._first_frame_sample: float | None = None
        self._cuts: deque[dict[str, int]] = deque(maxlen=_MOST_CUTS_LISTED)
        self._cut_warnings: list[str] = []
        self._clock_warnings: list[str] = []
        self._stretch = 0.0

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        return self._counted(super().push(first_sample, samples))

    def start_again(self, first_sample: int) -> list[Vectors]:
        return self._counted(super().start_again(first_sample))

    def finish(self) -> list[Vectors]:
        """End of stream: return what is still held. Raises `NoSignal` if no signal was ever found."""
        emitted = self._counted(self._drain())
        if self._tracker is None:
            raise self._findings.no_signal()
        return emitted

    def status(self) -> dict[str, Any]:
        tracker, gain = self._tracker, self._params.gain
        cycles = tracker and self._store.carrier(tracker.frequency / gain) * gain
        return {
            "locked": self._search is None,
            **super().status(),
            **self._counts,
            "first_frame_sample": self._first_frame_sample,
            "carrier_offset_hz": cycles and cycles * self.symbol_rate,
            "clock_offset_ppm": tracker and 1e6 * tracker.timing.clock.offset,
            "iq_swapped": self._store.mirrored,
            "cuts": list(self._cuts),
            "warnings": [MIRRORED] * self._store.mirrored + self._cut_warnings + self._clock_warnings,
        }

    def _open(self, first_sample: int) -> None:
        super()._open(first_sample)
        start = self._store.start - self._params.gain
        self._search: Search | None = Search(self._params, start, start, self._findings)
        self._last_lock = -math.inf
        self._after_long_gap = True

    def _drain(self) -> list[Vectors]:
        if self._store.closed:
            return []
        emitted, tracker = super()._drain(), self._tracker
        # A training that faded gradually gives no reason to withhold the last symbols.
        if (
            tracker is not None
            and self._search is not None
            and self._can_coast(tracker)
            and not tracker.doubtful
        ):
            emitted += tracker.coast(self._store, tracker.index + 2 * self._params.hold)
        return emitted

    def _cross_gap(self, start: int, stop: int) -> list[Vectors]:
        """Bridge a short gap with zeros; after a long one, start again from the next training."""
        params = self._params
        if 0 < stop - start <= LONGEST_COAST * params.gain * params.samples_per_chip:
            if self._tracker is not None:
                self._tracker.gaps.append((start / params.samples_per_chip, stop / params.samples_per_chip))
            return self._feed(np.broadcast_to(np.complex64(0), (stop - start, self.link.antennas)))
        return self._break_off(stop)

    def _advance(self) -> list[Vectors]:
        params, emitted = self._params, []
        while True:
            if self._search is None and (tracker := self._tracker) is not None:
                emitted += tracker.run(self._store)
                earliest = self._earliest_next_frame(tracker)
                if not tracker.lost:
                    self._store.discard_before(earliest)
                    return emitted
                # A fade is likelier than a leap of the carrier, and the wide search is slow.
                wide_from = tracker.timing.position + min(params.frame.symbols, params.hold / 2) * params.gain
                start = max(earliest, self._last_lock + params.span + params.gain)
                self._search = Search(params, start, wide_from, self._findings)
            assert self._search is not None
            candidate = self._search.run(self._store)
            if candidate is None:
                self._store.discard_before(self._search.oldest_needed)
                return emitted
            store, candidate = tuned_to(params, self._store, candidate)
            lock = pull_in(params, store, candidate, self._tracker)
            self._findings.other_code_seen |= lock is None
            if lock is not None and (lock := rewind(params, store, lock, self._search.start)) is not None:
                emitted += self._take(lock, store)

    def _earliest_next_frame(self, tracker: Tracker) -> float:
        """Where the next frame may start. After a cut of whole symbols, that is among those emitted."""
        params, frame = self._params, self._params.frame.symbols
        opened = (tracker.index - 1) // frame * frame
        looked_back = max(opened + len(params.training), opened + frame - params.hold)
        return tracker.position_of(min(looked_back, tracker.index - _SYMBOLS_KEPT)) - params.reach

    def _take(self, lock: Lock, store: SampleStore) -> list[Vectors]:
        """Start tracking at a frame. If it lies where the old timing expected one, nothing is lost."""
        params, previous, emitted, index = self._params, self._tracker, [], 0
        if stretch := runaway_clock(params, store, lock.position, lock.symbols):
            self._clock_warnings = [clock_warning(stretch)]
        if previous is None:
            self._first_frame_sample = lock.position * params.samples_per_chip
        else:
            self._counts["relocks"] += 1
            index, cut_chips = self._frame_index(previous, lock.position)
            if cut_chips and not self._after_long_gap and (stretch or self._blames_clock(lock.position)):
                index = round((index - cut_chips / params.gain) / params.frame.symbols) * params.frame.symbols
                index = max(index, math.ceil(previous.index / params.frame.symbols) * params.frame.symbols)
            elif cut_chips > 0 and not self._after_long_gap:
                self._note_cut(previous, lock.position, index, cut_chips)
            if not cut_chips and self._can_coast(previous):
                emitted = previous.coast(self._store, index)
        self._store, self._tracker = store, start_tracker(params, store, lock, index, previous)
        if previous is not None and not self._after_long_gap:
            self._tracker.gaps = previous.gaps
        self._search, self._last_lock, self._after_long_gap = None, lock.position, False
        return emitted

    def _blames_clock(self, position: float) -> bool:
        """Frames that miss their places twice in a row, by the same share of the time, show no cut."""
        frames = (position - self._last_lock) / (self._params.frame.symbols * self._params.gain)
        last, self._stretch = self._stretch, frames / max(round(frames), 1) - 1
        is_same = abs(self._stretch - last) < _SAME_STRETCH * abs(last)
        if not (is_same and LARGEST_CLOCK_OFFSET < abs(self._stretch) < _LARGEST_STRETCH):
            return False
        if not self._clock_warnings and self._cuts and self._cuts[-1]["before_sample"] == self._locked_sample:
            self._gaps.lost -= self._cuts.pop()["samples"]
            self._cut_warnings = self._cut_warnings if self._cuts else []
        self._clock_warnings = [clock_warning(self._stretch)]
        return True

    @property
    def _locked_sample(self) -> int:
        return round(self._last_lock * self._params.samples_per_chip)

    def _note_cut(self, previous: Tracker, position: float, index: int, chips: float) -> None:
        """The cut lies between the last known symbols that were in place and the frame at `position`."""
        per_chip, first = self._params.samples_per_chip, previous.confirmed
        cut = {
            "samples": round(chips * per_chip),
            "after_sample": round(min(previous.position_of(first), position) * per_chip),
            "before_sample": round(position * per_chip),
            "first_symbol": first,
            "last_symbol": index - 1,
        }
        self._gaps.lost += cut["samples"]
        self._cut_warnings = self._cut_warnings or [cut_warning(cut, self._params.source_step)]
        self._cuts.append(cut)

    def _frame_index(self, previous: Tracker, position: float) -> tuple[int, float]:
        """The index of the frame at `position`, and the chips that must have been cut out before it."""
        params, frame = self._params, self._params.frame.symbols
        distance = position - previous.timing.position
        tolerance = params.reach + _COASTING_CLOCK_ERROR * abs(distance)
        frames = (previous.index + distance / (params.gain * previous.timing.step)) / frame
        # An announced gap gives the time; an unannounced cut only ever makes a frame come early.
        allowance = 0.5 if self._after_long_gap else min(0.5, (tolerance / params.gain + 2) / frame)
        index = frame * max(math.ceil(frames - allowance), math.ceil(previous.index / frame))
        cut_chips = previous.position_of(index) - position
        return index, cut_chips if abs(cut_chips) > tolerance else 0.0

    def _can_coast(self, tracker: Tracker) -> bool:
        return not self._after_long_gap and self._store.start <= tracker.timing.position

    def _counted(self, emitted: list[Vectors]) -> list[Vectors]:
        for run in emitted:
            self._counts["symbols_lost"] += run.first - self._next_symbol
            self._next_symbol = run.first + len(run.vectors)
        return emitted
