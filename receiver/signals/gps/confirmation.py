"""Refining a candidate of the coarse search, and testing whether it is a satellite."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from receiver.signals.gps.codes import CHIPS, PERIOD_SECONDS, PERIODS_PER_BIT, PRNS, ca_code
from receiver.signals.gps.correlator import (
    PIECES,
    PROMPT,
    Replica,
    as_planes,
    correlate,
    delay_error,
    scatter,
)

FALSE_ALARM = 1e-4
# With fewer periods than this, the two that the ends of the samples cut are worth using.
_FEW_PERIODS = 8
# Periods of correlation that measure the noise well. Short samples are correlated at further delays.
_NOISE_PERIODS = 32
# Chips a period: the spread that clocks and Doppler give the code's rate, 20 ppm.
DRIFT_SPREAD = 0.02


class Sighting(NamedTuple):
    """A satellite found. `replica` is at the first period that opens in the samples searched.

    `signature` is the (J,) prompt correlation, `snr` is per period with all antennas combined, and
    `periods` is how many were used.
    """

    replica: Replica
    doppler_hz: float
    signature: np.ndarray
    snr: float
    periods: int


class _Fit(NamedTuple):
    """`turn` is the carrier's remaining radians a period, and `signs` the data's in each period."""

    turn: float
    signs: np.ndarray
    energy: float


class Verdict(NamedTuple):
    """`margin` is a candidate's energy over the threshold; a `sighting` needs 1 or more."""

    prn: int
    margin: float
    sighting: Sighting | None = None


class Confirmer:
    """Tests candidates in (n, J) complex64 baseband samples, which it whitens across antennas.

    `whitener` is (J, live): dead and twin antennas drop out.
    """

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        self._samples, self._planes, self._rate = samples, as_planes(samples), rate
        self.whitener, self._colourer = _whitening(samples)
        held = whole_periods(samples, rate)
        self._short = held < _FEW_PERIODS
        self._periods = held if self._short else held - 1
        self._copies = math.ceil(_NOISE_PERIODS / self._periods)

    def test(self, replica: Replica, span_hz: float) -> Verdict:
        """Gaussian noise passes in under `FALSE_ALARM` of all searches of every PRN over `span_hz`."""
        antennas, periods = self.whitener.shape[1], self._periods
        threshold = _threshold(antennas, periods, self._copies, span_hz)
        replica = _first_period(replica)
        # The sums open at this piece of the period before, so that short samples are used to their ends.
        early = int(PIECES * replica.start / replica.length) if self._short else 0
        taps, noise = self._correlate(replica, early)
        fit = _fit_carrier(taps[:, PROMPT], math.pi)
        # A coarse cell can be 4 dB under the refined one.
        if fit.energy - antennas < 0.4 * (threshold - antennas):
            return Verdict(replica.prn, fit.energy / threshold)
        for _ in range(3):
            replica = _refine(replica, taps, fit)
            taps, noise = self._correlate(replica, early)
            fit = _fit_carrier(taps[:, PROMPT], 2 * math.pi / periods)
        if fit.energy < threshold:
            return Verdict(replica.prn, fit.energy / threshold)
        signature = _wipe(taps, fit)[:, PROMPT].mean(axis=0) * np.exp(1j * fit.turn * early / PIECES)
        replica = replica._replace(turn=replica.turn + fit.turn)
        beam = self._samples @ (self.whitener @ (signature / noise).conj()).astype(np.complex64)
        margin = min(fit.energy, _contrast(beam, replica, fit.signs, early)) / threshold
        if margin < 1:
            return Verdict(replica.prn, margin)
        doppler_hz = replica.turn / (2 * math.pi) * self._rate / replica.length
        snr = (fit.energy - antennas) / periods
        sighting = Sighting(
            _first_period(replica), doppler_hz, signature * noise @ self._colourer, snr, periods
        )
        return Verdict(replica.prn, margin, sighting)

    def _correlate(self, replica: Replica, early: int) -> tuple[np.ndarray, np.ndarray]:
        """(periods, 3, J) correlations in units of each antenna's noise, and that (J,) noise amplitude."""
        delays = np.arange(self._copies) * replica.length / (PIECES * self._copies)
        copies = [replica._replace(start=replica.start - delay) for delay in delays]
        pieces = np.array([correlate(self._planes, copy, self._periods, early=early) for copy in copies])
        pieces = (pieces.reshape(-1, pieces.shape[-1]) @ self.whitener).reshape(*pieces.shape[:-1], -1)
        noise = np.sqrt(scatter(pieces[..., PROMPT, :].swapaxes(-1, -2)).mean(axis=(0, 1))) + 1e-12
        return pieces[0].mean(axis=1) / noise, noise


def whole_periods(samples: np.ndarray, rate: float) -> int:
    """How many code periods long the samples are. Decimation may have cost them a sample."""
    return int((len(samples) + 1) / (rate * PERIOD_SECONDS))


def _whitening(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A (J, live) matrix that whitens rows of samples, and its inverse."""
    some = samples[:: max(len(samples) // 20_000, 1)].astype(np.complex128)
    powers, axes = np.linalg.eigh(some.conj().T @ some / len(some))
    live = powers > max(1e-11 * powers[-1], 1e-60)
    levels, axes = np.sqrt(powers[live]), axes[:, live]
    return (axes / levels).astype(np.complex64), (axes * levels).conj().T


def _first_period(replica: Replica) -> Replica:
    return replica.after(-math.floor((replica.start + 0.5) / replica.length))


def _threshold(antennas: int, periods: int, copies: int, span_hz: float) -> float:
    """The energy that noise passes with probability `FALSE_ALARM`, by a union bound on all that is tried.

    Each trial's energy is a ratio of chi-squared variables, since the noise level is itself measured.
    """
    freedom = antennas * periods * copies * (PIECES - 1)
    chance = FALSE_ALARM / _trials(periods, span_hz)
    return float(freedom * (1 / special.betaincinv(freedom, antennas, chance) - 1))


def _trials(periods: int, span_hz: float) -> float:
    """PRNs, quarter-chip delays, half-bin Dopplers and data patterns."""
    dopplers = span_hz * 2 * periods * PERIOD_SECONDS
    return len(PRNS) * 4 * CHIPS * dopplers * len(_sign_patterns(periods))


@cache
def _sign_patterns(periods: int) -> np.ndarray:
    """(patterns, periods): every way that data bits can fall on so many periods, starting with +1."""
    if periods <= 2:  # A change of sign cannot be told from half a turn of the carrier.
        return np.ones((1, periods))
    bit = (np.arange(periods) + np.arange(PERIODS_PER_BIT)[:, None]) // PERIODS_PER_BIT
    data = 2 * np.arange(1 << bit.max())
    return np.unique(1.0 - 2 * (data[:, None, None] >> bit & 1).reshape(-1, periods), axis=0)


def _fit_carrier(prompts: np.ndarray, reach: float) -> _Fit:
    """The signs, and the turn within `reach`, that add (periods, J) prompts up to the most energy."""
    periods = len(prompts)
    patterns, times = _sign_patterns(periods), np.arange(periods)

    def energies(signs: np.ndarray, turns: np.ndarray) -> np.ndarray:
        turned = np.exp(-1j * np.outer(times, turns))[:, :, None] * prompts[:, None]
        sums = signs @ turned.reshape(periods, -1).view(np.float64)
        return np.sum(sums.reshape(len(signs), len(turns), -1) ** 2, axis=2) / periods

    step = math.pi / (2 * periods)
    turns = np.arange(-reach, reach + step / 2, step)
    pattern, column = divmod(int(energies(patterns, turns).argmax()), len(turns))
    turns = turns[column] + np.linspace(-step, step, 65)
    fine = energies(patterns[pattern, None], turns)[0]
    return _Fit(float(turns[fine.argmax()]), patterns[pattern], float(fine.max()))


def _wipe(taps: np.ndarray, fit: _Fit) -> np.ndarray:
    middles = np.arange(len(taps)) + 0.5
    return taps * (fit.signs * np.exp(-1j * fit.turn * middles))[:, None, None]


def _refine(replica: Replica, taps: np.ndarray, fit: _Fit) -> Replica:
    """Take up the fit's turn, and the straight line through the periods' delay errors."""
    wiped = _wipe(taps, fit)
    signature = wiped[:, PROMPT].mean(axis=0)
    snr = np.vdot(signature, signature).real
    errors = delay_error(wiped @ signature.conj() / snr)
    middle = (len(taps) - 1) / 2
    times = np.arange(len(taps)) - middle
    drift = times @ errors / (times @ times + 1 / (4 * min(snr, 30) * DRIFT_SPREAD**2))
    offset = np.clip(errors.mean(), -0.5, 0.5) - drift * (middle + 0.5)
    stretch = 1 + drift / CHIPS
    start = replica.start + offset * replica.length / CHIPS
    return Replica(replica.prn, start, replica.length * stretch, 0.0, (replica.turn + fit.turn) * stretch)


def _contrast(beam: np.ndarray, replica: Replica, signs: np.ndarray, early: int) -> float:
    """The coherent power at the replica's delay over the mean at all others.

    Another satellite's code or a tone adds up over periods as noise does not, but at every delay alike.
    """
    times = (np.arange(len(beam)) - replica.start) / replica.length
    sums = times + early / PIECES
    inside = (sums >= 0) & (sums < len(signs))
    times = times[inside]
    angles = (replica.turn * times).astype(np.float32)
    wiped = beam[inside] * signs[sums[inside].astype(int)] * (np.cos(angles) - 1j * np.sin(angles))
    chip = ((times + 1) * CHIPS).astype(int) % CHIPS
    folded = np.bincount(chip, wiped.real, CHIPS) + 1j * np.bincount(chip, wiped.imag, CHIPS)
    power = np.abs(fft.ifft(fft.fft(folded) * fft.fft(ca_code(replica.prn)).conj())) ** 2
    return float(power[0] / power[2:-1].mean())
