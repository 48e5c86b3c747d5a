"""Recordings made with plain NumPy and SciPy, sharing no code with the emulator or the front end."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from receiver import make_detector
from receiver.link.description import LinkDescription
from receiver.link.frame import Frame
from receiver.signals.cdma.sync import SynchronisingFrontEnd
from receiver.stream import StreamInfo

CHIP_RATE = 1e6


def rrc_taps(rolloff, samples_per_chip, chips=24):
    """From the pulse's spectrum, at unit gain."""
    size = 256 * samples_per_chip
    edge = (np.abs(np.fft.fftfreq(size, 1 / samples_per_chip)) - (1 - rolloff) / 2) / rolloff
    pulse = np.fft.fftshift(np.fft.ifft(np.cos(np.pi / 2 * np.clip(edge, 0, 1))).real)
    return pulse[size // 2 - chips * samples_per_chip : size // 2 + chips * samples_per_chip + 1]


@dataclass
class Recording:
    """`carrier` and `drift` are fractions of the symbol rate. `lead` is the chips before symbol 0."""

    seed: int = 0
    symbols: int = 2400
    users: int = 4
    known_users: int = 1
    gain: int = 16
    antennas: int = 2
    delay_span: int = 9
    delays: tuple | None = None
    modulation: str = "qpsk"
    training: int = 200
    training_period: int = 10**9
    frame: int = 1000
    ebn0_db: float = 8.0
    interferer_db: float = 0.0
    jammer_db: float | None = None
    doppler: float = 0.0
    pulse: str = "rrc"
    rolloff: float = 0.22
    samples_per_chip: float = 2.0
    if_chip_rates: float = 0.0
    real: bool = False
    carrier: float = 0.013
    drift: float = 0.0
    ppm: float = 35.0
    lead: float = 777.3
    dc: float = 0.2
    complex_codes: bool = False

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        codes = random.choice([-1.0, 1.0], (self.users, self.gain)) / np.sqrt(self.gain)
        if self.complex_codes:
            codes = codes * 1j ** random.integers(0, 2, codes.shape)
        self.sent = random.choice([-1.0, 1.0], (self.symbols, self.users)).astype(complex)
        if self.modulation == "qpsk":
            self.sent = (self.sent + 1j * random.choice([-1.0, 1.0], self.sent.shape)) / np.sqrt(2)
        place = np.arange(self.symbols) % self.frame
        self.sent[place < self.training] = self.sent[place[place < self.training] % self.training_period]
        self.is_data = place >= self.training
        frame = Frame(self.frame, self.sent[: self.training, : self.known_users].copy())
        self.description = LinkDescription(
            codes[: self.known_users],
            frame,
            CHIP_RATE,
            self.delay_span,
            self.modulation,
            self.pulse,
            self.rolloff,
        )
        self.info = StreamInfo(
            CHIP_RATE * self.samples_per_chip, self.antennas, self.real, CHIP_RATE * self.if_chip_rates
        )
        self.noise_variance = 10 ** (-self.ebn0_db / 10) / (2 if self.modulation == "qpsk" else 1)
        self.chips = sum(self._through_channel(user, code) for user, code in enumerate(codes))
        if self.jammer_db is not None:
            power = (np.mean(np.abs(self.chips) ** 2) + self.noise_variance) * 10 ** (self.jammer_db / 10)
            self._jammer = np.sqrt(power) * np.exp(2.6j * np.arange(self.antennas))
        self.samples = self._sample()

    def perfect_vectors(self):
        """What a receiver given the timing and the carrier would see."""
        chips = self.chips + self._noise(len(self.chips), 1)
        starts = self.gain * np.arange(self.symbols)[:, None]
        windows = chips[starts + np.arange(self.gain + self.delay_span - 1)]
        return windows.transpose(0, 2, 1).reshape(self.symbols, -1)

    def symbol_at(self, sample):
        return (sample / self.samples_per_chip / (1 + 1e-6 * self.ppm) - self.lead) / self.gain

    def sample_of(self, symbol):
        return round((symbol * self.gain + self.lead) * self.samples_per_chip * (1 + 1e-6 * self.ppm))

    def _through_channel(self, user, code):
        random = self.random
        delays = np.minimum(np.cumsum([0, *random.integers(1, 3, 2)]), self.delay_span - 1)
        delays = self.delays if self.delays is not None and user == 0 else np.unique(delays)
        powers = 0.5 ** np.arange(len(delays))
        powers *= 10 ** (self.interferer_db / 10 * (user > 0)) / powers.sum()
        chips = np.zeros((self.symbols * self.gain + self.delay_span - 1, self.antennas), complex)
        for delay, power in zip(delays, powers, strict=True):
            rays = 16 if self.doppler else 1
            shifts = self.doppler * np.cos(random.uniform(0, np.pi, rays))
            fading = np.exp(2j * np.pi * (np.outer(np.arange(self.symbols), shifts) + random.random(rays)))
            spread = np.outer(self.sent[:, user] * fading.sum(axis=1) * np.sqrt(power / rays), code).ravel()
            steering = np.exp(
                -1j * np.pi * np.arange(self.antennas) * np.cos(random.uniform(0, 2 * np.pi / 3))
            )
            chips[delay : delay + len(spread)] += np.outer(spread, steering)
        return chips

    def _noise(self, count, bandwidth):
        white = self.random.standard_normal((count, self.antennas + 1, 2)).view(complex)[..., 0] / np.sqrt(2)
        noise = np.sqrt(self.noise_variance * bandwidth) * white[:, 1:]
        return noise if self.jammer_db is None else noise + white[:, :1] * self._jammer

    def _sample(self):
        step = 1 / (self.samples_per_chip * (1 + 1e-6 * self.ppm))
        edges = step * np.arange(int((self.lead + len(self.chips)) / step) + 1) - self.lead
        centres = edges[:-1] + step / 2
        if self.pulse == "rect":
            area = np.cumsum(np.pad(self.chips, ((1, 0), (0, 0))), axis=0)
            waves = [np.diff(np.interp(edges, np.arange(len(area)), column)) / step for column in area.T]
        else:
            fine = signal.upfirdn(4 * rrc_taps(self.rolloff, 4), self.chips, 4, axis=0)
            waves = [ndimage.map_coordinates(column, [4 * (centres + 23.5)]) for column in fine.T]
        time = centres / self.gain
        cycles = time * (self.carrier + self.drift * time / 2) + self.if_chip_rates * step * np.arange(
            len(time)
        ) * (1 + 1e-6 * self.ppm)
        samples = np.transpose(waves) * np.exp(2j * np.pi * cycles)[:, None]
        samples += self._noise(len(samples), self.samples_per_chip / (2 if self.real else 1)) + self.dc
        return (samples.real if self.real else samples).astype(np.complex64)


def synchronise(recording, pieces=None, description=None):
    """Push (first sample, samples) pieces through a new front end; returns it and its runs of vectors."""
    front_end = SynchronisingFrontEnd(description or recording.description, recording.info)
    runs = [run for first, part in pieces or [(0, recording.samples)] for run in front_end.push(first, part)]
    return front_end, runs + front_end.finish()


def indices(runs):
    return np.concatenate([run.first + np.arange(len(run.vectors)) for run in runs])


def detect(link, runs, name="rls"):
    detector = make_detector(name, link)
    return np.concatenate([detector.process(run.vectors, run.known) for run in runs])


def snr_db(estimates, sent):
    gain = np.vdot(sent, estimates).real / len(sent)
    return 10 * np.log10(gain**2 / np.mean(np.abs(estimates - gain * sent) ** 2))


def compare(recording, front_end, runs, start=0, stop=None, name="rls"):
    """The data symbols from `start` to `stop`: sent, detected with perfect synchronisation, and with ours."""
    description, index = recording.description, indices(runs)
    perfect = make_detector(name, description.link(recording.antennas)).process(
        recording.perfect_vectors(), description.frame.known(0, recording.symbols)
    )
    counted = (index >= start) & (index < (stop or recording.symbols))
    counted[counted] = recording.is_data[index[counted]]
    ours = detect(front_end.link, runs, name)[counted]
    return recording.sent[index[counted], 0], perfect[index[counted]], ours


def loss_db(*arguments, **options):
    """Output SNR lost against perfect synchronisation; takes what `compare` does."""
    sent, perfect, ours = compare(*arguments, **options)
    return snr_db(perfect, sent) - snr_db(ours, sent)
