"""Follow every tap through fading with a bank of Kalman filters, one for each Doppler rate.

A tap is a value and a slope on each antenna. Powers and variances are per antenna and in units of
the noise, so one set of gains serves all antennas, whatever a jammer does to them.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.compiled import inlined, kernel
from receiver.detectors.multiuser.algebra import outlier_ratio, whitened_power
from receiver.detectors.multiuser.fitting import LIKELY, NO_SYMBOLS

# Radians a symbol.
RATES = 2 * np.pi * np.array([2e-5, 1.2e-4, 5e-4, 2e-3, 8e-3])
UNKNOWN = 1e4
SLOPE_DECAY = 0.4
POWER_MEMORY = 500.0
EVIDENCE_MEMORY = 1000.0
EMPTY_SHARE = 0.003
PRUNING = 1.0


class Tracks(NamedTuple):
    """For R rates: `values` and `slopes` (K, L, R, J), `errors` (K, L, R, 3) their variances and covariance,
    `evidence` and `odds` (K, R), `powers` (K, L) and the (K,) symbols that those rest on."""

    values: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    evidence: np.ndarray
    odds: np.ndarray
    powers: np.ndarray
    ages: np.ndarray


def new_tracks(users: int, delays: int, antennas: int) -> Tracks:
    shape = (users, delays, len(RATES))
    errors = np.zeros((*shape, 3))
    errors[..., 0] = UNKNOWN
    return Tracks(
        values=np.zeros((*shape, antennas), np.complex128),
        slopes=np.zeros((*shape, antennas), np.complex128),
        errors=errors,
        evidence=np.tile([0.0, 0.0, 0.0, -1.0, -2.0], (users, 1)),
        odds=np.tile([1.0, 0, 0, 0, 0], (users, 1)),
        powers=np.zeros((users, delays)),
        ages=np.zeros(users),
    )


@kernel
def track(
    tracks: Tracks,
    measured: np.ndarray,
    counts: np.ndarray,
    inverse: np.ndarray,
    rescale: float,
    elapsed: float,
) -> float:
    """Move on by `elapsed` symbols and take in taps `measured`, (K, L, J), from `counts`, (K,), symbols each.

    `rescale` turns the last call's noise unit into this one's.
    """
    users, delays, rates, antennas = tracks.values.shape
    values, slopes, errors = tracks.values, tracks.slopes, tracks.errors
    news = np.empty(antennas, np.complex128)
    outlier = outlier_ratio(antennas)
    for k in range(users):
        noise = 1.0 / max(counts[k], 1e-9)
        floor = EMPTY_SHARE * max(tracks.powers[k].sum(), 0.1)
        for rate in range(rates):
            omega = RATES[rate]
            keep = math.exp(-SLOPE_DECAY * omega * elapsed)
            evidence = 0.0
            for delay in range(delays):
                power = max(tracks.powers[k, delay], 0.0) + floor
                drive = power * omega * omega / 2 * (1 - keep * keep)
                a, b, c = (
                    errors[k, delay, rate, 0] * rescale,
                    errors[k, delay, rate, 1] * rescale,
                    errors[k, delay, rate, 2] * rescale,
                )
                a = min(a + elapsed * (2 * b + elapsed * (c + drive / 3)), UNKNOWN)
                b = keep * (b + elapsed * c) + elapsed * drive / 2
                c = keep * keep * c + drive
                for j in range(antennas):
                    values[k, delay, rate, j] += elapsed * slopes[k, delay, rate, j]
                    news[j] = measured[k, delay, j] - values[k, delay, rate, j]
                size = whitened_power(inverse, news) if counts[k] > NO_SYMBOLS else 0.0
                ratio = size / (a + noise)
                evidence -= math.log(a + noise) + (
                    ratio if ratio < outlier else outlier * (1 + math.log(ratio / outlier))
                )
                if a >= UNKNOWN:
                    b, c = 0.0, size * omega * omega / 2
                elif ratio > outlier:
                    a += size - outlier * (a + noise)
                value_gain, slope_gain = a / (a + noise), b / (a + noise)
                for j in range(antennas):
                    values[k, delay, rate, j] += value_gain * news[j]
                    slopes[k, delay, rate, j] = keep * slopes[k, delay, rate, j] + slope_gain * news[j]
                errors[k, delay, rate, 0] = value_gain * noise if counts[k] > NO_SYMBOLS else a
                errors[k, delay, rate, 1] = slope_gain * noise
                errors[k, delay, rate, 2] = max(c - slope_gain * b, 0.0)
            tracks.evidence[k, rate] *= math.exp(-elapsed / EVIDENCE_MEMORY)
            tracks.evidence[k, rate] += antennas * evidence
    return _weigh(tracks.evidence, tracks.odds)


@inlined
def _weigh(evidence: np.ndarray, odds: np.ndarray) -> float:
    users, rates = evidence.shape
    pooled, log_rate = np.zeros(rates), 0.0
    for k in range(users):
        best = evidence[k].max()
        for rate in range(rates):
            evidence[k, rate] = max(evidence[k, rate] - best, -30.0)
            pooled[rate] += evidence[k, rate] / users
    for k in range(users):
        for rate in range(rates):
            odds[k, rate] = math.exp(0.5 * evidence[k, rate] + pooled[rate])
        total = odds[k].sum()
        for rate in range(rates):
            odds[k, rate] /= total
            log_rate += odds[k, rate] * math.log(RATES[rate]) / users
    return math.exp(log_rate)


@kernel
def predict(
    tracks: Tracks,
    inverse: np.ndarray,
    counts: np.ndarray,
    ahead: float,
    taps: np.ndarray,
    uncertainty: np.ndarray,
) -> None:
    """Fill `taps`, (K, L, J), and their (K, L) error variance, `ahead` symbols on. Learns the powers."""
    users, delays, rates, antennas = tracks.values.shape
    for k in range(users):
        tracks.ages[k] = min(tracks.ages[k] + counts[k], POWER_MEMORY)
        step = min(counts[k] / max(tracks.ages[k], 1.0), 1.0)
        for delay in range(delays):
            tap, error = taps[k, delay], 0.0
            tap[:] = 0
            for rate in range(rates):
                odds, e = tracks.odds[k, rate], tracks.errors[k, delay, rate]
                error += odds * max(e[0] + ahead * (2 * e[1] + ahead * e[2]), 1e-12)
                for j in range(antennas):
                    tap[j] += odds * (
                        tracks.values[k, delay, rate, j] + ahead * tracks.slopes[k, delay, rate, j]
                    )
            size = whitened_power(inverse, tap)
            tracks.powers[k, delay] += step * (max(size - error, -0.1) - tracks.powers[k, delay])
            power = max(
                tracks.powers[k, delay] - PRUNING * error / math.sqrt(antennas),
                size - LIKELY * outlier_ratio(antennas) * error,
                0.0,
            )
            share = power / (power + error)
            uncertainty[k, delay] = share * error
            for j in range(antennas):
                tap[j] *= share
