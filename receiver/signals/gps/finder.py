"""When to search, how widely, and for which satellites."""

import math
from collections.abc import Sequence

import numpy as np

from receiver.errors import NoSignal, RunError
from receiver.signals.gps import acquisition as search
from receiver.signals.gps.acquisition import LEAST_PERIODS, MOST_PPM, USUAL_BAND, Acquisition
from receiver.signals.gps.confirmation import Sighting, whole_periods
from receiver.signals.gps.correlator import Replica
from receiver.signals.gps.search import Band

WINDOW_SECONDS = 0.040
_PATIENCE_SECONDS = 5.0
# With fewer satellites than this, more are looked for where an orbit would put them.
_FULL_SKY = 6
# Each later search is deep for this many PRNs, in turn.
_DEEP_TURN = 4


class Schedule:
    """Searches are costly, so each one that fails doubles the stretch of stream left before the next."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest = shortest, longest
        self.reset()

    def reset(self) -> None:
        self.due, self._pause = -math.inf, self._shortest

    def postpone(self, now: float) -> None:
        self.due = now + self._pause
        self._pause = min(max(2 * self._pause, WINDOW_SECONDS), self._longest)


class Finder:
    """`asked` is the PRN wanted, or None for the strongest. `other_offsets_hz` are where else the carrier
    may be. `band` is where the satellites are taken to be. `in_orbit` says that they spread beyond it.
    """

    def __init__(self, asked: int | None, other_offsets_hz: Sequence[float] = ()) -> None:
        self.asked = asked
        self.band, self.in_orbit = USUAL_BAND, False
        self.schedule, self.later = Schedule(0.0, 4.0), Schedule(0.5, 5.0)
        self._wide_schedule = Schedule(1.0, 16.0)
        self._other_bands = [USUAL_BAND._replace(centre_hz=offset) for offset in other_offsets_hz]
        self._others: list[int] = []
        self._others_since = math.inf
        self._seen: str | None = None
        self._turn = 0

    def find_all(self, samples: np.ndarray, rate: float, now: float, last: bool = False) -> list[Sighting]:
        """The signals in (n, J) baseband samples that open `now` seconds into the stream.

        `last` says that no more samples will come.
        """
        if whole_periods(samples, rate) < LEAST_PERIODS:
            return []
        acquisition = Acquisition(samples, rate)
        found = acquisition.survey(self.band)
        if not found and (now >= self._wide_schedule.due or last):
            self._wide_schedule.postpone(now)
            usual = [] if self.band == USUAL_BAND else [USUAL_BAND]
            if band := acquisition.find_band([*usual, *self._other_bands]):
                self.band, found = band, acquisition.survey(band)
        prns = {each.replica.prn for each in found}
        if found and (len(prns) < _FULL_SKY or self.asked not in {None, *prns} or self._spread(found, [])):
            found += self._further_out(acquisition.without(found), found, [each.replica for each in found])
        self._seen = _describe(acquisition, found)
        self.schedule.postpone(now)
        self.later.reset()
        self.later.postpone(now)
        return found

    def find_more(
        self, residual: np.ndarray, rate: float, now: float, known: Sequence[Replica], dopplers: list[float]
    ) -> list[Sighting]:
        """What has risen, returned or doubled, in samples from which the `known` signals are cancelled."""
        self.later.postpone(now)
        if whole_periods(residual, rate) < LEAST_PERIODS:
            return []
        acquisition, self._turn = Acquisition(residual, rate), self._turn + 1
        bands = self._bands() if self.in_orbit else [search.around(dopplers, self.band)]
        found = search.unlike([each for band in bands for each in acquisition.quickly(band, 2)], known)
        heard = {replica.prn for replica in (*known, *(each.replica for each in found))}
        missing = [prn for prn in search.PRNS if prn not in heard]
        turn = {missing[(_DEEP_TURN * self._turn + n) % len(missing)] for n in range(_DEEP_TURN) if missing}
        # One that comes is seldom alone, as at the end of a tunnel or the start of an attack.
        wanted = missing if len(found) > 1 else [prn for prn in missing if prn in turn or prn == self.asked]
        found += [each for band in bands for each in acquisition.deeply(wanted, band)]
        if not self.in_orbit and self._turn % 8 == 0:
            found += self._further_out(acquisition, found, known, dopplers)
        return _each_once(found)

    def wait_for_asked(self, present: Sequence[int], now: float) -> None:
        """Only others are there. After some seconds of that, the run fails."""
        self._others = sorted({*self._others, *present})
        self._others_since = min(self._others_since, now)
        if now - self._others_since >= _PATIENCE_SECONDS:
            raise self.failure()

    def failure(self, cause: str = "") -> RunError:
        """Why nothing was ever followed. `cause` is a likely one, where the caller knows it."""
        if self._others:
            present = ", ".join(map(str, self._others))
            return RunError(f"no signal found from PRN {self.asked}; the satellites found are PRN {present}")
        if self._seen is None:
            return NoSignal(f"no signal found: a GPS search needs {LEAST_PERIODS} ms of unbroken samples")
        advice = cause or "check --sample-rate, --if-hz and --format"
        return NoSignal(f"no signal found: {self._seen}; {advice}")

    def _bands(self) -> list[Band]:
        return [self.band, *search.flanks(self.band)]

    def _spread(self, found: Sequence[Sighting], dopplers: Sequence[float]) -> bool:
        every = [*dopplers, *(each.doppler_hz for each in found)]
        return max(every) - min(every) > 1.3 * search.DOPPLER_SPAN_HZ

    def _further_out(
        self,
        rest: Acquisition,
        found: list[Sighting],
        known: Sequence[Replica],
        dopplers: Sequence[float] = (),
    ) -> list[Sighting]:
        heard = {replica.prn for replica in (*known, *(each.replica for each in found))}
        more = [each for band in search.flanks(self.band) for each in rest.quickly(band, 2)]
        more = [each for each in more if each.replica.prn not in heard]
        self.in_orbit |= self._spread([*found, *more], dopplers)
        heard |= {each.replica.prn for each in more}
        wanted = [prn for prn in search.PRNS if prn not in heard and (self.in_orbit or prn == self.asked)]
        return _each_once(more + [each for band in self._bands() for each in rest.deeply(wanted, band)])


def _each_once(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Neighbouring bands may both hold a satellite."""
    return list({each.replica.prn: each for each in sorted(sightings, key=lambda each: each.snr)}.values())[
        ::-1
    ]


def _describe(acquisition: Acquisition, sightings: Sequence[Sighting]) -> str:
    if sightings:
        return f"PRN {sightings[0].replica.prn} was seen, but could not be followed"
    seen = f"no GPS satellite, with the radio's clock up to {MOST_PPM} ppm off"
    if (miss := acquisition.nearest_miss) is None or miss.margin <= 0:
        return seen
    short = -10 * math.log10(miss.margin)
    return f"{seen} (the strongest peak, for PRN {miss.prn}, was {short:.1f} dB under the threshold)"
