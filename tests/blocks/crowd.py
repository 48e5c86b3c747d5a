"""A signal with many tracks that come and go. Its front end makes up the vectors, so tests can too."""

import zlib

import numpy as np

from receiver import Link, Signal
from receiver.settings import Settings, setting
from receiver.signals.emulation import Emulation, Labels
from receiver.signals.front_end import Vectors
from receiver.signals.meter import Meter, Packet
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackFrontEnd, TrackRun, TrackStart
from receiver.stream import StreamInfo

CROWD = f"{__file__}:Crowd"
FRAME, TRAINING, STRANGER = 100, 40, 3


def link_of(number):
    return Link(np.random.default_rng(number).choice([-1, 1], 4 + 4 * (number % 3)), modulation="bpsk")


def is_on(number, frame):
    """Transmitter 0 is always on. The others are on for 30 frames in 40, each from a time of its own."""
    return number == 0 or (frame - 7 * number) % 40 < 30


def frame_of(number, frame):
    """Vectors, known symbols and labels."""
    random, code = np.random.default_rng([number, frame]), link_of(number).codes[0]
    sent = random.choice([-1, 1], (FRAME, 2))
    noise = random.standard_normal((FRAME, 2 * len(code))).view(complex)
    vectors = sent @ [code, 2 * np.roll(code, 1) * np.exp(1j * np.arange(len(code)))] + 0.45 * noise
    return vectors.astype(np.complex64), sent[:, :1] * (np.arange(FRAME) < TRAINING)[:, None], sent[:, 0] < 0


def start_of(number, frame):
    return frame * FRAME + 0.25 + number


class CrowdSettings(Settings):
    transmitters: int = setting(5, "How many there are")
    choose: int | None = setting(None, "The one to choose", live=True)


class CrowdFrontEnd(TrackFrontEnd):
    link, symbol_rate, frame_vectors, training_vectors = link_of(2), 1e4, FRAME, TRAINING

    def __init__(self, settings):
        self.settings, self.frame, self.began = settings, 0, {}

    def retune(self, settings):
        self.settings = settings

    def push(self, first_sample, samples):
        items = [TrackChoice(str(self.settings.choose))]
        while (self.frame + 2) * FRAME <= first_sample + len(samples):
            for number in range(self.settings.transmitters):
                key = str(number)
                if is_on(number, self.frame):
                    if key not in self.began:
                        self.began[key] = self.frame
                        items.append(TrackStart(key, {"number": np.int64(number)}, link_of(number)))
                    first, sample = (self.frame - self.began[key]) * FRAME, start_of(number, self.frame)
                    run = Vectors(first, sample, *frame_of(number, self.frame)[:2])
                    items.append(TrackRun(key, run, {"frame": self.frame}))
                elif self.began.pop(key, None) is not None:
                    items.append(TrackEnd(key))
            self.frame += 1
        return items


class CrowdMeter(Meter):
    """Gives a packet for each frame, and reports a checksum of all its estimates."""

    def __init__(self, setup, number):
        super().__init__(setup)
        self.number, self.checksum, self.packets = number, 0, 0

    def add(self, estimates):
        self.checksum = zlib.crc32(estimates.values.tobytes(), self.checksum)
        results = super().add(estimates)
        if estimates.first % FRAME:
            return results
        self.packets += 1
        return results._replace(
            packets=[Packet(estimates.sample, b"%d %d" % (self.number, self.facts["frame"]))]
        )

    def report(self):
        own = {"checksum": self.checksum, "length": self.setup.link.vector_length}
        return {**super().report(), **own, "packets": self.packets, "packets_bad": 0}


class CrowdEmulation(Emulation):
    info, symbol_rate, overhang = StreamInfo(1e4, 1), 1e4, 2 * FRAME

    def __init__(self, scenario, transmitters):
        self.scenario, self.transmitters, self.symbol = scenario, transmitters, 0

    def emit(self, symbols):
        frames = range(-(-self.symbol // FRAME), -(-(self.symbol + symbols) // FRAME))
        self.symbol += symbols
        labels = {
            f"sender {number}": Labels(
                frames[0] * FRAME,
                start_of(number, frames[0]),
                np.concatenate([frame_of(number, frame)[2] for frame in frames]),
            )
            for number in range(self.transmitters if frames else 0)
        }
        return np.zeros((symbols, 1), np.complex64), labels


class Crowd(Signal):
    Scenario = Settings
    Settings = CrowdSettings
    pcap_link_type = 147

    def front_end(self, info):
        return CrowdFrontEnd(self.settings)

    def track_meter(self, setup, facts):
        return CrowdMeter(setup, facts["number"])

    def transmitter(self, key, facts):
        return None if facts["number"] == STRANGER else f"sender {facts['number']}"

    def emulator(self, scenario, seed):
        return CrowdEmulation(scenario, self.settings.transmitters)

    def report_keys(self, report):
        senders = [[track["facts"]["number"], track["packets"]] for track in report.get("tracks", ())]
        return {"senders": senders, "warnings": ["a crowd"]}

    def summary(self, report):
        return [f"{len(report['senders'])} senders"]


def lives_of(number, frames):
    """For each of its appearances in so many frames: vectors, known symbols and labels."""
    on = np.flatnonzero([is_on(number, frame) for frame in range(frames)])
    return [
        [np.concatenate(parts) for parts in zip(*(frame_of(number, frame) for frame in life), strict=True)]
        for life in np.split(on, np.flatnonzero(np.diff(on) > 1) + 1)
    ]
