"""Bursts and a stranger made with plain NumPy and SciPy, sharing no code with the emulator."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from receiver.link.description import LinkDescription
from receiver.link.frame import Frame
from receiver.stream import StreamInfo
from tests.receiver.signals.cdma.sync.signals import CHIP_RATE, rrc_taps

SAMPLES_PER_CHIP = 2


@dataclass
class Air:
    """`starts` and `periods` are in symbols. `snr_db` is a symbol's energy over the noise, on one antenna."""

    seed: int = 0
    starts: tuple = (130.3, 611.7, 905.2)
    periods: int = 1250
    frame: int = 250
    training: int = 48
    gain: int = 31
    antennas: int = 3
    modulation: str = "qpsk"
    snr_db: float = 11.0
    carrier: float = 0.9
    stranger_db: float = 10.0
    stranger_gain: int = 31
    stranger_from: float = -20.0

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        code = random.choice([-1.0, 1.0], self.gain)
        self.sent = self._symbols((len(self.starts), self.frame))
        training = self._symbols(self.training)
        self.sent[:, : self.training] = training
        self.carriers = random.uniform(-self.carrier, self.carrier, len(self.starts))
        frame = Frame(self.frame, training[:, None])
        self.description = LinkDescription(
            code[None], frame, CHIP_RATE, 4, self.modulation, "rrc", bursts=True
        )
        self.info = StreamInfo(CHIP_RATE * SAMPLES_PER_CHIP, self.antennas, description=self.description)

        shape = (self.sample_of(self.periods), 2 * self.antennas)
        total = random.standard_normal(shape).view(complex) * np.sqrt(self.gain * SAMPLES_PER_CHIP / 2)
        total *= 10 ** (-self.snr_db / 20)
        for start, symbols, carrier in zip(self.starts, self.sent, self.carriers, strict=True):
            self._add(total, np.kron(symbols, code), start, carrier, random.uniform(-50e-6, 50e-6))
        other = np.kron(
            self._symbols((self.periods + 40) * self.gain // self.stranger_gain),
            random.choice([-1.0, 1.0], self.stranger_gain),
        )
        self._add(total, other * 10 ** (self.stranger_db / 20), self.stranger_from, 0.3, 700e-6)
        self.samples = total.astype(np.complex64)

    def sample_of(self, symbol):
        return round(symbol * self.gain * SAMPLES_PER_CHIP)

    def _symbols(self, shape):
        signs = self.random.choice([-1.0, 1.0], (2, *np.atleast_1d(shape)))
        return (signs[0] + 1j * signs[1]) / np.sqrt(2) if self.modulation == "qpsk" else signs[0] + 0j

    def _add(self, total, chips, start, carrier, clock):
        """Two paths, the second 3 dB down and up to three chips late, each from a direction of its own."""
        fine = signal.upfirdn(4 * rrc_taps(0.22, 4), chips, 4)
        time = ((np.arange(len(total)) + 0.5) / SAMPLES_PER_CHIP - start * self.gain) * (1 + clock)
        heard = np.flatnonzero((time > -30) & (time < len(chips) + 30))
        for delay, power in ((0, 2 / 3), (self.random.uniform(1, 3), 1 / 3)):
            wave = ndimage.map_coordinates(fine, [4 * (time[heard] - delay + 23.5)])
            wave = wave * np.sqrt(power) * np.exp(2j * np.pi * carrier * time[heard] / self.gain)
            total[heard] += np.outer(wave, np.exp(2j * np.pi * self.random.random(self.antennas)))
