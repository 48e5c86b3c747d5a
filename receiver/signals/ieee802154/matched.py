"""A filter matched to the frame's own channel, for interference that no filter can null.

OFDM on one antenna is such, and least squares then only fits its noise. Here the channel h is the mean of
each chip's vector times that chip, with every symbol weighted by the inverse of its noise. What h holds
beyond the best-fitting half sine is an echo or noise, and is kept as far as it stands over the noise
(James and Stein's shrinkage). The filter is h / |h|^2.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import squared
from receiver.signals.ieee802154.correlator import half_sines
from receiver.signals.ieee802154.standard import CHIPS, CODES, HEADER, HEADER_SYMBOLS, PAYLOAD_START
from receiver.signals.ieee802154.tracking import END, NEXT, Walk, advance, look, new_walk

# The weight of the past at each symbol, and the symbols between two filters.
_KEPT, _SOLVE_EVERY = 0.98, 4
# A symbol's noise is taken to be at least this share of its power.
_LEAST_NOISE = 0.05
# A frame with more wrong symbols to be expected is not tried against its checksum.
_MOST_EXPECTED_ERRORS = 4.0
_pulses = cache(half_sines)


def matched_decodings(vectors: np.ndarray, antennas: int) -> Iterator[np.ndarray]:
    """(n,) chips: the likeliest decoding, and then each with one doubtful symbol read as its runner-up."""
    walk = new_walk(vectors)
    _walk(walk, _pulses(vectors.shape[1] // antennas))
    end = int(walk.state[NEXT])
    blocks = walk.chips.real[: end * CHIPS].reshape(end, CHIPS)[PAYLOAD_START:]
    matches = blocks @ CODES.T
    if not len(matches):
        return
    order = matches.argsort(axis=1)
    second, best = np.take_along_axis(matches, order[:, -2:], axis=1).T
    noise = (np.einsum("ij,ij->i", blocks, blocks) - best**2 / CHIPS) / (CHIPS - 1) + 1e-30
    odds = np.exp((matches - best[:, None]) / noise[:, None]).sum(axis=1)
    if (1 - 1 / odds).sum() > _MOST_EXPECTED_ERRORS:
        return
    yield walk.chips.real.astype(np.complex128)
    for s in np.argsort((best - second) / noise, kind="stable").tolist():
        # Mirrored in the plane between the two codes, the chips are as near to one as they were to the other.
        step, chips = CODES[order[s, -2]] - CODES[order[s, -1]], walk.chips.real.astype(np.complex128)
        chips[(PAYLOAD_START + s) * CHIPS :][:CHIPS] += step * (2 * (best[s] - second[s]) / (step @ step))
        yield chips


@kernel
def _learn(walk: Walk, s: int, channel: np.ndarray, totals: np.ndarray) -> None:
    """Average symbol `s` into the (L,) `channel`. `totals` holds its weight so far, and the noise in it."""
    mean, power = np.zeros(len(channel), np.complex128), 1e-60
    for k in range(CHIPS):
        chip = CODES[walk.symbols[s], k] / CHIPS
        for i in range(len(channel)):
            value = walk.vectors[s * CHIPS + k, i]
            mean[i] += chip * value
            power += squared(value) / CHIPS
    # Each chip's vector holds the pulses of its neighbours too, and so as much power on every tap.
    signal = 0.0
    for i in range(len(channel)):
        signal += squared(channel[i])
    noise = max(power - signal * totals[2], _LEAST_NOISE * power)
    totals[0] = _KEPT * totals[0] + 1 / noise
    share = 1 / noise / totals[0]
    totals[1] = (1 - share) ** 2 * totals[1] + share * share * power / CHIPS
    for i in range(len(channel)):
        channel[i] += share * (mean[i] * walk.turns[s] - channel[i])


@kernel
def _match(channel: np.ndarray, noise: float, pulses: np.ndarray, weights: np.ndarray) -> None:
    taps = pulses.shape[1]
    best, most, total = 0, -1.0, 1e-60
    for delay in range(len(pulses)):
        explained = 0.0
        for first in range(0, len(channel), taps):
            gain = 0j
            for tap in range(taps):
                gain += pulses[delay, tap] * channel[first + tap]
            explained += squared(gain)
        if explained > most:
            best, most = delay, explained
    for i in range(len(channel)):
        total += squared(channel[i])
    kept = max(0.0, 1 - noise / max(total - most, 1e-60))
    for first in range(0, len(channel), taps):
        gain = 0j
        for tap in range(taps):
            gain += pulses[best, tap] * channel[first + tap]
        for tap in range(taps):
            direct = gain * pulses[best, tap]
            weights[first + tap] = (direct + kept * (channel[first + tap] - direct)) / (
                most + kept * (total - most) + 1e-60
            )


@kernel
def _walk(walk: Walk, pulses: np.ndarray) -> None:
    length = walk.vectors.shape[1]
    channel, weights = np.zeros(length, np.complex128), np.zeros(length, np.complex128)
    totals = np.array([0.0, 0.0, pulses.shape[1] / 2])
    for s in range(HEADER_SYMBOLS):
        walk.symbols[s] = HEADER[s]
        _learn(walk, s, channel, totals)
    while walk.state[NEXT] < walk.state[END]:
        s = int(walk.state[NEXT])
        if s % _SOLVE_EVERY == 0:
            _match(channel, totals[1], pulses, weights)
        look(walk, weights)
        if s >= HEADER_SYMBOLS:
            _learn(walk, s, channel, totals)
        advance(walk)
