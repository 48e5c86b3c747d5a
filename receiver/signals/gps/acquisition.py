"""Which satellites a stretch of samples holds, and how far off the radio's crystal is."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from receiver.signals.gps.codes import CARRIER_HZ, CHIPS, PERIOD_SECONDS, PRNS
from receiver.signals.gps.confirmation import Confirmer, Sighting, Verdict, whole_periods
from receiver.signals.gps.correlator import Replica
from receiver.signals.gps.replicas import Residual
from receiver.signals.gps.search import Band, Candidate, propose

MOST_PPM = 100
LEAST_PERIODS = 2
# What Doppler and a good crystal can add up to.
USUAL_BAND = Band(0.0, 15e3)
# How far from a known Doppler a satellite is looked for.
NEAR_HZ = 500.0
# No two satellites' Dopplers differ by more than this on the ground.
DOPPLER_SPAN_HZ = 10e3
_WIDEST_HZ = MOST_PPM * 1e-6 * CARRIER_HZ + DOPPLER_SPAN_HZ / 2
# Periods times antennas that each search uses. They fix the cost, whatever the array's size.
_QUICK_LOOKS, _WIDE_LOOKS, _DEEP_LOOKS = 8, 16, 160
# How the code's rate goes with the carrier's offset: one crystal drives tuner and sampler; only the tuner
# is off; one crystal, with the spectrum inverted.
_COUPLINGS = (1, 0, -1)
_TELLING_CHIPS = 0.5
# Ten times the span that the wide search tries, so that it adds a tenth to the false alarms.
_WIDE_TRIALS_HZ = 10 * len(_COUPLINGS) * 2 * _WIDEST_HZ
# The quick search tests its candidates, best first, until this many have failed.
_QUICK_MISSES = 4
# Two peaks of one code are two signals if they lie further apart than this.
TWIN_CHIPS = 1.2
# The wide search tests this many candidates of each band.
_BEST_FEW = 2


class Acquisition:
    """Searches 2 to 40 ms of (n, J) complex64 baseband samples. `nearest_miss` is the best that failed."""

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        self._samples, self._rate = samples, rate
        self._confirmer = Confirmer(samples, rate)
        self._antennas = self._confirmer.whitener.shape[1]
        self.nearest_miss: Verdict | None = None

    def survey(self, band: Band) -> list[Sighting]:
        """Every signal in the band, strongest first. A code that is there twice is found twice.

        A quick search finds the strong ones. They are cancelled, and their Dopplers bound the others'.
        """
        found = self.quickly(band)
        if not found:
            return sorted(self.deeply(PRNS, band), key=lambda sighting: -sighting.snr)
        near = around([sighting.doppler_hz for sighting in found], band)
        found += unlike(self.without(found).deeply(PRNS, near), [each.replica for each in found])
        return sorted(found, key=lambda sighting: -sighting.snr)

    def quickly(self, band: Band, misses: int = _QUICK_MISSES) -> list[Sighting]:
        found: list[Sighting] = []
        for tried, candidate in enumerate(sorted(self._quickly(band, _QUICK_LOOKS), reverse=True)):
            if tried - len(found) >= misses:
                break
            found += self._confirmed([candidate])
        return found

    def without(self, sightings: Sequence[Sighting]) -> "Acquisition":
        residual = Residual(self._samples, 0, self._rate)
        for each in sorted(sightings, key=lambda sighting: -sighting.snr):
            residual.cancel(each.replica, each.signature)
        return Acquisition(residual.samples, self._rate)

    def deeply(self, prns: Sequence[int], band: Band) -> list[Sighting]:
        return self._confirmed(self._propose(self._samples, prns, band, _DEEP_LOOKS))

    def find_band(self, first_tried: Sequence[Band] = ()) -> Band | None:
        """Where the satellites are, if outside the usual band: searches outwards until it finds one."""
        for band in (*first_tried, *_outer_bands()):
            for _, replica in sorted(self._quickly(band, _WIDE_LOOKS), reverse=True)[:_BEST_FEW]:
                if found := self._band_of(replica, (0,) if band in first_tried else _COUPLINGS):
                    return found
        return None

    def _band_of(self, replica: Replica, couplings: Sequence[int]) -> Band | None:
        """The band around a candidate, if it is a satellite, with the code rate that fits it best."""
        offset = replica.turn / (2 * math.pi) * self._rate / replica.length
        bands = [Band(offset, NEAR_HZ, _stretch(coupling * offset)) for coupling in couplings]
        lengths = [self._rate * PERIOD_SECONDS * band.stretch for band in bands]
        trials = [
            replica._replace(length=each, turn=replica.turn * each / replica.length) for each in lengths
        ]
        if not any(self._confirmer.test(trial, _WIDE_TRIALS_HZ).sighting for trial in trials):
            return None
        # Where the code drifts too little to tell the rates apart, the commonest stands.
        if whole_periods(self._samples, self._rate) * CHIPS * abs(bands[0].stretch - 1) > _TELLING_CHIPS:
            fits = [sighting for band in bands for sighting in self.deeply([replica.prn], band)]
            if fits:
                stretch = max(fits, key=lambda fit: fit.snr).replica.length / (self._rate * PERIOD_SECONDS)
                bands.sort(key=lambda band: abs(band.stretch - stretch))
        return bands[0]._replace(reach_hz=USUAL_BAND.reach_hz)

    def _quickly(self, band: Band, looks: int) -> list[Candidate]:
        """From periods in a row, over which a code of unknown rate drifts the least."""
        wanted = math.ceil(self._periods(looks) * self._rate * PERIOD_SECONDS)
        first = max(len(self._samples) - wanted, 0) // 2
        candidates = self._propose(self._samples[first : first + wanted], PRNS, band, looks)
        return [Candidate(score, each._replace(start=each.start + first)) for score, each in candidates]

    def _periods(self, looks: int) -> int:
        return max(looks // max(self._antennas, 1), 1)

    def _propose(self, samples: np.ndarray, prns: Sequence[int], band: Band, looks: int) -> list[Candidate]:
        if not (self._antennas and prns):
            return []
        return propose(samples, self._confirmer.whitener, self._rate, prns, band, self._periods(looks))

    def _confirmed(self, candidates: Sequence[Candidate]) -> list[Sighting]:
        verdicts = [self._confirmer.test(each.replica, 2 * USUAL_BAND.reach_hz) for each in candidates]
        misses = [each for each in (self.nearest_miss, *verdicts) if each and each.sighting is None]
        self.nearest_miss = max(misses, key=lambda verdict: verdict.margin, default=None)
        return [verdict.sighting for verdict in verdicts if verdict.sighting]


def around(dopplers: Sequence[float], band: Band) -> Band:
    """Where else satellites can be, for a receiver on the ground that hears these."""
    half = (max(dopplers) - min(dopplers)) / 2
    return Band(min(dopplers) + half, max(DOPPLER_SPAN_HZ - half, half + NEAR_HZ), band.stretch)


def flanks(band: Band) -> list[Band]:
    """The further bands that a low orbit's 45 kHz can reach, which may also have moved `band` itself."""
    rings = (-1, 1, -2, 2) if abs(band.centre_hz) > USUAL_BAND.reach_hz else (-1, 1)
    shifts = [2 * USUAL_BAND.reach_hz * ring for ring in rings]
    return [Band(band.centre_hz + shift, band.reach_hz, band.stretch * _stretch(shift)) for shift in shifts]


def chips_apart(one: Replica, other: Replica) -> float:
    return CHIPS * abs(((one.start - other.start) / other.length + 0.5) % 1 - 0.5)


def unlike(sightings: Sequence[Sighting], known: Sequence[Replica]) -> list[Sighting]:
    """Those that are not just what cancelling has left of a known signal."""
    return [
        each
        for each in sightings
        if all(old.prn != each.replica.prn or chips_apart(old, each.replica) > TWIN_CHIPS for old in known)
    ]


def clock_offset_ppm(band: Band, carrier_offset_hz: float) -> float:
    """How fast the sample clock runs, given the offset that the band's satellites have in common."""
    coupling = round((1 / band.stretch - 1) * CARRIER_HZ / band.centre_hz) if band.centre_hz else 1
    return 1e6 * (_stretch(coupling * carrier_offset_hz) - 1)


def _stretch(carrier_offset_hz: float) -> float:
    """A fast crystal tunes too high, which lowers the carrier, and takes more samples in a period."""
    return 1 / (1 + carrier_offset_hz / CARRIER_HZ)


def _outer_bands() -> Iterator[Band]:
    reach = USUAL_BAND.reach_hz
    for ring in range(1, math.ceil((_WIDEST_HZ - reach) / (2 * reach)) + 1):
        for centre in (-2 * reach * ring, 2 * reach * ring):
            yield Band(centre, reach, _stretch(centre))
