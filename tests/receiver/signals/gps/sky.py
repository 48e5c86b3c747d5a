"""A GPS signal written straight from its definition, and the chain that receives it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from receiver import make_detector
from receiver.signals.gps.codes import ca_code
from receiver.signals.gps.front_end import GpsFrontEnd
from receiver.signals.gps.navigation import NavigationMeter
from receiver.signals.gps.tracks import GpsTracks
from receiver.signals.tracks import TrackRun
from receiver.stream import Chunk


@dataclass
class Satellite:
    """Period 0 opens `delay` seconds in, and bit 1 at period `edge`. The sample clock is `clock_ppm` slow."""

    prn: int
    cn0: float = 45.0
    doppler: float = 0.0
    delay: float = 0.3e-3
    sweep: float = 0.0
    clock_ppm: float = 0.0
    edge: int = 7

    @property
    def bits(self):
        bits = np.random.default_rng(self.prn).integers(0, 2, 1 << 14)
        bits[:3] = 0, 1, 0
        return bits

    def signs(self, periods):
        return 1 - 2 * self.bits[(periods - self.edge) // 20 + 1]

    def wave(self, first, count, info):
        """(count, J), scaled for noise of unit power."""
        seconds = np.arange(first, first + count) / info.sample_rate
        since = seconds - self.delay
        cycles = (self.doppler + self.sweep * since / 2) * since
        chips = np.floor(1.023e6 * (since * (1 + 1e-6 * self.clock_ppm) + cycles / 1575.42e6)).astype(int)
        angle = (2 * np.pi * ((cycles + info.if_hz * seconds) % 1)).astype(np.float32)
        data = (ca_code(self.prn)[chips % 1023] * self.signs(chips // 1023)).astype(np.float32)
        phases = np.random.default_rng(self.prn).random(info.channels)
        response = np.sqrt(10 ** (self.cn0 / 10) / info.sample_rate) * np.exp(2j * np.pi * phases)
        wave = np.outer(data * (np.cos(angle) + 1j * np.sin(angle)), response.astype(np.complex64))
        return 2 * wave.real if info.real else wave


def record(info, satellites, seconds, seed=0, first=0):
    """(n, J) complex64: the satellites in white noise."""
    count = round(seconds * info.sample_rate)
    noise = np.random.default_rng([seed, first]).standard_normal((count, 2 * info.channels), np.float32)
    samples = noise.view(np.complex64)
    samples = samples.real.astype(np.complex64) if info.real else samples * np.float32(np.sqrt(0.5))
    for satellite in satellites:
        samples += satellite.wave(first, count, info)
    return samples


def stream(info, satellites, seconds, seed=0):
    """The same as chunks of 20 ms, made as they are needed."""
    first = 0
    for _ in range(round(seconds * 50)):
        chunk = Chunk(first, record(info, satellites, 0.02, seed, first))
        first += len(chunk.samples)
        yield chunk


def despread(info, chunks, prn=None):
    front_end = GpsFrontEnd(info, prn)
    runs = [run for chunk in chunks for run in front_end.push(*chunk)]
    return front_end, runs + front_end.finish()


def track(info, chunks, prn=None):
    """The front end, and every PRN's runs of vectors."""
    front_end, runs = GpsTracks(info, prn), {}
    for item in [item for chunk in chunks for item in front_end.push(*chunk)] + front_end.finish():
        if isinstance(item, TrackRun):
            runs.setdefault(int(item.key), []).append(item.vectors)
    return front_end, runs


class Result(NamedTuple):
    report: dict
    numbers: np.ndarray
    periods: np.ndarray
    weights: np.ndarray


def detect(front_end, runs, name="jio-rls"):
    detector = make_detector(name, front_end.link, lock_guard=False)
    pieces = front_end.vectors_per_symbol
    meter = NavigationMeter(pieces)
    periods = [meter.push(run.first, detector.process(run.vectors, run.known)) for run in runs]
    numbers = [run.first // pieces + np.arange(len(run.vectors) // pieces) for run in runs]
    meter.finish()
    return Result(meter.report(), np.concatenate(numbers), np.concatenate(periods), detector.weights)


def same_up_to_sign(decoded, expected):
    expected = "".join(map(str, expected))
    return decoded in (expected, expected.translate(str.maketrans("01", "10")))
