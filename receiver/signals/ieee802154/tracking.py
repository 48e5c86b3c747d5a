"""Takes a filter along a frame, a symbol at a time: filter, despread, and follow the carrier.

The chips are Re(exp(-j phase) w^H r). That is a widely linear filter, if w was fitted to the real part alone.
A Kalman filter follows the phase and its rate. It trusts each symbol by the spread of the imaginary part,
so it coasts through interference that only the real part is free of.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from receiver.dsp.loops import loop_gains
from receiver.kernels.compiling import kernel
from receiver.signals.ieee802154.standard import (
    CHIPS,
    CODES,
    HEADER,
    HEADER_SYMBOLS,
    LENGTH_MASK,
    PAYLOAD_START,
    SHORTEST,
)

# The fields of `Walk.state`: the next symbol, the end, the carrier, the recent error, the loop's covariance.
NEXT, END, _PHASE, _RATE, ERROR, _LOOP = range(6)
# How a symbol came out, from best to worst.
CLEAN, NOISY, DOUBTFUL, SWAMPED = range(4)

# Deviations in radians, and in radians a symbol: at the start, and added by the oscillators at each symbol.
_FIRST_PHASE, _FIRST_RATE, _PHASE_NOISE, _RATE_NOISE = 0.2, 0.04, 0.02, 0.0005
# Chips with a smaller mean squared error cannot despread wrongly, and the filter need not learn from them.
_CLEAN_ERROR = 0.15
# A symbol is in doubt if its error is this many times the recent one, or its log-likelihood leads by less.
_SURPRISE, _SURE = 2.0, 12.0
# An error this many times the recent one, and larger than a chip, is an interferer that comes or goes.
_SHOCK = 4.0
# Power that rises by this factor is an interferer that comes.
_ONSET, _CALM_SYMBOLS = 2.0, 6
_SMOOTHING = 0.25


class Walk(NamedTuple):
    """Progress along one frame. `vectors` is (n, L) complex64, and `chips` (n,) complex128.

    For each symbol, `symbols` holds the decision, `turns` the exp(-j phase) at which it was taken,
    and `errors` the mean squared error of the worst look at it.
    """

    vectors: np.ndarray
    chips: np.ndarray
    symbols: np.ndarray
    turns: np.ndarray
    errors: np.ndarray
    state: np.ndarray


def new_walk(vectors: np.ndarray) -> Walk:
    count = len(vectors) // CHIPS
    state = np.zeros(_LOOP + 9)
    state[END], state[_LOOP], state[_LOOP + 4] = count, _FIRST_PHASE**2, _FIRST_RATE**2
    chips, turns = np.zeros(len(vectors), np.complex128), np.ones(count, np.complex128)
    return Walk(vectors, chips, np.zeros(count, np.int64), turns, np.zeros(count), state)


@kernel
def despread_symbol(chips: np.ndarray) -> tuple[int, float, float]:
    """The symbol that matches 32 real chips best, that match, and the runner-up's."""
    chosen, best, second = 0, -np.inf, -np.inf
    for symbol in range(len(CODES)):
        match = 0.0
        for k in range(CHIPS):
            match += CODES[symbol, k] * chips[k]
        if match > best:
            chosen = symbol
        best, second = max(best, match), max(second, min(best, match))
    return chosen, best, second


@kernel
def look(walk: Walk, weights: np.ndarray) -> int:
    """Filter and despread the next symbol with (L,) complex128 `weights`. Returns how it came out."""
    state, s = walk.state, int(walk.state[NEXT])
    walk.turns[s] = turn = complex(math.cos(state[_PHASE]), -math.sin(state[_PHASE]))
    width = 2 * len(weights)
    taps = np.empty((2, width), np.float32)
    along, across = taps[0], taps[1]
    for i in range(len(weights)):
        tap = weights[i].conjugate() * turn
        along[2 * i], along[2 * i + 1], across[2 * i], across[2 * i + 1] = (
            tap.real,
            -tap.imag,
            tap.imag,
            tap.real,
        )
    parts, chips = walk.vectors[s * CHIPS : (s + 1) * CHIPS].view(np.float32), np.empty(CHIPS)
    energy = 0.0
    for k in range(CHIPS):
        real = imaginary = np.float32(0)
        for i in range(width):
            real += along[i] * parts[k, i]
            imaginary += across[i] * parts[k, i]
        walk.chips[s * CHIPS + k], chips[k] = complex(real, imaginary), real
        energy += chips[k] * chips[k]
    walk.symbols[s], best, second = despread_symbol(chips)
    if s < HEADER_SYMBOLS:
        walk.symbols[s] = HEADER[s]
        return CLEAN
    error = (energy - 2 * best) / CHIPS + 1
    walk.errors[s] = max(walk.errors[s], error)
    if error < _CLEAN_ERROR:
        return CLEAN
    if error > max(1.0, _SHOCK * state[ERROR]):
        return SWAMPED
    lead = (best - second) * best / max(energy - best * best / CHIPS, 1e-30)
    return NOISY if error < _SURPRISE * state[ERROR] and lead > _SURE else DOUBTFUL


@kernel
def advance(walk: Walk) -> None:
    """Accept the symbol that `look` has just seen, and move on."""
    state, s = walk.state, int(walk.state[NEXT])
    code, match, energy, spread = CODES[walk.symbols[s]], 0j, 1e-30, 0.0
    for k in range(CHIPS):
        chip = walk.chips[s * CHIPS + k]
        match += code[k] * chip
        energy += chip.real * chip.real
        spread += chip.imag * chip.imag
    error = (energy - 2 * match.real) / CHIPS + 1
    state[ERROR] += max(_SMOOTHING, 1 / (s + 1)) * (error - state[ERROR])

    doubt = max(spread - match.imag**2 / CHIPS, 1e-6 * energy) / (match.real**2 + 1e-30)
    # `reshape` is a call into Numba's runtime, which would slow the whole walk by a tenth.
    covariance = as_strided(state[_LOOP:], (3, 3), (3 * state.itemsize, state.itemsize))
    gains = loop_gains(covariance, (_PHASE_NOISE**2, _RATE_NOISE**2, 0.0), 1 / doubt)
    surprise = math.atan2(match.imag, match.real) / doubt
    state[_RATE] += gains[1] * surprise
    state[_PHASE] += gains[0] * surprise + state[_RATE]

    state[NEXT] = s + 1
    if s + 1 == PAYLOAD_START:
        length = (walk.symbols[s - 1] + 16 * walk.symbols[s]) & LENGTH_MASK
        state[END] = min(state[END], PAYLOAD_START + (2 * length if length >= SHORTEST else 0))


@kernel
def calm_before(walk: Walk) -> int:
    """If an interferer has just appeared, the symbols since the calm before it began, up to a few. Else 0.

    They are the past to keep. An older one may hold a null for another interferer, with no freedom to spare.
    """
    s = int(walk.state[NEXT])
    powers = np.zeros(_CALM_SYMBOLS + 1)
    for back in range(len(powers)):
        for k in range((s - back) * CHIPS, (s - back + 1) * CHIPS):
            for value in walk.vectors[k]:
                powers[back] += value.real * value.real + value.imag * value.imag
    calm, count = min(powers[1], powers[2]), 1
    if powers[0] < _ONSET * calm:
        return 0
    while count < _CALM_SYMBOLS and powers[count + 1] < _ONSET * calm:
        count += 1
    return count


@kernel
def follow(walk: Walk, weights: np.ndarray, patience: int, stops_in_doubt: bool) -> tuple[int, int]:
    """Go on with a fixed filter, past `patience` noisy symbols or up to a doubtful one.

    Returns the noisy symbols passed, and how the symbol came out if it stopped in doubt, else CLEAN.
    """
    noisy = 0
    while walk.state[NEXT] < walk.state[END] and noisy < patience:
        outcome = look(walk, weights)
        if outcome >= DOUBTFUL and stops_in_doubt:
            return noisy, outcome
        noisy += outcome != CLEAN
        advance(walk)
    return noisy, CLEAN
