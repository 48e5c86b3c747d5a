"""What each user sends: recurring training and pilots, and fresh data between them."""

from typing import NamedTuple

import numpy as np

from receiver.emulator.randomness import random_bits
from receiver.kernels.compiling import inlined, kernel
from receiver.link.codes import seeded_generator
from receiver.link.frame import Frame
from receiver.link.modulation import BITS_PER_SYMBOL, CONSTELLATIONS
from receiver.signals.cdma.emulator.scenario import Scenario

PILOT_VALUES = 64
_KEYS = 4


class Traffic(NamedTuple):
    """The frame's layout, and the keys of the random streams: the noise's, the jammer's, each user's."""

    frame_symbols: int
    training_symbols: int
    pilot_every: int
    bits_per_symbol: int
    noise_key: np.uint64
    jammer_key: np.uint64
    user_keys: np.ndarray


def draw_traffic(scenario: Scenario, seed: int) -> Traffic:
    keys = seeded_generator(seed, _KEYS).bit_generator.random_raw(scenario.users + 2)
    layout = scenario.frame_symbols, scenario.training_symbols, scenario.pilot_every
    return Traffic(*layout, BITS_PER_SYMBOL[scenario.modulation], keys[0], keys[1], keys[2:].copy())


def known_frame(traffic: Traffic, users: int, modulation: str) -> Frame:
    """The frame as a receiver that knows the first `users` sees it."""
    training = traffic.training_symbols
    labels = np.empty((users, training + PILOT_VALUES), np.uint8)
    fill_labels(traffic, -1 - np.arange(labels.shape[1]), labels)
    values = CONSTELLATIONS[modulation][np.ascontiguousarray(labels.T)]
    pilots = values[training:].copy() if traffic.pilot_every else None
    return Frame(traffic.frame_symbols, values[:training].copy(), traffic.pilot_every, pilots)


def sent_labels(traffic: Traffic, first: int, count: int) -> np.ndarray:
    """(users, count) uint8: what each user sends from symbol `first` on."""
    counters, labels = np.empty(count, np.int64), np.empty((len(traffic.user_keys), count), np.uint8)
    fill_counters(traffic, int(first), counters)
    fill_labels(traffic, counters, labels)
    return labels


@inlined
def fill_counters(traffic: Traffic, first: int, counters: np.ndarray) -> None:
    """The random counter of each symbol from `first` on: its index, or a negative one if it recurs."""
    position = first % traffic.frame_symbols
    for i in range(len(counters)):
        counters[i] = first + i
        after_training = position - traffic.training_symbols + 1
        if after_training <= 0:
            counters[i] = -1 - position
        elif traffic.pilot_every and after_training % traffic.pilot_every == 0:
            turn = after_training // traffic.pilot_every - 1
            counters[i] = -1 - traffic.training_symbols - turn % PILOT_VALUES
        position = position + 1 if position + 1 < traffic.frame_symbols else 0


@kernel
def fill_labels(traffic: Traffic, counters: np.ndarray, labels: np.ndarray) -> None:
    """Fill `labels`, (users, n), for n `counters`."""
    unused_bits = np.uint64(64 - traffic.bits_per_symbol)
    for user in range(len(labels)):
        key = traffic.user_keys[user]
        for i in range(len(counters)):
            labels[user, i] = random_bits(key, counters[i]) >> unused_bits
