"""From each second's ranges and the messages to a time and a fix."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from receiver.signals.gps.codes import WAVELENGTH
from receiver.signals.gps.position import times
from receiver.signals.gps.position.atmosphere import NIGHT
from receiver.signals.gps.position.earth import angles, geodetic, place_at
from receiver.signals.gps.position.ephemeris import OLDEST_SECONDS, Ephemeris, best_for, stacked
from receiver.signals.gps.position.message import WEEK_MS, Message
from receiver.signals.gps.position.rinex_reading import Orbits
from receiver.signals.gps.position.snapshot import MILLISECOND, locate, whole
from receiver.signals.gps.position.solver import Fix, NoFix, Ranges, solve, velocity

# Pseudoranges in milliseconds: the usual one, and how far from it any can be, from the ground or from orbit.
_USUAL_MS, _SPREAD_MS = 76, 25
# For this many seconds a fix tells the whole milliseconds of a range, even in orbit.
_AIDS_SECONDS = 8.0
_HEARD_KEPT = 128
_UNTIMED = "it needs the time, from 8 s of two satellites"


class Observation(NamedTuple):
    """`code` is the stream's time less that since period 0 was sent, and `carrier` the phase, in metres.

    `variance` is the code's, and `rate` the carrier's metres a second. `lock` names an unbroken carrier.
    """

    prn: int
    lock: int
    code: float
    variance: float
    carrier: float
    rate: float
    cn0_dbhz: float
    message: Message


class Navigator:
    """`start` is the GPS time of the stream's sample 0, where that is stated.

    `clock_ms` is what the receiver's clock showed then. It moves by whole milliseconds, to keep GPS time.
    `position` is the latest fix as the report gives it, and `trouble` why the last attempt gave none.
    """

    def __init__(self, given: Orbits | None, start: float | None, atmosphere: bool) -> None:
        self._given = given.table if given else np.zeros((0, len(Ephemeris._fields)))
        self._heard = self._given[:0]
        self._ionosphere = given.ionosphere if given else None
        self._start, self._atmosphere = start, atmosphere
        self.clock_ms: int | None = None
        self._steered_ms, self._dated = 0, False
        self.fix: Fix | None = None
        self._fixed_at = -math.inf
        self.position: dict[str, Any] | None = None
        self.drift: float | None = None
        self.directions: dict[int, np.ndarray] = {}
        self.trouble: str | None = None
        self.complaint = self._misdated(start) if given and start is not None else None
        if given and start is None:
            self.trouble = _UNTIMED + " or --start-time"
        self._written: dict[int, float] = {}
        self._phases: dict[int, tuple[int, bool]] = {}
        self._records: list[tuple[str, dict[str, Any]]] = []

    @property
    def era(self) -> float:
        if self._start is None and len(self._given):
            return float(np.median(stacked(self._given).epoch))
        return times.USUAL_ERA if self._start is None else self._start

    @property
    def takes_snapshots(self) -> bool:
        return self._start is not None and len(self._given) > 0

    def take_records(self) -> list[tuple[str, dict[str, Any]]]:
        records, self._records = self._records, []
        return records

    def distrust(self, why: str) -> None:
        """Forget all that the satellites have said."""
        self._heard, self.clock_ms, self._dated, self.directions = self._heard[:0], None, False, {}
        self.fix, self.position, self.drift, self.trouble, self._fixed_at = None, None, None, why, -math.inf

    def add(self, seconds: float, observations: Sequence[Observation], sign_known: bool = True) -> None:
        """Take the observations of one instant of the stream."""
        self._listen(observations)
        try:
            if origins := self._origins(seconds, observations):
                self._with_time(seconds, observations, origins)
            elif self.takes_snapshots:
                self._without_time(seconds, observations, sign_known)
            elif seconds >= 1:
                raise NoFix(_UNTIMED + " or --start-time" * (len(self._given) > 0))
        except NoFix as why:
            self.trouble = (None if self.fix else self.complaint) or str(why)

    def _listen(self, observations: Sequence[Observation]) -> None:
        for each in observations:
            self._ionosphere = each.message.ionosphere or self._ionosphere
            if (new := each.message.ephemeris) and not (self._heard == new).all(axis=1).any():
                kept = self._heard[(self._heard[:, :2] != new[:2]).any(axis=1)]
                self._heard = np.vstack([kept[-_HEARD_KEPT:], new])

    def _origins(self, seconds: float, observations: Sequence[Observation]) -> dict[int, int]:
        """By PRN, the GPS millisecond at which period 0 was sent. Two satellites must agree on the time."""
        starts = {
            each.prn: each.message.origin_ms - round(each.code / MILLISECOND) + _USUAL_MS
            for each in observations
            if each.message.origin_ms is not None
        }
        near = Counter(
            one for one in starts.values() for other in starts.values() if _apart(one, other) <= _SPREAD_MS
        )
        if not near or (best := near.most_common(1)[0])[1] < 2:
            return {}
        agreed = [
            each for each in observations if _apart(starts.get(each.prn, math.inf), best[0]) <= _SPREAD_MS
        ]
        told = [each.message.time for each in agreed if each.message.time is not None]
        if told or not self._dated or _apart(best[0], self.clock_ms or 0) > 2 * _SPREAD_MS:
            guess = (max(told) - seconds) if told else self.era
            clock_ms = round(times.nearest(best[0], WEEK_MS, 1000 * guess))
            if self.clock_ms is None or abs(clock_ms - self.clock_ms) > 2 * _SPREAD_MS:
                self.clock_ms, self._phases = clock_ms, {}
            self._dated = bool(told) or self._start is not None or len(self._given) > 0
        return {
            each.prn: round(times.nearest(each.message.origin_ms or 0, WEEK_MS, self.clock_ms or 0))
            for each in agreed
        }

    def _with_time(
        self, seconds: float, observations: Sequence[Observation], origins: dict[int, int]
    ) -> None:
        assert self.clock_ms is not None
        time = self.clock_ms / 1000 + seconds
        metres = {
            each.prn: each.code + MILLISECOND * (self.clock_ms - origins[each.prn])
            for each in observations
            if each.prn in origins
        }
        orbits = self._orbits(observations, time) if self._dated else {}
        recent = self.fix.position if self.fix and seconds - self._fixed_at < _AIDS_SECONDS else None
        if recent is not None and (timed := [prn for prn in orbits if prn in metres]):
            codes = np.array([metres.get(each.prn, each.code) for each in observations if each.prn in orbits])
            expected = stacked(list(orbits.values())).seen_from(recent, time)[0]
            codes += MILLISECOND * whole(codes, expected, list(orbits).index(timed[0]))
            metres = dict(zip(orbits, codes.tolist(), strict=True)) | metres
        if self._dated:
            self._record_observations(time, [each for each in observations if each.prn in origins], metres)
            self._record_orbits(orbits)
        usable = [each for each in _healthy(observations, orbits) if each.prn in metres]
        if len(usable) < 4:
            self.complaint = self.complaint or (self._misdated(time) if len(self._given) else None)
            raise NoFix(
                f"it needs the time and orbit of 4 healthy satellites, and has {len(usable)}; "
                "each sends its orbit every 30 s"
            )
        ranges = self._ranges(usable, orbits, [metres[each.prn] for each in usable], time)
        fix = solve(ranges, recent)
        self._accept(seconds, fix, observations, orbits, True)
        if abs(fix.clock) > 0.6 * MILLISECOND:
            self.clock_ms -= (step := round(fix.clock / MILLISECOND))
            self._steered_ms -= step

    def _without_time(self, seconds: float, observations: Sequence[Observation], sign_known: bool) -> None:
        time = self.era + seconds
        orbits = self._orbits(observations, time)
        usable = _healthy(observations, orbits)
        ranges = self._ranges(usable, orbits, [each.code % MILLISECOND for each in usable], time)
        fix = locate(
            ranges, np.array([each.rate for each in usable]), self.fix.position if self.fix else None
        )
        self._accept(seconds, fix, observations, orbits, sign_known)

    def _orbits(self, observations: Sequence[Observation], time: float) -> dict[int, Ephemeris]:
        found = {
            each.prn: best_for(self._heard, each.prn, time) or best_for(self._given, each.prn, time)
            for each in observations
        }
        return {prn: ephemeris for prn, ephemeris in found.items() if ephemeris}

    def _ranges(
        self, usable: Sequence[Observation], orbits: dict[int, Ephemeris], metres: list[float], time: float
    ) -> Ranges:
        return Ranges(
            stacked([orbits[each.prn] for each in usable]),
            np.array(metres),
            np.array([each.variance for each in usable]),
            time,
            (self._ionosphere or NIGHT) if self._atmosphere else None,
        )

    def _accept(
        self,
        seconds: float,
        fix: Fix,
        observations: Sequence[Observation],
        orbits: dict[int, Ephemeris],
        sign_known: bool,
    ) -> None:
        self.fix, self._fixed_at, self.trouble = fix, seconds, None
        place, by_prn = geodetic(fix.position), {each.prn: each for each in observations}
        lines = stacked(list(orbits.values())).seen_from(fix.position, fix.time)[1] @ place_at(*place).axes.T
        self.directions |= dict(zip(orbits, lines, strict=True))
        speed = course = None
        if sign_known:
            rates, levels = np.array([(by_prn[prn].rate, by_prn[prn].cn0_dbhz) for prn in fix.prns]).T
            used = stacked([orbits[prn] for prn in fix.prns])
            east, north, _, self.drift = velocity(fix, used, rates, 10 ** (levels / 40)).tolist()
            speed, course = (
                round(math.hypot(east, north), 2),
                round(math.degrees(math.atan2(east, north)) % 360, 1),
            )
        self.position = {
            "latitude_deg": round(place[0], 9),
            "longitude_deg": round(place[1], 9),
            "height_m": round(place[2], 3),
            "satellites": len(fix.prns),
        }
        details = {
            "prns": sorted(fix.prns),
            "gps_time": round(fix.time, 6),
            "error_m": round(fix.error, 1),
            **{
                name: round(value, 2)
                for name, value in zip(("pdop", "hdop", "vdop"), fix.dilutions(), strict=True)
            },
            "speed_m_s": speed,
            "course_deg": course,
            "in_view": [
                {"prn": prn, **self.bearing(prn), "cn0_dbhz": by_prn[prn].cn0_dbhz} for prn in sorted(orbits)
            ],
        }
        self._records.append(("position", self.position | details))

    def bearing(self, prn: int) -> dict[str, float | None]:
        if prn not in self.directions:
            return {"azimuth_deg": None, "elevation_deg": None}
        azimuth, elevation = np.degrees(angles(self.directions[prn])).round(1).tolist()
        return {"azimuth_deg": azimuth, "elevation_deg": elevation}

    def _record_observations(
        self, time: float, timed: Sequence[Observation], metres: dict[int, float]
    ) -> None:
        if abs(time - round(time)) > 1e-6:
            return
        before, self._phases = self._phases, {each.prn: (each.lock, each.message.inverted) for each in timed}
        satellites = [
            {
                "prn": each.prn,
                "pseudorange_m": round(metres[each.prn], 3),
                "carrier_cycles": round(
                    (each.carrier + MILLISECOND * self._steered_ms) / WAVELENGTH + each.message.inverted / 2,
                    3,
                ),
                "doppler_hz": round(-each.rate / WAVELENGTH, 3),
                "cn0_dbhz": each.cn0_dbhz,
                "slipped": before.get(each.prn) != self._phases[each.prn],
            }
            for each in timed
        ]
        place = self.fix.position.round(3).tolist() if self.fix else None
        self._records.append(
            ("observations", {"gps_time": round(time), "ecef_m": place, "satellites": satellites})
        )

    def _record_orbits(self, orbits: dict[int, Ephemeris]) -> None:
        for prn, ephemeris in orbits.items():
            if self._written.get(prn) != (name := ephemeris.toc + ephemeris.iode / 256):
                self._written[prn] = name
                self._records.append(
                    ("ephemeris", {**ephemeris._asdict(), "prn": prn, "ionosphere": self._ionosphere})
                )

    def _misdated(self, time: float) -> str | None:
        epochs = stacked(self._given).epoch
        if np.abs(epochs - time).min() <= OLDEST_SECONDS:
            return None
        first, last, now = (
            f"{times.calendar(each):%Y-%m-%d %H:%M}" for each in (epochs.min(), epochs.max(), time)
        )
        return (
            f"the orbits of --ephemeris are from the wrong day or hour: they are for {first} to {last}, "
            f"and the samples are from {now}"
        )


def _apart(one_ms: float, other_ms: float) -> float:
    """Within the week."""
    return abs((one_ms - other_ms + WEEK_MS / 2) % WEEK_MS - WEEK_MS / 2)


def _healthy(observations: Sequence[Observation], orbits: dict[int, Ephemeris]) -> list[Observation]:
    return [
        each
        for each in observations
        if each.prn in orbits and not (orbits[each.prn].health or each.message.alert)
    ]
