"""The front end for GPS L1 C/A: finds the satellites, follows one, and despreads it for the detector."""

import math
from collections import deque
from typing import Any

import numpy as np

from receiver.dsp.buffers import SampleBuffer
from receiver.dsp.faults import Gaps
from receiver.errors import InputError
from receiver.link.shape import Link
from receiver.signals.front_end import FrontEnd, Vectors, joined
from receiver.signals.gps.baseband import Baseband, carrier_in
from receiver.signals.gps.catalogue import Catalogue, cn0_dbhz
from receiver.signals.gps.codes import CARRIER_HZ, PERIOD_SECONDS, check_prn
from receiver.signals.gps.confirmation import Sighting
from receiver.signals.gps.correlator import EARLY, LATE, PIECES, PROMPT
from receiver.signals.gps.finder import WINDOW_SECONDS, Finder
from receiver.signals.gps.lock import Lock, Mark, Run, rejoin
from receiver.stream import StreamInfo

# Larger arrays get the prompt alone: more taps would only slow the detector's start.
_MOST_ANTENNAS_FOR_THREE_TAPS = 4
_LOSSES_LISTED = 100
# Samples taken in before they are tracked, which bounds the backlog however long a chunk is.
_MOST_AT_ONCE = 1 << 18
# A lock that ends within this many periods has not settled.
_SETTLED_PERIODS = 40


class GpsFrontEnd(FrontEnd):
    """Emits 11 vectors for each 1 ms code period: each antenna's correlation with 93 chips of the code.

    The vectors are not combined or whitened, so interference is the detector's to remove. GPS has no
    training; `known` holds the front end's own blind decision on each whole period. `prn` None follows the
    strongest satellite. Period 0 opens at that satellite's `code_start`.
    """

    def __init__(self, info: StreamInfo, prn: int | None = None) -> None:
        if prn is not None:
            check_prn(prn)
        self._taps = [PROMPT, EARLY, LATE] if info.channels <= _MOST_ANTENNAS_FOR_THREE_TAPS else [PROMPT]
        self.link = Link(np.ones((1, 1)), info.channels, len(self._taps), "bpsk")
        self.symbol_rate = 1 / PERIOD_SECONDS
        self.vectors_per_symbol = PIECES
        self._info = StreamInfo(info.sample_rate, info.channels, info.real, carrier_in(info))
        self._centre_hz = info.centre_hz
        # A stated centre frequency may be wrong, or the spectrum inverted.
        carrier = self._info.if_hz
        self._finder = Finder(prn, [info.if_hz - carrier, -2 * carrier] if carrier != info.if_hz else [])
        self._lock: Lock | None = None
        self._mark: Mark | None = None
        self._switching = False
        self._catalogue = Catalogue()
        self._losses: deque[dict[str, Any]] = deque(maxlen=_LOSSES_LISTED)
        self._bad_samples = self._locks_lost = self._unannounced = 0
        self._skip = 1
        self._gaps = Gaps()
        self._open(0)

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        """Take (n, J) samples. A jump in `first_sample` is a gap in the stream."""
        if samples.ndim != 2 or samples.shape[1] != self._info.channels:
            raise InputError(f"expected samples of shape (n, {self._info.channels}), not {samples.shape}")
        runs: list[Vectors] = []
        if not len(samples):
            return runs
        if (expected := self._gaps.take(first_sample, len(samples))) is None:
            self._open(int(first_sample))
        elif first_sample != expected:
            runs += self._break_off(int(first_sample))
            self._count_loss(expected, first_sample - expected, announced=True)
        for start in range(0, len(samples), _MOST_AT_ONCE):
            for block in self._baseband.push(samples[start : start + _MOST_AT_ONCE]):
                self._backlog.append(block)
            runs += self._advance()
        return self._joined(runs)

    def start_again(self, first_sample: int) -> list[Vectors]:
        self._gaps.expected = first_sample
        return self._joined(self._break_off(first_sample))

    def finish(self) -> list[Vectors]:
        """End of stream. Raises `NoSignal`, or another `RunError`, if the satellite was never found."""
        runs = self._drain(last=True)
        if self._mark is None:
            raise self._finder.failure(self._tuning())
        return self._joined(runs)

    def retune(self, settings: Any) -> None:
        """Follow `settings.prn` from now on. The periods' numbers jump, so no bit spans the change."""
        if settings.prn is not None:
            check_prn(settings.prn)
        if self._mark is None:
            self._finder.asked, self._lock = settings.prn, None
        elif (chosen := self._catalogue.choose(settings.prn)).prn != self._mark.replica.prn:
            self._catalogue.note(self._mark)
            if self._lock is not None:
                self._search_from = self._lock.needed_from
            turn = 2 * math.pi * chosen.doppler_hz * PERIOD_SECONDS
            replica = self._mark.replica._replace(prn=chosen.prn, turn=turn)
            self._mark = self._mark._replace(replica=replica, snr=chosen.snr)
            self._lock, self._switching = None, True
            self._finder.schedule.reset()

    def status(self) -> dict[str, Any]:
        """`satellites` is as first found; `doppler_hz` and `cn0_dbhz` are the followed one's latest."""
        mark = self._mark
        return {
            "locked": self._lock is not None and self._lock.passed > 0,
            "locks_lost": self._locks_lost,
            "samples_lost": self._gaps.lost,
            "bad_samples": self._bad_samples + self._baseband.bad_samples,
            "losses": [dict(loss) for loss in self._losses],
            **(self._catalogue if mark else Catalogue()).status(),
            "prn": mark.replica.prn if mark else self._finder.asked,
            "doppler_hz": round(mark.doppler_hz, 1) if mark else None,
            "cn0_dbhz": cn0_dbhz(mark.snr) if mark else None,
        }

    def _open(self, origin: int) -> None:
        self._baseband = Baseband(self._info, origin)
        self._backlog = SampleBuffer(self._info.channels)
        self._search_from = 0.0

    def _break_off(self, next_sample: int) -> list[Vectors]:
        runs = self._drain(last=False)
        self._bad_samples += self._baseband.bad_samples
        self._drop_lock()
        self._open(next_sample)
        return runs

    def _drain(self, last: bool) -> list[Vectors]:
        for block in self._baseband.flush():
            self._backlog.append(block)
        return self._advance(ending=True, last=last)

    def _advance(self, ending: bool = False, last: bool = False) -> list[Vectors]:
        """Track or search as far as the backlog allows. `ending`: it will not grow."""
        runs = []
        window = WINDOW_SECONDS * self._baseband.rate
        while True:
            if self._lock is not None:
                runs += self._track(self._lock, ending)
                if self._lock is not None:
                    return runs
            elif self._backlog.end - self._search_from >= (1 if ending else window):
                self._search(window, last and self._backlog.end - self._search_from < 2 * window)
            else:
                self._backlog.discard_before(self._search_from - window)
                return runs

    def _track(self, lock: Lock, ending: bool) -> list[Vectors]:
        runs = lock.advance(self._backlog, ending)
        if runs:
            # After an announced gap, the source's own count stands.
            if self._mark is not None and self._mark.replica.start > self._baseband.origin + 1:
                self._count_loss(round(self._mark.replica.start), self._unannounced, announced=False)
            self._mark, self._unannounced, self._switching = lock.mark, 0, False
        if lock.passed >= _SETTLED_PERIODS:
            self._skip = 1
            self._finder.schedule.reset()
        self._backlog.discard_before(lock.needed_from)
        if lock.lost:
            # Each lock that fails at once skips further, so a signal too weak to follow costs little.
            if self._mark is None:
                self._skip = max(self._skip, _SETTLED_PERIODS // 4)
            self._search_from = lock.needed_from + (self._skip - 0.5) * PERIOD_SECONDS * self._baseband.rate
            if self._skip == _SETTLED_PERIODS:
                self._finder.schedule.postpone(self._seconds(self._search_from))
            self._skip = min(2 * self._skip, _SETTLED_PERIODS)
            self._drop_lock()
        return [self._vectors(run) for run in runs]

    def _drop_lock(self) -> None:
        if self._lock is not None and self._lock.passed:
            self._locks_lost += 1
        self._lock = None

    def _search(self, window: float, last: bool) -> None:
        start = self._search_from
        if last and self._mark is None and self._skip == 1:
            start = min(start, self._backlog.end - window)
        samples, first = self._backlog.covering(start, start + window)
        found = self._finder.find(samples, self._baseband.rate, self._seconds(first), self._mark, last)
        if found is None:
            self._search_from += window
            return
        found, number = _shifted(found, first), 0
        if self._mark is None:
            sightings = [_shifted(each, first) for each in self._finder.sightings]
            self._catalogue.fill(sightings, self._finder.band, self._baseband)
        elif self._switching:
            elapsed = self._seconds(found.replica.start) - self._mark.replica.start / self._info.sample_rate
            number, self._unannounced = self._mark.number + max(round(elapsed / PERIOD_SECONDS), 1), 0
        else:
            found, number, self._unannounced = rejoin(self._mark, found, self._baseband)
        self._lock = Lock(found, number, self._baseband)

    def _seconds(self, position: float) -> float:
        return (self._baseband.origin + position * self._baseband.step) / self._info.sample_rate

    def _tuning(self) -> str:
        """What is wrong with the stated centre frequency, if anything."""
        if not self._centre_hz or abs(self._centre_hz - CARRIER_HZ) < self._info.sample_rate / 2:
            return ""
        return f"the stream is tuned to {self._centre_hz / 1e6:g} MHz, and L1 is at {CARRIER_HZ / 1e6:g} MHz"

    def _count_loss(self, sample: int, count: int, announced: bool) -> None:
        if count > 0:
            self._gaps.lost += 0 if announced else int(count)
            seconds = round(sample / self._info.sample_rate, 6)
            self._losses.append(
                {"sample": sample, "seconds": seconds, "samples": int(count), "announced": announced}
            )

    def _joined(self, runs: list[Vectors]) -> list[Vectors]:
        return joined(runs, self._info.sample_rate * PERIOD_SECONDS / PIECES)

    def _vectors(self, run: Run) -> Vectors:
        pieces = run.pieces.reshape(-1, *run.pieces.shape[2:])[:, self._taps]
        vectors = pieces.transpose(0, 2, 1).astype(np.complex64, order="C").reshape(len(pieces), -1)
        known = np.repeat(run.signs, PIECES).astype(np.complex128)
        return Vectors(run.opening.number * PIECES, float(run.opening.replica.start), vectors, known[:, None])


def _shifted(sighting: Sighting, first: int) -> Sighting:
    return sighting._replace(replica=sighting.replica._replace(start=sighting.replica.start + first))
