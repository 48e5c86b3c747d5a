"""Follow every tap through fading with a bank of Kalman filters, one for each Doppler rate.

A tap is a value and a slope on each antenna. Powers and variances are per antenna and in units of
the noise, so one set of gains serves all antennas, whatever a jammer does to them.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.detectors.multiuser.algebra import outlier_ratio, whitened_power
from receiver.detectors.multiuser.fitting import LIKELY, NO_SYMBOLS
from receiver.kernels.compiling import kernel

# The bank, in radians a symbol, and the log-odds that each filter starts with.
RATES = 2 * np.pi * np.array([2e-5, 1.2e-4, 5e-4, 2e-3, 8e-3])
_STARTING_EVIDENCE = (0.0, 0.0, 0.0, -1.0, -2.0)
# A filter is never so far behind that it cannot take over when the Doppler changes.
_WORST_EVIDENCE = -30.0
# Nor does one sudden jump pass for fast fading.
_LARGEST_PENALTY = 20.0
# A slope loses this much of itself per radian of Doppler phase.
SLOPE_DECAY = 0.2
# Memories, in symbols.
POWER_MEMORY = 500.0
EVIDENCE_MEMORY = 1000.0
# Empty taps are tracked as if they held this share of their user's power, so that a new path is found.
EMPTY_SHARE = 0.003
# A faded tap changes as fast as its mean power allows, and a fade can outlast POWER_MEMORY. So a tap that
# is there at all is tracked as if it also held this share of a typical user's power.
TYPICAL_SHARE = 0.25
# A user this much weaker than the typical one is weak for good, not faded.
_DEEPEST_FADE = 30.0
_UNKNOWN = 1e12


class Tracks(NamedTuple):
    """The bank's state, for R rates.

    `values` and `slopes` are (K, L, R, J). `errors`, (K, L, R, 3), is the value's variance, the covariance,
    and the slope's variance. `evidence`, (K, R), is each filter's log-likelihood and `odds` its weight.
    `powers`, (K, L), is each tap's mean power over the last `ages`, (K,), symbols.
    """

    values: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    evidence: np.ndarray
    odds: np.ndarray
    powers: np.ndarray
    ages: np.ndarray


def new_tracks(users: int, delays: int, antennas: int) -> Tracks:
    shape = (users, delays, len(RATES))
    errors, evidence = np.zeros((*shape, 3)), np.empty((users, len(RATES)))
    errors[..., 0], evidence[:] = _UNKNOWN, _STARTING_EVIDENCE
    return Tracks(
        values=np.zeros((*shape, antennas), np.complex128),
        slopes=np.zeros((*shape, antennas), np.complex128),
        errors=errors,
        evidence=evidence,
        odds=np.zeros_like(evidence),
        powers=np.zeros((users, delays)),
        ages=np.zeros(users),
    )


@kernel
def advance(tracks: Tracks, rescale: float, elapsed: float) -> None:
    """Move on by `elapsed` symbols. `rescale` turns the old unit of noise into the new one."""
    values, slopes, errors, evidence, _, powers, ages = tracks
    users, delays, rates, antennas = values.shape
    totals, log_typical = np.zeros(users), 0.0
    for k in range(users):
        for delay in range(delays):
            powers[k, delay] *= rescale
            totals[k] += powers[k, delay]
        log_typical += math.log(max(totals[k], 0.1)) / users
    for k in range(users):
        total = max(totals[k], 0.1)
        typical = TYPICAL_SHARE * min(math.exp(log_typical), _DEEPEST_FADE * total)
        for rate in range(rates):
            keep = math.exp(-SLOPE_DECAY * RATES[rate] * elapsed)
            evidence[k, rate] *= math.exp(-elapsed / EVIDENCE_MEMORY)
            for delay in range(delays):
                at = (k, delay, rate)
                power = max(powers[k, delay], 0.0)
                presence = power**2 / (power**2 + (3 * errors[*at, 0] * rescale) ** 2 + 1e-300)
                power += EMPTY_SHARE * total + presence * typical
                # What keeps the slope's variance at Clarke's value, power * rate^2 / 2.
                drive = power * RATES[rate] ** 2 / 2 * (1 - keep * keep)
                a, b, c = errors[*at, 0] * rescale, errors[*at, 1] * rescale, errors[*at, 2] * rescale
                if ages[k] < 2 * elapsed:  # Too young to have learnt its slope.
                    c = max(c, power * RATES[rate] ** 2 / 2)
                if errors[*at, 0] < _UNKNOWN:
                    errors[*at, 0] = min(a + elapsed * (2 * b + elapsed * (c + drive / 3)), _UNKNOWN)
                    errors[*at, 1] = keep * (b + elapsed * c) + elapsed * drive / 2
                    errors[*at, 2] = keep * keep * c + drive
                for j in range(antennas):
                    values[*at, j] += elapsed * slopes[*at, j]
                    slopes[*at, j] *= keep


@kernel
def correct(tracks: Tracks, measured: np.ndarray, counts: np.ndarray, inverse: np.ndarray) -> None:
    """Take in `measured` taps, (K, L, J), that rest on `counts`, (K,), symbols each."""
    values, slopes, errors, evidence, _, powers, _ = tracks
    users, delays, rates, antennas = values.shape
    news, outlier = np.empty(antennas, np.complex128), outlier_ratio(antennas)
    penalties = np.empty(rates)
    for k in range(users):
        if counts[k] < NO_SYMBOLS:
            continue
        noise, penalties[:] = 1.0 / counts[k], 0.0
        for delay in range(delays):
            for rate in range(rates):
                at = (k, delay, rate)
                a, b, c = errors[*at, 0], errors[*at, 1], errors[*at, 2]
                for j in range(antennas):
                    news[j] = measured[k, delay, j] - values[*at, j]
                size = whitened_power(inverse, news)
                ratio = size / (a + noise)
                misfit = ratio if ratio < outlier else outlier * (1 + math.log(ratio / outlier))
                penalties[rate] += antennas * (math.log(a + noise) + misfit)
                if a >= _UNKNOWN or (ratio > outlier and size > powers[k, delay] / 2):
                    # The path is new or has gone, so its old slope means nothing.
                    b, c = 0.0, size * RATES[rate] ** 2 / 2
                    for j in range(antennas):
                        slopes[*at, j] = 0.0
                a += max(size - outlier * (a + noise), 0.0)
                value_gain, slope_gain = a / (a + noise), b / (a + noise)
                for j in range(antennas):
                    values[*at, j] += value_gain * news[j]
                    slopes[*at, j] += slope_gain * news[j]
                errors[*at, 0], errors[*at, 1] = value_gain * noise, slope_gain * noise
                errors[*at, 2] = max(c - slope_gain * b, 0.0)
        for rate in range(rates):
            evidence[k, rate] -= min(penalties[rate] - penalties.min(), _LARGEST_PENALTY)


@kernel
def weigh(evidence: np.ndarray, odds: np.ndarray) -> float:
    """Fill `odds` from each user's evidence and the mean of all. Returns the typical Doppler rate."""
    users, rates = evidence.shape
    pooled, log_rate = np.zeros(rates), 0.0
    for k in range(users):
        best = -math.inf
        for rate in range(rates):
            best = max(best, evidence[k, rate])
        for rate in range(rates):
            evidence[k, rate] = max(evidence[k, rate] - best, _WORST_EVIDENCE)
            pooled[rate] += evidence[k, rate] / users
    # A loop that also stores is compiled twice, and where the arrays lie would then choose a sum's order.
    for k in range(users):
        total = logs = 0.0
        for rate in range(rates):
            odds[k, rate] = math.exp(evidence[k, rate] / 2 + pooled[rate])
        for rate in range(rates):
            total += odds[k, rate]
            logs += odds[k, rate] * math.log(RATES[rate])
        for rate in range(rates):
            odds[k, rate] /= total
        log_rate += logs / (total * users)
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
    """Fill `taps`, (K, L, J), and their (K, L) error variance, `ahead` symbols on, and update the powers.

    A tap whose power does not stand out of its error is pruned to zero.
    """
    values, slopes, errors, _, odds, powers, ages = tracks
    users, delays, rates, antennas = values.shape
    value, slope = np.empty(antennas, np.complex128), np.empty(antennas, np.complex128)
    likely = LIKELY * outlier_ratio(antennas)
    for k in range(users):
        ages[k] = min(ages[k] + counts[k], POWER_MEMORY)
        step = min(counts[k] / max(ages[k], 1.0), 1.0)
        for delay in range(delays):
            value[:], slope[:] = 0, 0
            error, later_error = 1e-12, 0.0
            for rate in range(rates):
                at, weight = (k, delay, rate), odds[k, rate]
                error += weight * errors[*at, 0]
                later_error += weight * (
                    errors[*at, 0] + ahead * (2 * errors[*at, 1] + ahead * errors[*at, 2])
                )
                for j in range(antennas):
                    value[j] += weight * values[*at, j]
                    slope[j] += weight * slopes[*at, j]
            size = whitened_power(inverse, value)
            powers[k, delay] += step * (max(size - error, -0.1) - powers[k, delay])
            power = max(powers[k, delay] - error / math.sqrt(antennas), size - likely * error, 0.0)
            share = power / (power + error)
            uncertainty[k, delay] = share * later_error
            for j in range(antennas):
                taps[k, delay, j] = share * (value[j] + ahead * slope[j])
