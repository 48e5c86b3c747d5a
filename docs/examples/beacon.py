"""A whole signal in one file: a beacon that spreads BPSK with the 11-chip Barker code.

There is one sample a chip. Sample 0 opens a frame of 500 symbols, of which the first 60 are known.
"""

import numpy as np

from receiver import Link, Signal
from receiver.settings import Settings, setting
from receiver.signals.emulation import Emulation
from receiver.signals.front_end import FrontEnd, Vectors
from receiver.stream import StreamInfo

CODE = np.array([1, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1])
CHIPS, FRAME = len(CODE), 500
TRAINING = np.random.default_rng(1).choice([-1, 1], 60)


def known_symbols(numbers):
    """The training symbol at each of these symbol numbers, or 0 for data."""
    return np.append(TRAINING, 0)[np.minimum(numbers % FRAME, len(TRAINING))]


class BeaconFrontEnd(FrontEnd):
    frame_vectors, training_vectors = FRAME, len(TRAINING)

    def __init__(self, info):
        self.link = Link(CODE, info.channels, delay_span=1, modulation="bpsk")
        self.symbol_rate = info.sample_rate / CHIPS
        self.held = np.zeros((0, info.channels), np.complex64)
        self.next_sample = 0

    def push(self, first_sample, samples):
        held = self.held if first_sample == self.next_sample else self.held[:0]
        self.next_sample = first_sample + len(samples)
        start = first_sample - len(held)
        first = -(-start // CHIPS)  # After a gap, wait for the next whole symbol.
        chips = np.concatenate([held, samples])[first * CHIPS - start :]
        count = len(chips) // CHIPS
        self.held = chips[count * CHIPS :]
        windows = chips[: count * CHIPS].reshape(count, CHIPS, self.link.antennas).transpose(0, 2, 1)
        vectors = windows.reshape(count, self.link.vector_length)
        return [Vectors(first, first * CHIPS, vectors, known_symbols(first + np.arange(count))[:, None])]


class BeaconScenario(Settings):
    snr_db: float = setting(-3.0, "Signal to noise ratio of a chip", unit="dB", live=True)


class BeaconEmulation(Emulation):
    def __init__(self, scenario, seed):
        self.scenario, self.symbol_rate, self.symbol = scenario, 1e4, 0
        self.info = StreamInfo(sample_rate=1e4 * CHIPS, channels=2)
        self.data, self.noise = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])

    def emit(self, symbols):
        known = known_symbols(self.symbol + np.arange(symbols))
        sent = np.where(known != 0, known, np.sign(self.data.random(symbols) - 0.5))
        self.symbol += symbols
        signal = np.outer(np.kron(sent, CODE), [1, 1j]) * 10 ** (self.scenario.snr_db / 20)
        noise = self.noise.standard_normal((symbols * CHIPS, 4)).view(complex) / np.sqrt(2)
        return signal + noise, sent < 0

    def symbol_line(self):
        return 0.0, 1 / CHIPS


class Beacon(Signal):
    Scenario = BeaconScenario
    detector = "rls"

    def front_end(self, info):
        return BeaconFrontEnd(info)

    def emulator(self, scenario, seed):
        return BeaconEmulation(scenario, seed)

    def summary(self, report):
        return [f"{report['symbols'] // FRAME} whole frames of the beacon"]
