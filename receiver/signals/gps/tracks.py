"""The front end for GPS L1 C/A: a track for every satellite in view, and a position from them all."""

from typing import Any

import numpy as np

from receiver.dsp.buffers import SampleBuffer
from receiver.errors import InputError, NoSignal
from receiver.signals.gps.acquisition import clock_offset_ppm
from receiver.signals.gps.baseband import Baseband, Stretch, carrier_in
from receiver.signals.gps.channel import Channel
from receiver.signals.gps.codes import CARRIER_HZ, PERIOD_SECONDS, WAVELENGTH, check_prn
from receiver.signals.gps.finder import WINDOW_SECONDS, Finder
from receiver.signals.gps.losses import Losses
from receiver.signals.gps.observing import Observer
from receiver.signals.gps.outlet import Outlet
from receiver.signals.gps.position import times
from receiver.signals.gps.position.navigator import Navigator
from receiver.signals.gps.position.rinex_reading import Orbits
from receiver.signals.gps.sky import Sky
from receiver.signals.tracks import TrackFrontEnd, TrackItem
from receiver.stream import StreamInfo

# Samples taken in before they are tracked, which bounds the backlog however long a chunk is.
_MOST_AT_ONCE = 1 << 18
# A step is up to five search windows long, and holds about this many values at most.
_MOST_WINDOWS, _STEP_VALUES = 5, 1_500_000
# How long a lost satellite stays in the list.
_LISTED_SECONDS = 1.0


class GpsTracks(TrackFrontEnd):
    """A track's key is its PRN, and its period 0 opens at its `code_start`. `prn` None chooses the strongest.

    With `pieces`, one antenna too gives 11 vectors a period.
    """

    def __init__(
        self,
        info: StreamInfo,
        prn: int | None = None,
        orbits: Orbits | None = None,
        atmosphere: bool = True,
        pieces: bool = False,
    ) -> None:
        if prn is not None:
            check_prn(prn)
        self._outlet, self._losses = Outlet(info.channels, pieces), Losses(info.sample_rate)
        self.link, self.vectors_per_symbol = self._outlet.link, self._outlet.vectors_per_symbol
        self.symbol_rate = 1 / PERIOD_SECONDS
        self._info = StreamInfo(info.sample_rate, info.channels, info.real, carrier_in(info))
        self._centre_hz, carrier = info.centre_hz, self._info.if_hz
        # A stated centre frequency may be wrong, or the spectrum inverted.
        self._finder = Finder(prn, [info.if_hz - carrier, -2 * carrier] if carrier != info.if_hz else [])
        start = None if info.start_time is None else times.from_unix(info.start_time)
        self._navigator = Navigator(orbits, start, atmosphere)
        self._sky = Sky(self._finder, self._navigator.era)
        self._observer = Observer(
            self._navigator, info.channels, info.geometry.positions if info.geometry else None
        )
        self._chosen, self._has_begun = prn, False
        self._bad_samples = self._locks_lost = 0
        self._first_offset_hz: float | None = None
        self._warnings = {}
        if orbits and orbits.damaged:
            self._warnings["damaged"] = f"{orbits.damaged} damaged records of --ephemeris were left out"
        self._open(0)

    def push(self, first_sample: int, samples: np.ndarray) -> list[TrackItem]:
        """Take (n, J) samples. A jump in `first_sample` is a gap in the stream."""
        if samples.ndim != 2 or samples.shape[1] != self._info.channels:
            raise InputError(f"expected samples of shape (n, {self._info.channels}), not {samples.shape}")
        items: list[TrackItem] = []
        if not len(samples):
            return items
        if (expected := self._losses.gaps.take(first_sample, len(samples))) is None:
            self._open(int(first_sample))
        elif first_sample != expected:
            items += self._break_off(int(first_sample))
            self._losses.add(expected, first_sample - expected, announced=True)
        for start in range(0, len(samples), _MOST_AT_ONCE):
            for block in self._baseband.push(samples[start : start + _MOST_AT_ONCE]):
                self._backlog.append(block)
            items += self._advance()
        return items

    def start_again(self, first_sample: int) -> list[TrackItem]:
        self._losses.gaps.expected = first_sample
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
            "samples_lost": self._losses.gaps.lost,
            "bad_samples": self._bad_samples + self._baseband.bad_samples,
            "losses": [dict(loss) for loss in self._losses.latest],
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
        self._losses.take_slips(sky.channels)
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
        present = {each.prn: each for each in self._sky.authentic if each.mark}
        if present and self._chosen not in present:
            if self._finder.asked is None:
                self._chosen = next(iter(present))
            elif not self._has_begun:
                self._finder.wait_for_asked(list(present), now)
        if self._chosen in present and not self._has_begun:
            # As many satellites rise as set, so their own Dopplers roughly cancel.
            self._first_offset_hz = float(np.mean([each.doppler_hz for each in present.values()]))
            self._has_begun = True
        items = self._outlet.items(present, self._chosen) if self._has_begun and self._chosen else []
        for channel in self._sky.channels:
            channel.runs = []
        return items

    def _tuning(self) -> str:
        """What is wrong with the stated centre frequency, if anything."""
        if not self._centre_hz or abs(self._centre_hz - CARRIER_HZ) < self._info.sample_rate / 2:
            return ""
        return (
            f"the stream is tuned to {self._centre_hz / 1e6:g} MHz, and L1 is at {CARRIER_HZ / 1e6:g} MHz "
            "(--centre-hz corrects a tuning that is stated wrongly)"
        )
