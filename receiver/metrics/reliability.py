"""How far each stretch of a detector's output can be trusted, judged without the data that was sent.

Each real component is a x bit + Gaussian noise. Over a sliding window, the SNR follows from the ratio of the
mean magnitude to the root mean square, and from any known symbols. That is blind to a phase slip, so a hidden
Markov model weighs whether the phase is right, from the known symbols on both sides and the fades between.
"""

import math
from typing import NamedTuple

import numpy as np

BLOCK = 64
# The blocks on each side that share in an SNR.
REACH = 3
_WINDOW = np.sin(np.pi * (np.arange(2 * REACH + 1) + 0.75) / (2 * REACH + 1.5)) ** 2
# Standard deviations by which two blocks must differ to be judged apart.
_UNLIKE = 3.5

# The SNRs that are weighed. For each: the correlation of a component with its bit, the mean magnitude of a
# component of unit power, the variance of that as it is measured, and the error rate.
_SNRS = np.append(0.0, 10 ** (np.arange(-12.0, 31.0) / 10))
_RHO = np.sqrt(_SNRS / (1 + _SNRS))
_NOISE = 1 - _RHO**2
_BER = np.array([0.5 * math.erfc(math.sqrt(snr / 2)) for snr in _SNRS])
_TAIL = np.sqrt(2 * _NOISE / np.pi) * np.exp(-_SNRS / 2)
_MAGNITUDE = _RHO * (1 - 2 * _BER) + _TAIL
_THIRD = _RHO * (_RHO**2 + 3 * _NOISE) * (1 - 2 * _BER) + (_RHO**2 + 2 * _NOISE) * _TAIL
_SPREAD = 1 - _MAGNITUDE * _THIRD + _MAGNITUDE**2 * (3 - 2 * _RHO**4 - 1) / 4
# The ratio can hardly tell one low SNR from another, so an even prior would pull the mean far down.
_PRIOR = np.log(np.clip(_SNRS, 0.03, 2.0))
# The logarithm of the prior odds that a window's known symbols are turned.
_TURNED = -3.0

# The chance of a slip at a data symbol: the least one, and factors on the error rate and on a fade's depth.
# They were fitted on emulated cells with and without fading, pilots and jammers.
_LEAST_HAZARD, _STEADY_HAZARD, _FADING_HAZARD = 2e-7, 0.02, 0.3
# Only the first known symbols after data show a slip, since the lock guard then repairs it.
_PROBES, _REPAIRED = 4, 0.1
# A wrong filter's output fits a known symbol this often by chance.
_CHANCE_FITS = 0.01
# So many known symbols in a block train the filter, and leave it right if they correlate this well with it.
_TRAINING, _TRAINED, _TRAINED_WIDTH = 16, 0.4, 0.04


class Reliability(NamedTuple):
    """For each block: the LLR of a component of 1 if the phase is right, and the chance that it is not.

    `carried` is that chance before the block and all later ones were seen.
    """

    slopes: np.ndarray
    wrong: np.ndarray
    carried: np.ndarray


def judge(parts: np.ndarray, is_known: np.ndarray, bits: int, first: int, carried: float) -> Reliability:
    """`parts` is (blocks * BLOCK, 2): I and Q, with each known symbol turned as if all its bits were 0.

    A symbol of 0 says nothing. The model starts at block `first`, with the chance `carried` of a wrong phase.
    """
    heard = (parts[:, 0] != 0).reshape(-1, BLOCK)
    known = is_known.reshape(-1, BLOCK) & heard
    used = np.ascontiguousarray(parts[:, :bits]).reshape(len(heard), -1)
    places = np.flatnonzero(known)
    real, imag = parts[places].T.astype(float)
    along, across = (real + imag, real - imag) if bits == 2 else (real, 0 * real)

    def by_block(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(places // BLOCK, values, len(heard))

    sums = np.array(
        [
            *(bits * heard.sum(axis=1), np.abs(used).sum(axis=1), np.einsum("ij,ij->i", used, used)),
            *(
                bits * by_block(None),
                by_block(along),
                by_block(across),
                by_block(real**2 + (bits - 1) * imag**2),
            ),
        ]
    )
    slopes, error_rates = _fit_levels(_windowed(sums))

    probes = _are_probes(is_known, places)
    ratios = _slip_ratios(slopes[places[probes] // BLOCK], real[probes], imag[probes], bits)
    later = np.diff(places[probes] // BLOCK, prepend=-1) == 0
    ratios = np.where(later, 0.5 + 0.5 * ratios, ratios)
    evidence = np.exp(np.bincount(places[probes] // BLOCK, np.log(ratios), len(heard)).clip(-20, 20))

    count = sums[3] / bits
    slip = -np.expm1(-(BLOCK - count) * _hazards(error_rates))
    stay = np.where(count > 0, 1 - _REPAIRED, 1.0)
    correlation = sums[4] / np.sqrt(sums[3] * sums[6] + 1e-300)
    untrained = 1 / (1 + np.exp(((correlation - _TRAINED) / _TRAINED_WIDTH).clip(-12, 12)))
    slip = np.maximum(slip, _LEAST_HAZARD)
    slip, stay = (np.where(count >= _TRAINING, untrained, chance) for chance in (slip, stay))
    return Reliability(slopes[first:], *_smooth(evidence[first:], slip[first:], stay[first:], carried))


def _windowed(sums: np.ndarray) -> np.ndarray:
    """Add up each block's neighbours, but not those that plainly have another SNR: a jammer may start."""
    places = np.arange(sums.shape[1])[:, None] + np.arange(2 * REACH + 1)
    padded = np.zeros((len(sums), sums.shape[1] + 2 * REACH))
    padded[:, REACH:-REACH] = sums
    count, magnitude, energy = padded[:3]
    ratios = magnitude / np.sqrt(count * energy + 1e-300)
    variances = np.interp(ratios, _MAGNITUDE, _SPREAD) / (count + 1e-9)
    own = places[:, REACH, None]
    deviations = (ratios[places] - ratios[own]) ** 2 / (variances[places] + variances[own])
    return np.einsum("kij,ij->ki", padded[:, places], _WINDOW * (deviations < _UNLIKE**2))


def _fit_levels(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each window's slope and error rate, as means over the SNRs that it could have."""
    count, magnitude, energy, known, along, across, known_energy = sums[:, :, None]
    level = np.sqrt(energy / (count + 1e-300)) + 1e-300
    ratio = magnitude / (count * level + 1e-300)
    fits = -0.5 * (count * (ratio - _MAGNITUDE) ** 2 / _SPREAD + np.log(_SPREAD)) + _PRIOR
    # The known symbols add their signs, which the magnitudes did not tell.
    if len(rows := np.flatnonzero(known)):
        root = np.sqrt(known[rows] * known_energy[rows]) + 1e-300
        right, turned = along[rows] / root, np.maximum(-along[rows], np.abs(across[rows])) / root
        misfit = known[rows] / (2 * _NOISE)
        fits[rows] += np.maximum(
            -misfit * (right - _RHO) ** 2 / _NOISE, _TURNED - misfit * (turned - _RHO) ** 2 / _NOISE
        )
    chances = np.exp(np.maximum(fits - fits.max(axis=1, keepdims=True), -60.0))
    chances /= chances.sum(axis=1, keepdims=True)
    slopes = 2 * (chances @ _RHO) / (chances @ _NOISE) / level[:, 0]
    return np.where(energy[:, 0] > 0, slopes, 0.0), chances @ _BER


def _hazards(error_rates: np.ndarray) -> np.ndarray:
    """The chance of a slip at each data symbol of a block. The phase turns fastest in a sharp fade."""
    padded = np.concatenate([error_rates[:1].repeat(REACH), error_rates, error_rates[-1:].repeat(REACH)])
    depth = np.maximum(error_rates - np.minimum(padded[: -2 * REACH], padded[2 * REACH :]), 0.0)
    return _LEAST_HAZARD + error_rates * (_STEADY_HAZARD * error_rates**3 + _FADING_HAZARD * depth**2)


def _are_probes(is_known: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Which of the known symbols at `places` closely follow data."""
    return ~np.logical_and.reduce([is_known[np.maximum(places - back, 0)] for back in range(1, _PROBES + 1)])


def _slip_ratios(slopes: np.ndarray, real: np.ndarray, imag: np.ndarray, bits: int) -> np.ndarray:
    """How much likelier each known symbol's estimate is with a wrong phase than with the right one."""
    flipped = np.exp(np.clip(-slopes * [real, imag], -20, 12))
    turned = flipped[0] if bits == 1 else 0.45 * flipped.sum(axis=0) + 0.1 * flipped.prod(axis=0)
    return _CHANCE_FITS + (1 - _CHANCE_FITS) * turned


def _smooth(
    evidence: np.ndarray, slip: np.ndarray, stay: np.ndarray, wrong: float
) -> tuple[np.ndarray, np.ndarray]:
    """Forward and backward. `slip` and `stay` lead from right and from wrong to a wrong next block."""
    steps, before = list(zip(evidence.tolist(), slip.tolist(), stay.tolist(), strict=True)), []
    for ratio, slips, stays in steps:
        before.append(wrong)
        wrong = slips + (stays - slips) * wrong * ratio / (1 + wrong * (ratio - 1))
    ahead, after = 1.0, []
    for ratio, slips, stays in reversed(steps):
        ahead = ratio * (1 + stays * (ahead - 1)) / (1 + slips * (ahead - 1))
        after.append(ahead)
    carried = np.array(before)
    odds = carried * after[::-1]
    return odds / (odds + 1 - carried + 1e-300), carried
