"""UMTS's convolutional code: rate 1/2, constraint length 9, generators 561 and 753 in octal.

Source: 3GPP TS 25.212, section 4.2.3.1. An LLR is ln(P(0) / P(1)).
"""

import heapq
from collections.abc import Iterator

import numpy as np

from receiver.kernels.compiling import kernel

TAIL_BITS = 8
_GENERATORS = (0o561, 0o753)
_STATES = 1 << TAIL_BITS
_HALF = _STATES // 2
_TAPS = np.array([[generator >> (TAIL_BITS - age) & 1 for age in range(9)] for generator in _GENERATORS])
# A state holds the last eight bits, the newest lowest. Both generators tap the newest and the oldest bit,
# so the four branches of a butterfly share one pair of signs: that of leaving state s < 128 with a 0.
_SIGNS = (1 - 2 * (_TAPS[:, 1:] @ (np.arange(_HALF) >> np.arange(8)[:, None] & 1) % 2)).astype(np.float32)


def encode(bits: np.ndarray) -> np.ndarray:
    """(n,) bits as (2n + 16,) uint8 coded bits. The tail brings the encoder back to zero."""
    coded = np.stack([np.convolve(np.asarray(bits, np.int64), taps) % 2 for taps in _TAPS], axis=1)
    return coded.ravel().astype(np.uint8)


def decode(llrs: np.ndarray) -> np.ndarray:
    """The likeliest (n,) uint8 bits, given the (2n + 16,) LLRs of the coded bits: Viterbi's algorithm."""
    return next(likeliest_first(llrs))[0]


def likeliest_first(
    llrs: np.ndarray, prior: np.ndarray | None = None, least: float = -np.inf
) -> Iterator[tuple[np.ndarray, float]]:
    """Messages and their log-likelihoods, falling to `least`: the serial list Viterbi algorithm.

    `prior` holds LLRs of the first bits of the message itself.
    Each path after the first is an earlier one that takes the losing branch at one more, earlier step.
    """
    halves = _halves(llrs, prior)
    steps = len(halves)
    margins = np.empty((steps, 2, _HALF), np.float32)
    best = _add_compare_select(halves, margins)
    waiting, paths = [(-best, -1, steps)], list[np.ndarray]()
    while waiting and -waiting[0][0] >= least:
        cost, parent, step = heapq.heappop(waiting)
        states = paths[parent].copy() if paths else np.zeros(steps + 1, np.int64)
        losses = _trace_back(margins, states, step)
        paths.append(states)
        yield (states[1 : steps - TAIL_BITS + 1] & 1).astype(np.uint8), -cost
        # In the first eight steps a state has only one way in.
        for turn in (TAIL_BITS + np.flatnonzero(losses[TAIL_BITS:step] <= -cost - least)).tolist():
            heapq.heappush(waiting, (cost + float(losses[turn]), len(paths) - 1, turn))


def total_log_likelihood(llrs: np.ndarray, prior: np.ndarray | None = None) -> float:
    """Of all messages together. Taken from one message's, it leaves the log of that one's probability."""
    return _forward(_halves(llrs, prior))


def _halves(llrs: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
    """(steps, 3): half the LLRs of each step's two coded bits, and of its message bit."""
    halves = np.zeros((len(llrs) // 2, 3), np.float32)
    halves[:, :2] = np.reshape(llrs, (-1, 2))
    if prior is not None:
        halves[: len(prior), 2] = prior
    return halves / 2


@kernel
def _forward(halves: np.ndarray) -> float:
    chances, following, total = np.zeros(_STATES), np.empty(_STATES), 0.0
    chances[0] = 1.0
    for step in range(len(halves)):
        first, second, zero = np.exp(halves[step, 0]), np.exp(halves[step, 1]), np.exp(halves[step, 2])
        scale = 0.0
        for state in range(_HALF):
            same = float(first if _SIGNS[0, state] > 0 else 1 / first)
            same *= second if _SIGNS[1, state] > 0 else 1 / second
            low, high = chances[state], chances[state + _HALF]
            following[2 * state] = (low * same + high / same) * zero
            following[2 * state + 1] = (low / same + high * same) / zero
            scale += following[2 * state] + following[2 * state + 1]
        total += np.log(scale)
        for state in range(_STATES):
            chances[state] = following[state] / scale
    return total + np.log(chances[0] + 1e-300)


@kernel
def _add_compare_select(halves: np.ndarray, margins: np.ndarray) -> float:
    """`margins[step, bit, s]` is by how much state s beats state s + 128 as the way into 2s + bit."""
    metrics, following = np.full(_STATES, -1e30, np.float32), np.empty(_STATES, np.float32)
    metrics[0] = 0.0
    for step in range(len(margins)):
        first, second, zero = halves[step, 0], halves[step, 1], halves[step, 2]
        for state in range(_HALF):
            branch = first * _SIGNS[0, state] + second * _SIGNS[1, state]
            low, high = metrics[state], metrics[state + _HALF]
            margins[step, 0, state] = (low + branch) - (high - branch)
            margins[step, 1, state] = (low - branch) - (high + branch)
            following[2 * state] = max(low + branch, high - branch) + zero
            following[2 * state + 1] = max(low - branch, high + branch) - zero
        metrics, following = following, metrics
    return metrics[0]


@kernel
def _trace_back(margins: np.ndarray, states: np.ndarray, turn: int) -> np.ndarray:
    """Rewrite `states` up to step `turn`, which takes its losing branch. Returns each turn's cost."""
    losses = np.empty(len(margins), np.float32)
    for step in range(min(turn, len(margins) - 1), -1, -1):
        state = states[step + 1]
        margin = margins[step, state & 1, state >> 1]
        states[step] = (state >> 1) + _HALF * ((margin < 0) != (step == turn))
        losses[step] = abs(margin)
    return losses
