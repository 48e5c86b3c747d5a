"""All that is known of one emitter."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from receiver.emitters.survey import Detection

_MOST_SPANS, _MOST_BEARINGS, _MOST_PERIODS = 64, 256, 15
# One that has come on this often, for no longer than this on average, is pulsed.
_FEWEST_PULSES, _LONGEST_PULSE_SECONDS = 3, 0.1
# One burst that is no longer than this is named by what it holds.
_LONE_SECONDS = 0.045
# A signature that fits a plane wave worse than this gives no trustworthy bearing.
_POOR_FIT = 0.7
# Its kind is a sweep if it was seen as one for this share of the time, since a sweep is never seen by chance.
_SWEPT_SHARE = 0.3


@dataclass
class _Tally:
    """Sums over the time in which it was seen as one kind."""

    seconds: float = 0.0
    over_noise_db: float = 0.0
    low_hz: float = 0.0
    high_hz: float = 0.0
    azimuth: complex = 0j
    fit: float = 0.0


@dataclass
class Emitter:
    """`spans` are the times when it was on, and `bearings` its (seconds, azimuth).

    `latest` is its last sight.
    """

    id: int
    latest: Detection
    spans: list[list[float]] = field(default_factory=list)
    bearings: list[tuple[float, float]] = field(default_factory=list)
    switched_on: int = 0
    recorded_s: float = -1.0
    _tallies: dict[str, _Tally] = field(default_factory=dict)
    _pulses: int = 0
    _periods: list[float] = field(default_factory=list)
    _slopes: list[float] = field(default_factory=list)
    extent: tuple[float, float] = (math.inf, -math.inf)

    @property
    def end_s(self) -> float:
        return self.spans[-1][1] if self.spans else 0.0

    @property
    def sweeps_slowly(self) -> bool:
        """Whether one look shows only a part of its sweep."""
        return len(self._slopes) > len(self._periods)

    @property
    def needs_looks(self) -> bool:
        return self.sweeps_slowly and len(self._slopes) < _MOST_PERIODS

    @property
    def fits_no_direction(self) -> bool:
        tally = self._tallies[self._seen_as]
        return bool(tally.azimuth) and tally.fit < _POOR_FIT * tally.seconds

    @property
    def kind(self) -> str:
        seconds = sum(tally.seconds for tally in self._tallies.values())
        if self._seen_as == "sweep":
            return "sweep"
        if (
            self._seen_as == "pulsed"
            and self.switched_on == 1
            and self._pulses == 1
            and seconds < _LONE_SECONDS
        ):
            return self.latest.within or "pulsed"
        is_keyed = self.switched_on >= _FEWEST_PULSES and seconds < _LONGEST_PULSE_SECONDS * self.switched_on
        return "pulsed" if is_keyed else self._seen_as

    def see(self, detection: Detection) -> None:
        """Take in a new look at it."""
        self.latest = detection
        self._pulses += detection.kind == "pulsed"
        self.extent = min(self.extent[0], detection.low_hz), max(self.extent[1], detection.high_hz)
        if detection.period_s:
            self._periods = [*self._periods[1 - _MOST_PERIODS :], detection.period_s]
        elif detection.slope:
            self._slopes = [*self._slopes[1 - _MOST_PERIODS :], detection.slope]

    def credit(self, detection: Detection, noise: float, span: tuple[float, float], slack: float) -> None:
        """It was as in `detection` for a `span` of seconds. A gap under `slack` does not count as off."""
        start, end = span
        if self.spans and start - self.end_s <= slack:
            self.spans[-1][1] = max(end, self.end_s)
        else:
            self.spans.append([start, end])
            self.switched_on += 1
        if len(self.spans) > _MOST_SPANS:
            gap = int(np.argmin(np.diff(np.ravel(self.spans))[1::2]))
            self.spans[gap][1] = self.spans.pop(gap + 1)[1]
        tally, seconds = self._tallies.setdefault(detection.kind, _Tally()), max(end - start, 1e-9)
        tally.seconds += seconds
        tally.over_noise_db += seconds * 10 * math.log10(detection.power / noise)
        tally.low_hz += seconds * detection.low_hz
        tally.high_hz += seconds * detection.high_hz
        if bearing := detection.bearing:
            angle = math.radians(bearing.azimuth)
            tally.azimuth += seconds * complex(math.cos(angle), math.sin(angle))
            tally.fit += seconds * bearing.fit
            if not self.bearings or self.bearings[-1][1] != bearing.azimuth:
                self._add_bearing((start + end) / 2, bearing.azimuth)

    def began(self, seconds: float) -> None:
        """Corrects the start of its last span."""
        if self.spans:
            earliest = self.spans[-2][1] if len(self.spans) > 1 else 0.0
            self.spans[-1][0] = min(max(seconds, earliest), self.end_s)

    def ended(self, seconds: float) -> None:
        if self.spans:
            self.spans[-1][1] = max(seconds, self.spans[-1][0])

    def report(self) -> dict[str, Any]:
        tally, kind = self._tallies[self._seen_as], self.kind
        low, high = tally.low_hz / tally.seconds, tally.high_hz / tally.seconds
        period = float(np.median(self._periods)) if self._periods else None
        if kind == "sweep" and self.sweeps_slowly:
            low, high = self.extent
            rising = np.mean(np.array(self._slopes) > 0)
            period = (high - low) / float(np.median(np.abs(self._slopes))) * (2 if 0.2 < rising < 0.8 else 1)
            # Until it has come round again, the ends of the sweep may not have been seen.
            period = period if 1.5 * period < self.end_s - self.spans[0][0] else None
        azimuth = math.degrees(np.angle(tally.azimuth)) if self.bearings and tally.azimuth else None
        return {
            "id": self.id,
            "kind": kind,
            "start_s": round(self.spans[0][0], 5),
            "end_s": round(self.end_s, 5),
            "centre_hz": round((low + high) / 2, 1),
            "bandwidth_hz": round(high - low, 1),
            "over_noise_db": round(tally.over_noise_db / tally.seconds, 1),
            "azimuth_deg": None if azimuth is None else round(azimuth, 2) % 360,
            "period_s": float(f"{period:.5g}") if period and kind == "sweep" else None,
            "spans_s": [[round(start, 5), round(end, 5)] for start, end in self.spans],
            "bearings": [[round(seconds, 4), round(angle, 2)] for seconds, angle in self.bearings],
            "bearing_fit": None if azimuth is None else round(tally.fit / tally.seconds, 3),
        }

    @property
    def _seen_as(self) -> str:
        seconds = {kind: tally.seconds for kind, tally in self._tallies.items()}
        swept = seconds.get("sweep", 0) >= _SWEPT_SHARE * sum(seconds.values())
        return "sweep" if swept else max(seconds, key=seconds.__getitem__)

    def _add_bearing(self, seconds: float, azimuth: float) -> None:
        self.bearings.append((seconds, azimuth))
        if len(self.bearings) > _MOST_BEARINGS:
            times = np.array(self.bearings)[:, 0]
            del self.bearings[1 + int(np.argmin(times[2:] - times[:-2]))]
