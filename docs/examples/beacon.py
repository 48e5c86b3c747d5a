"""A whole signal in one file: two beacons that spread BPSK with 11-chip Barker codes.

There is one sample a chip. A frame has 500 symbols, of which the first 60 are known. Beacon A is always
on the air, and its frames begin at sample 0. Beacon B is 2003 samples later, and comes and goes.
"""

from typing import Literal

import numpy as np

from receiver import Link, Signal
from receiver.settings import Settings, setting
from receiver.signals.base import Listing
from receiver.signals.emulation import Emulation, Labels
from receiver.signals.front_end import Vectors
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackFrontEnd, TrackRun, TrackStart
from receiver.stream import StreamInfo

BARKER = np.array([1, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1])
CODES, DELAYS = {"A": BARKER, "B": BARKER[::-1]}, {"A": 0, "B": 2003}
CHIPS, FRAME = len(BARKER), 500
TRAINING = np.random.default_rng(1).choice([-1, 1], 60)


def known_symbols(numbers):
    """The training symbol at each of these symbol numbers, or 0 for data."""
    return np.append(TRAINING, 0)[np.minimum(numbers % FRAME, len(TRAINING))]


def has_training(chips, code):
    """Whether these (n, antennas) chips match the training far better than noise would."""
    match = np.kron(TRAINING, code) @ chips[: len(TRAINING) * CHIPS]
    return np.sum(abs(match) ** 2) > 20 * np.sum(abs(chips[: len(TRAINING) * CHIPS]) ** 2)


class BeaconFrontEnd(TrackFrontEnd):
    frame_vectors, training_vectors = FRAME, len(TRAINING)

    def __init__(self, info, settings):
        self.link = Link(BARKER, info.channels, delay_span=1, modulation="bpsk")
        self.symbol_rate, self.settings = info.sample_rate / CHIPS, settings
        self.held, self.start = np.zeros((0, info.channels), np.complex64), 0
        self.next_symbol, self.present = dict.fromkeys(CODES, 0), set()

    def push(self, first_sample, samples):
        items = self.start_again(first_sample) if first_sample != self.start + len(self.held) else []
        self.held = np.concatenate([self.held, samples])
        return items + self.frames(whole=True)

    def start_again(self, first_sample):
        items = self.finish()
        self.held, self.start = self.held[:0], first_sample
        self.next_symbol = {key: max(0, -((DELAYS[key] - first_sample) // CHIPS)) for key in CODES}
        return items

    def finish(self):
        return self.frames(whole=False)

    def retune(self, settings):
        self.settings = settings

    def frames(self, whole):
        """Frame by frame in the order of their starts, which is the same however the samples are cut."""
        items = [TrackChoice(self.settings.follow)]
        while True:
            sample, key = min((DELAYS[key] + CHIPS * self.next_symbol[key], key) for key in CODES)
            first, chips = self.next_symbol[key], self.held[sample - self.start :]
            count = min(FRAME - first % FRAME, len(chips) // CHIPS)
            if not count or (whole and (first + count) % FRAME):
                self.held, self.start = chips, min(sample, self.start + len(self.held))
                return items
            self.next_symbol[key] += count
            items += self.frame(key, first, sample, chips[: count * CHIPS])

    def frame(self, key, first, sample, chips):
        items, count, was_heard = [], len(chips) // CHIPS, key in self.present
        can_tell = first % FRAME == 0 and count >= len(TRAINING)
        if not (key == "A" or (has_training(chips, CODES[key]) if can_tell else was_heard)):
            self.present.discard(key)
            return [TrackEnd(key)] * was_heard
        if not was_heard:
            self.present.add(key)
            link = Link(CODES[key], self.link.antennas, delay_span=1, modulation="bpsk")
            items.append(TrackStart(key, {"frame_start": sample}, link))
        vectors = chips.reshape(count, CHIPS, -1).transpose(0, 2, 1).reshape(count, -1)
        known = known_symbols(first + np.arange(count))[:, None]
        return [*items, TrackRun(key, Vectors(first, sample, vectors, known))]


class BeaconScenario(Settings):
    snr_db: float = setting(-3.0, "Signal to noise ratio of a chip", unit="dB", live=True)


class BeaconEmulation(Emulation):
    def __init__(self, scenario, seed):
        self.scenario, self.symbol_rate, self.symbol = scenario, 1e4, 0
        self.info = StreamInfo(sample_rate=1e4 * CHIPS, channels=2)
        self.data = {"A": np.random.default_rng([seed, 0]), "B": np.random.default_rng([seed, 2])}
        self.noise = np.random.default_rng([seed, 1])
        self.on_the_way = {key: np.zeros(DELAYS[key]) for key in CODES}

    def emit(self, symbols):
        numbers, labels = self.symbol + np.arange(symbols), {}
        known, frames = known_symbols(numbers), numbers // FRAME % 20
        samples = self.noise.standard_normal((symbols * CHIPS, 4)).view(complex) / np.sqrt(2)
        for key, is_on, phases in (("A", True, [1, 1j]), ("B", (frames >= 4) & (frames < 16), [1, -1j])):
            sent = np.where(known != 0, known, np.sign(self.data[key].random(symbols) - 0.5))
            chips = np.append(self.on_the_way[key], np.kron(sent * is_on, CODES[key]))
            chips, self.on_the_way[key] = np.split(chips, [len(samples)])
            samples += np.outer(chips, phases) * 10 ** (self.scenario.snr_db / 20)
            labels[key] = Labels(self.symbol, DELAYS[key] + self.symbol * CHIPS, sent < 0)
        self.symbol += symbols
        return samples, labels


class BeaconSettings(Settings):
    follow: Literal["A", "B"] = setting("A", "The beacon that gives the bits and the plots", live=True)


class Beacon(Signal):
    Settings, Scenario = BeaconSettings, BeaconScenario
    detector = "rls"

    def front_end(self, info):
        return BeaconFrontEnd(info, self.settings)

    def emulator(self, scenario, seed):
        return BeaconEmulation(scenario, seed)

    def summary(self, report):
        return [f"{report['symbols'] // FRAME} whole frames of the beacon"]

    def listing(self, report):
        tracks = [track for track in report.get("tracks", ()) if track["present"]]
        rows = [(track["key"], str(track["symbols"] // FRAME)) for track in tracks]
        chosen = [row for row, track in enumerate(tracks) if track["chosen"]]
        choices = [{"follow": track["key"]} for track in tracks]
        return Listing("Beacons", ("beacon", "frames"), rows, chosen, "followed", choices)
