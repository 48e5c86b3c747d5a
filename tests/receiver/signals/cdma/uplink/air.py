"""Transmitters on their own clocks, made with NumPy and SciPy alone."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import fftconvolve

from receiver.link.description import LinkDescription
from receiver.link.frame import Frame

CHIP_RATE, PER_CHIP, DENSE, ROLLOFF = 1e6, 2.5, 32, 0.22


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))


def waveform(chips, times):
    """Root-raised-cosine chips at `times`, in chips. The pulse is built from its spectrum."""
    edge = np.clip((np.fft.rfftfreq(32 * DENSE, 1 / DENSE) - (1 - ROLLOFF) / 2) / ROLLOFF, 0, 1)
    pulse = np.fft.fftshift(np.fft.irfft(np.cos(np.pi / 2 * edge))).astype(np.float32) * DENSE
    spaced = np.zeros(len(chips) * DENSE, np.complex64)
    spaced[::DENSE] = chips
    dense = fftconvolve(spaced, pulse)
    return np.interp((times + 16) * DENSE, np.arange(len(dense)), dense, 0, 0)


@dataclass
class Air:
    """Noise, to which `send` adds frames. Eb/N0 is that of a transmitter at 0 dB, on each antenna."""

    seed: int
    users: int
    symbols: int
    ebn0_db: float = 10.0
    antennas: int = 2
    gain: int = 16
    frame: int = 400
    training: int = 80
    long_codes: bool = False
    chip_rate: float = CHIP_RATE
    keys: dict = field(default_factory=dict)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.codes = rng.choice([-1.0, 1.0], (self.users, self.gain))
        self.known = qpsk(rng, self.training, self.users)
        self.scrambling = qpsk(rng, self.users, 1009) if self.long_codes else None
        self.times = np.arange(round(self.symbols * self.gain * PER_CHIP)) / PER_CHIP
        deviation = np.sqrt(PER_CHIP / 4 / 10 ** (self.ebn0_db / 10))
        self.samples = deviation * rng.standard_normal((len(self.times), 2 * self.antennas)).view(complex)

    @property
    def link(self):
        frame = Frame(self.frame, self.known)
        return LinkDescription(
            self.codes, frame, self.chip_rate, 6, pulse="rrc", scrambling=self.scrambling, **self.keys
        )

    @property
    def flags(self):
        return {"link": self.link, "sample_rate": PER_CHIP * self.chip_rate}

    def frames(self, user, count):
        """Symbols for so many frames, and their chips."""
        symbols = qpsk(self.rng, count, self.frame)
        symbols[:, : self.training] = np.where(
            self.known[:, user], self.known[:, user], symbols[:, : self.training]
        )
        chips = np.kron(symbols, self.codes[user]) / np.sqrt(self.gain)
        if self.long_codes:
            chips *= np.resize(self.scrambling[user], chips.shape[1])
        return symbols.ravel(), chips.ravel()

    def send(self, user, frames, start, hz=0.0, ppm=0.0, db=0.0, gained=0.0, sound_hz=0.0, beside=None):
        """From chip `start` on, by three paths. Returns the symbols, and also those of a code sent `beside`.

        `ppm` is how much longer its chips are. Motion has `gained` so many chips at each sample.
        """
        symbols, chips = self.frames(user, frames)
        if beside is not None:
            other, more = self.frames(beside, frames)
            symbols, chips = (symbols, other), chips + 1.5 * more
        carrier = np.exp(2j * np.pi * (hz * self.times + sound_hz * gained) / self.chip_rate) * 10 ** (
            db / 20
        )
        for delay, power in zip((0, 1.7, 3.9), (0.6, 0.25, 0.15), strict=True):
            steering = np.exp(2j * np.pi * self.rng.random(self.antennas)) * np.sqrt(power)
            wave = waveform(chips, (self.times + gained - start - delay) / (1 + 1e-6 * ppm))
            self.samples += np.outer(wave * carrier, steering)
        return symbols

    def ber(self, estimates, symbols):
        """Over the data. A symbol that is missing counts as wrong."""
        estimates = np.pad(estimates[: len(symbols)], (0, max(len(symbols) - len(estimates), 0)))
        wrong = [estimates.real * symbols.real <= 0, estimates.imag * symbols.imag <= 0]
        return np.mean(wrong, axis=0)[np.arange(len(symbols)) % self.frame >= self.training].mean()
