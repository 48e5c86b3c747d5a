"""The front end for GPS L1 C/A: a track for every satellite in view, and a position from them all."""

from collections import deque
from typing import Any

import numpy as np

from receiver.dsp.buffers import SampleBuffer
from receiver.dsp.faults import Gaps
from receiver.errors import InputError, NoSignal
from receiver.link.shape import Link
from receiver.signals.front_end import Vectors
from receiver.signals.gps.acquisition import clock_offset_ppm
from receiver.signals.gps.baseband import Baseband, Stretch, carrier_in
from receiver.signals.gps.channel import Channel, Slip
from receiver.signals.gps.codes import CARRIER_HZ, PERIOD_SECONDS, WAVELENGTH, check_prn
from receiver.signals.gps.correlator import EARLY, LATE, PIECES, PROMPT
from receiver.signals.gps.finder import WINDOW_SECONDS, Finder
from receiver.signals.gps.lock import Run
from receiver.signals.gps.observing import Observer
from receiver.signals.gps.position import times
from receiver.signals.gps.position.navigator import Navigator
from receiver.signals.gps.position.rinex_reading import Orbits
from receiver.signals.gps.sky import Sky
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackFrontEnd, TrackItem, TrackRun, TrackStart
from receiver.stream import StreamInfo

# Larger arrays get the prompt alone: more taps would only slow the detector's start.
_MOST_ANTENNAS_FOR_THREE_TAPS = 4
_LOSSES_LISTED = 100
# Samples taken in before they are tracked, which bounds the backlog however long a chunk is.
_MOST_AT_ONCE = 1 << 18
# A step is up to five search windows long, and holds about this many values at most.
_MOST_WINDOWS, _STEP_VALUES = 5, 1_500_000
# How long a lost satellite stays in the list, and how far apart two channels may date one loss of samples.
_LISTED_SECONDS, _SAME_LOSS_SECONDS = 1.0, 0.05
# The mean over one antenna's pieces as a matrix, which is ten times as fast as `mean`.
_MEAN = np.tile(np.eye(6), (PIECES, 1)) / PIECES


class GpsTracks(TrackFrontEnd):
    """A track's key is its PRN, and its period 0 opens at its `code_start`. `prn` None chooses the strongest.

    A vector is each antenna's correlation with a piece of a 1 ms code period. An array gets 11 `pieces`, so
    that its detector nulls a jammer quickly. The vectors are not combined or whitened. GPS has no training;
    `known` holds the front end's own blind decision on each whole period.
    """

    def __init__(
        self,
        info: StreamInfo,
        prn: int | None = None,
        orbits: Orbits | None = None,
        atmosphere: bool = True,
        pieces: bool | None = None,
    ) -> None:
        if prn is not None:
            check_prn(prn)
        self._taps = [PROMPT, EARLY, LATE] if info.channels <= _MOST_ANTENNAS_FOR_THREE_TAPS else [PROMPT]
        self.link = Link(np.ones((1, 1)), info.channels, len(self._taps), "bpsk")
        self.symbol_rate = 1 / PERIOD_SECONDS
        self.vectors_per_symbol = PIECES if pieces or info.channels > 1 else 1
        self._info = StreamInfo(info.sample_rate, info.channels, info.real, carrier_in(info))
        self._centre_hz, carrier = info.centre_hz, self._info.if_hz
        # A stated centre frequency may be wrong, or the spectrum inverted.
        self._finder = Finder(prn, [info.if_hz - carrier, -2 * carrier] if carrier != info.if_hz else [])
        start = None if info.start_time is None else times.from_unix(info.start_time)
        self._navigator = Navigator(orbits, start, atmosphere)
        self._sky = Sky(self._finder, self._navigator.era)
        self._observer = Observer(self._navigator, info.channels, info.geometry and info.geometry.positions)
        self._chosen, self._announced, self._has_begun = prn, None, False
        self._tracks: dict[int, int] = {}
        self._losses: deque[dict[str, Any]] = deque(maxlen=_LOSSES_LISTED)
        self._last_slip: tuple[int, int] | None = None
        self._bad_samples = self._locks_lost = 0
        self._first_offset_hz: float | None = None
        self._warnings = {}
        if orbits and orbits.damaged:
            self._warnings["damaged"] = f"{orbits.damaged} damaged records of --ephemeris were left out"
        self._gaps = Gaps()
        self._open(0)

    def push(self, first_sample: int, samples: np.ndarray) -> list[TrackItem]:
        """Take (n, J) samples. A jump in `first_sample` is a gap in the stream."""
        if samples.ndim != 2 or samples.shape[1] != self._info.channels:
            raise InputError(f"expected samples of shape (n, {self._info.channels}), not {samples.shape}")
        items: list[TrackItem] = []
        if not len(samples):
            return items
        if (expected := self._gaps.take(first_sample, len(samples))) is None:
            self._open(int(first_sample))
        elif first_sample != expected:
            items += self._break_off(int(first_sample))
            self._count_loss(expected, first_sample - expected, announced=True)
        for start in range(0, len(samples), _MOST_AT_ONCE):
            for block in self._baseband.push(samples[start : start + _MOST_AT_ONCE]):
                self._backlog.append(block)
            items += self._advance()
        return items

    def start_again(self, first_sample: int) -> list[TrackItem]:
        self._gaps.expected = first_sample
        items = self._break_off(first_sample)
        for channel in self._sky.channels:
            channel.message.start_again()
        return items

    def finish(self) -> list[TrackItem]:
        """End of stream. Raises `NoSignal`, or another `RunError`, if the satellite was never found."""
        items = self._drain(last=True)
        if not self._has_begun and self._sky.suspicion:
            wanted = "satellite" if self._chosen is None else f"PRN {self._chosen}"
            raise NoSignal(f"no authentic {wanted} found: spoofing is suspected, since {self._sky.suspicion}")
        if not self._has_begun:
            raise self._finder.failure(self._tuning())
        return items

    def retune(self, settings: Any) -> None:
        """Choose `settings.prn` from now on."""
        if settings.prn is not None:
            check_prn(settings.prn)
        listed = self._listed()
        if self._has_begun and settings.prn not in (None, *(each.prn for each in listed)):
            present = ", ".join(map(str, sorted(each.prn for each in listed)))
            raise InputError(f"PRN {settings.prn} was not found; the satellites found are PRN {present}")
        self._finder.asked = settings.prn
        self._chosen = listed[0].prn if listed and settings.prn is None else settings.prn

    def status(self) -> dict[str, Any]:
        chosen, navigator = self._channel(), self._navigator
        mark = chosen.mark if chosen else None
        offset_hz = None if self._finder.in_orbit else self._first_offset_hz
        if navigator.drift is not None:
            offset_hz = -self._observer.smoother.sign * navigator.drift / WAVELENGTH
        ppm = None if offset_hz is None else clock_offset_ppm(self._finder.band, offset_hz)
        return {
            "locked": chosen is not None and chosen.is_locked,
            "locks_lost": self._locks_lost,
            "samples_lost": self._gaps.lost,
            "bad_samples": self._bad_samples + self._baseband.bad_samples,
            "losses": [dict(loss) for loss in self._losses],
            "satellites": list(map(self._describe, self._listed())),
            "carrier_offset_hz": None if offset_hz is None else round(offset_hz, 1),
            "clock_offset_ppm": None if ppm is None else round(ppm, 1),
            "prn": self._chosen,
            "doppler_hz": round(mark.doppler_hz, 1) if mark else None,
            "cn0_dbhz": chosen.cn0_dbhz if chosen and mark else None,
            "position": navigator.position,
            "no_fix": navigator.trouble,
            "spoofing": self._sky.spoofing(),
            "calibration": self._observer.calibration,
            "no_calibration": None if self._observer.calibration else self._observer.uncalibrated,
            "warnings": [*self._warnings.values(), *filter(None, [navigator.complaint])],
        }

    def _channel(self) -> Channel | None:
        return next((each for each in self._sky.authentic if each.prn == self._chosen), None)

    def _listed(self) -> list[Channel]:
        since = (self._baseband.seconds(self._done) - _LISTED_SECONDS) * self._info.sample_rate
        heard = [
            each
            for each in self._sky.authentic
            if each.lock or (each.mark and each.mark.replica.start > since)
        ]
        return heard if self._has_begun else []

    def _describe(self, channel: Channel) -> dict[str, Any]:
        return {
            "prn": channel.prn,
            "doppler_hz": round(channel.doppler_hz, 1),
            "code_start": channel.code_start,
            "cn0_dbhz": channel.cn0_dbhz,
            "locked": channel.is_locked,
            **self._navigator.bearing(channel.prn),
            "used": self._navigator.fix is not None and channel.prn in self._navigator.fix.prns,
        }

    def _open(self, origin: int) -> None:
        self._baseband = Baseband(self._info, origin)
        self._backlog, self._done = SampleBuffer(self._info.channels), 0

    def _break_off(self, next_sample: int) -> list[TrackItem]:
        items = self._drain(last=False)
        self._bad_samples += self._baseband.bad_samples
        self._locks_lost += bool((chosen := self._channel()) and chosen.is_locked)
        for channel in self._sky.channels:
            channel.break_off()
        self._open(next_sample)
        return items

    def _drain(self, last: bool) -> list[TrackItem]:
        for block in self._baseband.flush():
            self._backlog.append(block)
        return self._advance() + (self._step(self._backlog.end, True, last) if self._backlog.end else [])

    def _advance(self) -> list[TrackItem]:
        """Steps lie at places that do not depend on the chunks. The last sample waits for the next."""
        items, window = [], round(WINDOW_SECONDS * self._baseband.rate)
        windows = min(max(_STEP_VALUES // (window * self._info.channels), 1), _MOST_WINDOWS)
        while (end := self._done + window * (windows if self._sky.channels else 1)) < self._backlog.end:
            items += self._step(end, False, False)
        return items

    def _step(self, end: int, ending: bool, last: bool) -> list[TrackItem]:
        sky, baseband, begin, window = (
            self._sky,
            self._baseband,
            self._done,
            WINDOW_SECONDS * self._baseband.rate,
        )
        oldest = min((each.needed_from - 2 for each in sky.channels), default=begin - window)
        raw = Stretch(*self._backlog.covering(min(oldest, begin), end))
        chosen, was_suspected = self._channel(), (sky.suspicion is not None, sky.spoofer is not None)
        lost_before = chosen.locks_lost if chosen else 0
        sky.kept = self._finder.asked if any(each.lock for each in sky.authentic) else self._chosen
        sky.step(raw, begin, baseband, ending, last)
        self._locks_lost += chosen.locks_lost - lost_before if chosen else 0
        self._note_slips()
        if sky.suspicion and was_suspected != (True, sky.spoofer is not None):
            self._note_spoofer(baseband.seconds(begin))
        # Where the counterfeits cannot be told from the rest, no range can be trusted.
        doubted = (
            {each.prn for each in sky.channels} if sky.suspicion and sky.spoofer is None else sky.doubled
        )
        trusted = [each for each in sky.authentic if each.prn not in doubted]
        if sky.spoofer is None and self._observer.spoofer is not None:
            self._observer.start_again()
        self._observer.spoofer = sky.spoofer
        epoch = self._observer.step(trusted, raw, begin, baseband, last) if end > begin else None
        if sky.suspicion and not trusted:
            self._navigator.trouble = "spoofing is suspected, and no signal is known to be authentic"
        self._done, items = end, self._items(baseband.seconds(end))
        self._emit_records(end if epoch is None and last else None, epoch)
        self._backlog.discard_before(min([end - window, *(each.needed_from - 2 for each in sky.channels)]))
        return items

    def _note_spoofer(self, seconds: float) -> None:
        outcome = "there is no position" if self._sky.spoofer is None else "that direction is nulled"
        self._warnings["spoofing"] = (
            f"spoofing is suspected from {seconds:.1f} s on: {self._sky.suspicion}; {outcome}"
        )
        self._navigator.distrust("spoofing is suspected")
        self._observer.start_again()

    def _emit_records(self, end: int | None, epoch: float | None) -> None:
        for kind, seconds, fields in self._observer.records:
            self.emit_record(kind, seconds * self._info.sample_rate, **fields)
        self._observer.records = []
        if (when := epoch if end is None else self._baseband.seconds(end)) is not None:
            for channel in self._listed():
                self.emit_record("satellite", when * self._info.sample_rate, **self._describe(channel))

    def _items(self, now: float) -> list[TrackItem]:
        """The chosen track's runs come last, so that `--symbols` cuts no other track short."""
        present = {each.prn: each for each in self._sky.authentic if each.mark}
        runs = {each.prn: each.runs for each in present.values()}
        for channel in self._sky.channels:
            channel.runs = []
        if present and self._chosen not in present:
            if self._finder.asked is None:
                self._chosen = next(iter(present))
            elif not self._has_begun:
                self._finder.wait_for_asked(list(present), now)
        # While the satellite that was asked for is missing, no other may stand in for it.
        if self._chosen not in present and (self._finder.asked is not None or not present):
            present = {prn: each for prn, each in present.items() if self._has_begun}
        kept = {self._chosen: self._tracks[self._chosen]} if self._chosen in self._tracks else {}
        names = kept | {prn: each.name for prn, each in present.items()}
        items: list[TrackItem] = [
            TrackEnd(str(prn)) for prn, name in self._tracks.items() if names.get(prn) != name
        ]
        items += [
            TrackStart(str(prn), {"prn": prn}) for prn, name in names.items() if self._tracks.get(prn) != name
        ]
        if present and not self._has_begun:
            # As many satellites rise as set, so their own Dopplers roughly cancel.
            self._has_begun, self._first_offset_hz = (
                True,
                float(np.mean([each.doppler_hz for each in present.values()])),
            )
        if present and self._announced != self._chosen:
            self._announced = self._chosen
            items.append(TrackChoice(str(self._chosen)))
        self._tracks = names
        for prn in sorted(present, key=lambda prn: prn == self._chosen):
            items += [TrackRun(str(prn), self._vectors(run)) for run in runs[prn]]
        return items

    def _note_slips(self) -> None:
        """Samples were lost if a code jumped, and no satellite of about its strength kept its lock."""
        for channel in sorted((each for each in self._sky.channels if each.slip), key=lambda each: -each.snr):
            slip, channel.slip = channel.slip or Slip(0, 0, 0), None
            margin = _SAME_LOSS_SECONDS * self._info.sample_rate
            steady = (
                each
                for each in self._sky.channels
                if each.is_locked and each.locked_from < slip.lost - margin
            )
            sample, name = self._last_slip or (-1, channel.name)
            is_known = name != channel.name and slip.lost - margin <= sample <= slip.found
            if not (is_known or any(each.snr > channel.snr / 2 for each in steady)):
                self._last_slip = (slip.lost, channel.name)
                self._count_loss(slip.lost, slip.samples, announced=False)

    def _tuning(self) -> str:
        """What is wrong with the stated centre frequency, if anything."""
        if not self._centre_hz or abs(self._centre_hz - CARRIER_HZ) < self._info.sample_rate / 2:
            return ""
        return (
            f"the stream is tuned to {self._centre_hz / 1e6:g} MHz, and L1 is at {CARRIER_HZ / 1e6:g} MHz "
            "(--centre-hz corrects a tuning that is stated wrongly)"
        )

    def _count_loss(self, sample: int, count: int, announced: bool) -> None:
        if count > 0:
            self._gaps.lost += 0 if announced else int(count)
            seconds = round(sample / self._info.sample_rate, 6)
            self._losses.append(
                {"sample": sample, "seconds": seconds, "samples": int(count), "announced": announced}
            )

    def _vectors(self, run: Run) -> Vectors:
        count = self.vectors_per_symbol
        if count > 1:
            pieces = run.pieces.reshape(-1, *run.pieces.shape[2:])
        else:
            pieces = (run.pieces.reshape(len(run.pieces), -1).view(float) @ _MEAN).view(complex)[..., None]
        vectors = (
            pieces[:, self._taps].transpose(0, 2, 1).astype(np.complex64, order="C").reshape(len(pieces), -1)
        )
        known = np.repeat(run.signs, count).astype(np.complex128)
        return Vectors(run.opening.number * count, float(run.opening.replica.start), vectors, known[:, None])
