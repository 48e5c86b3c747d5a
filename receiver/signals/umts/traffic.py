"""Soft estimates of a cell's other channels, whose codes, powers and modulations are unknown.

They are only interference, so nothing is decoded. A few slots show which nodes of the OVSF tree are channels.
In each slot, such a node is then silent, Gaussian, or a constellation of some power, and its estimate is the
posterior mean over these.

Values are real, (values in a slot, nodes, slots) float32, in noise of unit variance.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from receiver.signals.umts.levels import nearest_levels
from receiver.signals.umts.standard import SYMBOL_CHIPS, channel_code

# A code is looked at if its power is so many standard deviations over the noise, in all or in a few slots.
_STEADY_SIGMAS, _BURST_SIGMAS, _BURST_SLOTS = 5.0, 5.0, 3
# Below this power, a constellation tells no more than a Gaussian does.
_DISCRETE_POWER = 2.5
_SHORTEST_SPREADING, _PACKET_SPREADING = 8, 16
_SAMPLED_SLOTS = 16
# Levels in I and in Q: QPSK, QPSK with pauses, and on the packet channels' codes 16-QAM and 64-QAM.
_LEVELS, _PACKET_LEVELS = (2, 3), (2, 4, 8)
_RAREST = 1e-3


class Belief(NamedTuple):
    """`evidence` is the log-likelihood against silence, and `moment` the sum over a slot of the squared
    mean and of its derivative by the input. Both are (nodes, slots)."""

    mean: np.ndarray
    evidence: np.ndarray
    moment: np.ndarray


class _Channels(NamedTuple):
    """Nodes of one spreading factor, and the constellations that they may have."""

    nodes: np.ndarray
    spreading: int
    levels: Sequence[int]


def busy_codes(powers: np.ndarray, values: int) -> np.ndarray:
    """Which codes carry anything, given their (codes, slots) mean powers over `values` values.

    The quietest codes set the standard, since interference that comes in bursts raises all of them.
    """
    spread, means = np.sqrt(2 / values), powers.mean(axis=1)
    bursts = (powers > 1 + _BURST_SIGMAS * spread).sum(axis=1)
    quiet = len(powers) // 10
    limit = max(np.sort(means)[quiet], 1) * (1 + _STEADY_SIGMAS * spread / np.sqrt(powers.shape[1]))
    return np.flatnonzero((means > limit) | (bursts >= _BURST_SLOTS + 4 * np.sort(bursts)[quiet]))


def estimate(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Replace the `values` of these codes of 256 by their means. Returns each slot's sum of derivatives."""
    sample = values[..., 1 :: max(values.shape[2] // _SAMPLED_SLOTS, 1)]
    slopes = np.zeros(values.shape[2])
    for nodes, spreading, levels in _channels(codes, sample):
        width = SYMBOL_CHIPS // spreading
        leaves = np.searchsorted(codes, nodes * width + np.arange(width)[:, None])
        hadamard = np.array([channel_code(width, code) for code in range(width)]) / np.float32(width**0.5)
        given = values.take(leaves, axis=1)
        if width > 1:
            given = hadamard.T @ given.reshape(len(values), width, -1)
        belief, _ = _believed(given.reshape(-1, len(nodes), values.shape[2]), levels)
        slopes += (belief.moment - _energy(belief.mean)).sum(axis=0)
        means = hadamard @ belief.mean.reshape(len(values), width, -1) if width > 1 else belief.mean
        values[:, leaves] = means.reshape(len(values), width, len(nodes), -1)
    return slopes


def _channels(codes: np.ndarray, values: np.ndarray) -> Iterator[_Channels]:
    """The likeliest way to cover the codes with nodes, found from the leaves up."""
    nodes, spreading, below, layers = codes, SYMBOL_CHIPS, np.full(len(codes), -np.inf), []
    while len(nodes):
        levels = _PACKET_LEVELS if spreading == _PACKET_SPREADING else _LEVELS
        belief, uses = _believed(values, levels)
        score = belief.evidence.sum(axis=1)
        layers.append((nodes, spreading, score > below, uses, levels))
        even = np.flatnonzero((nodes[:-1] % 2 == 0) & (nodes[1:] == nodes[:-1] + 1))
        even = even[: len(even) * (spreading > _SHORTEST_SPREADING)]
        best, one, other = np.maximum(score, below), values[:, even], values[:, even + 1]
        values = np.concatenate([one + other, one - other]) * np.float32(0.5**0.5)
        nodes, spreading, below = nodes[even] // 2, spreading // 2, best[even] + best[even + 1]
    covered = np.zeros(1, bool)
    for nodes, spreading, is_whole, uses, levels in reversed(layers):
        covered = np.repeat(covered, spreading // len(covered))
        chosen = is_whole & ~covered[nodes]
        covered[nodes[chosen]] = True
        for kind in np.unique(uses[chosen], axis=0):
            alike = chosen & (uses == kind).all(axis=1)
            yield _Channels(nodes[alike], spreading, np.array(levels)[kind].tolist())


def _believed(values: np.ndarray, levels: Sequence[int]) -> tuple[Belief, np.ndarray]:
    """The mixture of the hypotheses, and (nodes, levels): whether a constellation has any part in it.

    Each node's prior odds are learnt from all its slots.
    """
    values = np.ascontiguousarray(values)
    energy = _energy(values)
    power = np.maximum(energy / len(values), 1)
    # A Gaussian's mean is a gain times the values, so these three need no array of their own.
    lines = [(np.zeros_like(energy),) * 3, _steady(values, energy), _own_power(energy, power, len(values))]
    gains, evidences, moments = map(list, zip(*lines, strict=True))
    discrete = [_discrete(values, power, count) for count in levels] if power.max() > _DISCRETE_POWER else []
    evidence = np.stack(evidences + [each.evidence for each in discrete])
    best = evidence.max(axis=0)
    likelihoods = np.exp(np.maximum(evidence - best, -60))
    weights = likelihoods / likelihoods.sum(axis=0)
    for _ in range(2):
        weights = likelihoods * (weights.mean(axis=2, keepdims=True) + _RAREST)
        weights /= (total := weights.sum(axis=0))
    mean = values * (weights[: len(gains)] * gains).sum(axis=0)
    for weight, each in zip(weights[len(gains) :], discrete, strict=True):
        mean += np.multiply(each.mean, weight, out=each.mean)
    moment = (weights * (moments + [each.moment for each in discrete])).sum(axis=0)
    uses = np.zeros((len(energy), len(levels)), bool)
    uses[:, : len(discrete)] = (weights[len(gains) :] * (power > _DISCRETE_POWER)).max(axis=2).T > 0.5
    return Belief(mean, best + np.log(total), moment), uses


def _steady(values: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gain, evidence and moment for a Gaussian of one power in all slots."""
    count = len(values)
    power = np.maximum(energy.mean(axis=1, keepdims=True) / count, 1)
    gain = np.broadcast_to(1 - 1 / power, energy.shape)
    return gain, (energy * gain - count * np.log(power)) / 2, gain**2 * energy + count * gain


def _own_power(
    energy: np.ndarray, power: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same, with a power of its own in each slot."""
    gain = 1 - 1 / power
    evidence = (energy * gain - count * np.log(power)) / 2 - _fitting_cost(np.float32(count / 2))
    return gain, evidence, gain**2 * energy + count * gain + 2 * (gain > 0) / power


def _discrete(values: np.ndarray, power: np.ndarray, levels: int) -> Belief:
    count, signal = len(values), np.maximum(power - 1, 0.25)
    steps = np.sqrt(signal * (12 / (levels**2 - 1)))
    if levels == 3:
        # The share of pauses is unknown, so the fourth moment gives the amplitude.
        steps = np.sqrt(np.maximum((_energy(values * values) / count - 6 * signal - 3) / signal, signal))
    means, (evidence, moment) = np.empty(values.shape, np.float32), np.empty((2, *power.shape), np.float32)
    nearest_levels(
        values.reshape(count, -1),
        levels,
        steps.ravel(),
        means.reshape(count, -1),
        evidence.reshape(-1),
        moment.reshape(-1),
    )
    return Belief(means, evidence - _fitting_cost(count * signal), moment + 1)


def _fitting_cost(information: np.ndarray | np.float32) -> np.ndarray:
    """Schwarz's penalty for one fitted parameter."""
    return np.log1p(information) / 2 + 1


def _energy(values: np.ndarray) -> np.ndarray:
    return np.einsum("vns,vns->ns", values, values)
