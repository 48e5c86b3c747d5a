"""One signal through all its locks: tracking it, finding it again, and reading its message."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.signals.gps.acquisition import LEAST_PERIODS, NEAR_HZ, Acquisition
from receiver.signals.gps.baseband import Baseband, Stretch
from receiver.signals.gps.bits import BitSynchroniser
from receiver.signals.gps.codes import PERIOD_SECONDS, WAVELENGTH
from receiver.signals.gps.confirmation import Sighting, whole_periods
from receiver.signals.gps.correlator import PIECES, Replica
from receiver.signals.gps.finder import WINDOW_SECONDS, Schedule
from receiver.signals.gps.lock import Lock, Mark, Run, in_source, rejoin
from receiver.signals.gps.position.message import Message
from receiver.signals.gps.search import Band
from receiver.signals.gps.spoofing import Heard

# A lock that ends within this many periods has not settled.
_SETTLED_PERIODS = 40
# Windows after a loss that are all searched, before the searches thin out.
_EAGER_WINDOWS = 8
# Periods that the present C/N0 and Doppler shift, and the mean correlations, remember.
_LEVEL_PERIODS, _TAP_PERIODS = 200, 500
# Periods between decisions on the bits, for which the message can wait.
_BIT_STRIDE = 600


class Slip(NamedTuple):
    """Between source samples `lost` and `found`, so many `samples` went missing unannounced."""

    lost: int
    found: int
    samples: int


class Channel:
    """`name` is unique, and `lock_name` changes with each lock. `runs` wait to be taken.

    `mark` is None until a period has been confirmed. `snr` and `doppler_hz` are recent means.
    """

    def __init__(self, name: int, sighting: Sighting, baseband: Baseband, era: float) -> None:
        self.name, self.prn, self.lock_name = name, int(sighting.replica.prn), name << 24
        self.message = Message(self.prn, era)
        self.is_counterfeit = self.is_twin = False
        self.mark: Mark | None = None
        self.runs: list[Run] = []
        self.slip: Slip | None = None
        self.locks_lost = self._failures = 0
        self._schedule, self._skip = Schedule(WINDOW_SECONDS, 1.0), 1
        self._search_from = 0.0
        self.lock: Lock | None = None
        self.resume(sighting, baseband)

    @property
    def is_locked(self) -> bool:
        return self.lock is not None and self.lock.passed > 0

    @property
    def has_failed(self) -> bool:
        """It never was a signal, or it is one that is not worth looking for again."""
        is_doubtful = self.is_counterfeit or not self.mark
        return self.lock is None and (self.is_twin or (is_doubtful and self._failures > 2))

    @property
    def needed_from(self) -> float:
        return self._search_from if self.lock is None else self.lock.needed_from

    @property
    def cn0_dbhz(self) -> float:
        return round(10 * math.log10(self.snr / PERIOD_SECONDS), 1)

    @property
    def replica(self) -> Replica:
        """That of the next period, in baseband samples."""
        assert self.lock is not None
        return Replica(self.prn, *self.lock.tracker.state.item()[:4])

    @property
    def signature(self) -> np.ndarray:
        assert self.lock is not None
        return self.lock.tracker.signature

    def resume(self, sighting: Sighting, baseband: Baseband) -> None:
        number, self._unconfirmed_slip = 0, None
        start = in_source(sighting.replica, baseband.origin, baseband.step).start
        if self.mark is None:
            self.code_start = max(math.ceil(start), baseband.origin)
        else:
            sighting, number, early = rejoin(self.mark, sighting, baseband)
            if early:
                self.message.start_again()
            # After an announced gap, the source's own count stands.
            if early and self.mark.replica.start > baseband.origin + 1:
                self._unconfirmed_slip = Slip(round(self.mark.replica.start), round(start), early)
        self.lock, self._bits = Lock(sighting, number, baseband), BitSynchroniser(number, _BIT_STRIDE)
        self.lock_name, self.locked_from = self.lock_name + 1, start
        self.snr, self.doppler_hz = float(sighting.snr), float(sighting.doppler_hz)
        self._twist = 0.0
        self._taps, self._tap_periods = np.zeros((3, len(sighting.signature)), complex), 0

    def break_off(self) -> None:
        """The next samples start a new baseband."""
        self._drop_lock()
        self._search_from, self._failures = 0.0, 0
        self._schedule.reset()

    def hurry(self) -> None:
        self._schedule.reset()

    def advance(self, samples: Stretch, baseband: Baseband, stretch: float, ending: bool) -> None:
        """Track or search as far as the samples go. `ending`: no more follow."""
        window = WINDOW_SECONDS * baseband.rate
        while not self.has_failed:
            if self.lock is not None:
                self._track(self.lock, samples, baseband, ending)
                if self.lock is not None:
                    return
            elif samples.end - self._search_from >= (1 if ending else window):
                self._search(samples, baseband, stretch, window)
            else:
                return

    def project(self, projection: np.ndarray) -> None:
        """From now on the samples are multiplied by this (J, J) matrix."""
        self._tap_periods = 0
        if self.lock is not None:
            self.signature[:] = self.signature @ projection

    def heard(self) -> Heard:
        return Heard(self.prn, self._taps, max(self._tap_periods, 1e-3) * self.replica.length)

    def ranges(self, positions: np.ndarray, baseband: Baseband) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At baseband positions in the last `advance`: code, carrier and the carrier's rate, in metres."""
        assert self.lock is not None
        trail = self.lock.trail
        rows = np.maximum(np.searchsorted(trail["start"], positions) - 1, 0)
        length, turns = trail["length"][rows], trail["turn"][rows] / (2 * math.pi)
        parts = (positions - trail["start"][rows]) / length
        sent = (self.lock.next_number + 1 - len(trail) + rows + parts) * PERIOD_SECONDS
        carrier = -WAVELENGTH * (trail["cycles"][rows] + turns * parts + self._twist)
        return (
            SPEED_OF_LIGHT * (baseband.seconds(positions) - sent),
            carrier,
            -WAVELENGTH * turns * baseband.rate / length,
        )

    def _track(self, lock: Lock, samples: Stretch, baseband: Baseband, ending: bool) -> None:
        for run in lock.advance(samples, ending):
            self.runs.append(run)
            self._note(run, lock, baseband)
            self.mark, self.slip, self._unconfirmed_slip = (
                lock.mark,
                self._unconfirmed_slip or self.slip,
                None,
            )
        # The carrier's phase on the first antenna is the replica's plus the signature's.
        self._twist += (
            float(np.angle(lock.tracker.signature[0])) / (2 * math.pi) - self._twist + 0.5
        ) % 1 - 0.5
        if lock.passed >= _SETTLED_PERIODS:
            self._skip, self._failures = 1, 0
            self._schedule.reset()
        if lock.lost:
            # Each lock that fails at once skips further, so a signal too weak to follow costs little.
            if self.mark is None:
                self._skip = max(self._skip, _SETTLED_PERIODS // 4)
            self._search_from = lock.needed_from + (self._skip - 0.5) * PERIOD_SECONDS * baseband.rate
            if self._skip == _SETTLED_PERIODS:
                self._schedule.postpone(baseband.seconds(self._search_from))
            self._skip, self._failures = min(2 * self._skip, _SETTLED_PERIODS), self._failures + 1
            self._drop_lock()

    def _note(self, run: Run, lock: Lock, baseband: Baseband) -> None:
        states, count = run.states, len(run.states)
        for settled in self._bits.push(states["i"] + 1j * states["q"]):
            self.message.push(settled.bits, settled.starts)
        # Until the loops have settled, the search's own measurements are the better ones.
        if (settled_periods := lock.passed - _SETTLED_PERIODS) > 0:
            fresh = states[-min(count, settled_periods) :]
            share = min(len(fresh) / min(lock.passed, _LEVEL_PERIODS), 1.0)
            doppler_hz = float(fresh["turn"].sum() / fresh["length"].sum()) * baseband.rate / (2 * math.pi)
            self.snr += share * (len(fresh) / float(fresh["noise"].sum()) - self.snr)
            self.doppler_hz += share * (doppler_hz - self.doppler_hz)
        if self._taps.shape[1] > 1:
            self._tap_periods = min(self._tap_periods + count, max(_TAP_PERIODS, count))
            total = (run.signs @ run.pieces.reshape(count, -1).view(float)).view(complex)
            mean = total.reshape(PIECES, *self._taps.shape).sum(axis=0) / (count * PIECES)
            self._taps += (mean - self._taps) * (count / self._tap_periods)

    def _drop_lock(self) -> None:
        self.locks_lost += self.is_locked
        self.lock = None

    def _search(self, samples: Stretch, baseband: Baseband, stretch: float, window: float) -> None:
        part, first = samples.covering(self._search_from, self._search_from + window)
        now = baseband.seconds(first)
        if now >= self._schedule.due and whole_periods(part, baseband.rate) >= LEAST_PERIODS:
            doppler_hz = self.mark.doppler_hz if self.mark else self.doppler_hz
            near = Band(doppler_hz / stretch, NEAR_HZ, stretch)
            if found := Acquisition(part, baseband.rate).deeply([self.prn], near):
                self.resume(shifted(found[0], first), baseband)
                return
            self._failures += 1
            if self._failures > _EAGER_WINDOWS:
                self._schedule.postpone(now)
        self._search_from += window


def shifted(sighting: Sighting, first: int) -> Sighting:
    return sighting._replace(replica=sighting.replica._replace(start=sighting.replica.start + first))
