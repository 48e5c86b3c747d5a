"""What stands before the detector when the signal is real: files and synchronisation."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from apps.bench.figures import RATE, Figure, Target
from apps.bench.timing import Effort, Job, race
from apps.bench.workloads import SEED
from receiver.chain.config import RunConfig
from receiver.chain.feeds import EmulatorFeed
from receiver.errors import RunError
from receiver.recordings.opening import open_recording
from receiver.recordings.options import SourceOptions
from receiver.signals.cdma.emulator.emulation import CdmaEmulation
from receiver.signals.cdma.emulator.presets import PRESETS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.signal import Cdma
from receiver.signals.cdma.sync import SynchronisingFrontEnd
from receiver.signals.front_end import FrontEnd
from receiver.stream import Chunk

_CHANNELS = 4
_FILE_SAMPLES, _READ_SAMPLES = 1 << 22, 1 << 16
_RADIO = Scenario(
    antennas=_CHANNELS,
    chip_rate=1e6,
    samples_per_chip=2,
    pulse="rrc",
    carrier_offset=0.01,
    clock_ppm=20,
    start_delay=100.3,
)
_BURST_PERIODS = 2100
_MOST_CHUNKS_TO_LOCK = 200


def files(effort: Effort) -> Iterator[Figure]:
    """Time to read a 4-channel ci16 file of 67 MB from the page cache into complex64, opening included."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "noise.ci16"
        np.random.default_rng(SEED).integers(-2048, 2048, 2 * _CHANNELS * _FILE_SAMPLES, np.int16).tofile(
            path
        )
        readers = {"fromfile": read_with_numpy, "reader": read_in_chunks}
        rates = race({name: repeat(partial(read, path)) for name, read in readers.items()}, effort)
    times = {name: [1e3 * _FILE_SAMPLES / rate for rate in rates[name]] for name in rates}
    plain = Figure("fromfile", "numpy.fromfile and conversion", "ms", times["fromfile"])
    yield plain
    label = f"our reader, {_READ_SAMPLES:,} samples at a time"
    yield Figure("reader", label, "ms", times["reader"], Target(must=2, at_most=True)).against(plain)


def front_ends(effort: Effort) -> Iterator[Figure]:
    """Front ends alone on one core, in lock, on 4 antennas unless stated."""
    feed = EmulatorFeed(RunConfig(_RADIO, SEED, paced=False))
    assert feed.info.description is not None
    radio = (portion.chunk for portion in iter(feed.read, None))
    jobs = {
        "sync": following(SynchronisingFrontEnd(feed.info.description, feed.info), radio),
    }
    bursts = CdmaEmulation(Scenario.parse(PRESETS["bursts"].scenario), SEED)
    jobs["bursts"] = receiving(bursts)
    rates = race(jobs, effort._replace(slice_seconds=2 * effort.slice_seconds))
    yield Figure(
        "sync",
        "synchronising, 1 Mchip/s",
        "x real time",
        [rate / feed.info.sample_rate for rate in rates["sync"]],
        Target(aim=1),
        "2 samples a chip, carrier 1 % and clock 20 ppm off",
    )
    note = "the preset `bursts`, on 3 antennas, in symbol periods with or without a burst"
    yield Figure("bursts", "finding and extracting bursts", RATE, rates["bursts"], note=note)


def read_with_numpy(path: Path) -> int:
    return len(np.fromfile(path, "<i2").astype(np.float32).view(np.complex64).reshape(-1, _CHANNELS))


def read_in_chunks(path: Path) -> int:
    options = SourceOptions(format="ci16", sample_rate=1e6, channels=_CHANNELS)
    with closing(open_recording([str(path)], options)) as source:
        return sum(len(chunk.samples) for chunk in iter(partial(source.read, _READ_SAMPLES), None))


def receiving(emulation: CdmaEmulation) -> Job:
    """Counts symbol periods of a burst link."""
    front_end, position = Cdma().front_end(emulation.info), 0

    def push(chunk: Chunk) -> int:
        front_end.push(*chunk)
        return _BURST_PERIODS

    while True:
        samples = emulation.emit(_BURST_PERIODS)[0]
        yield partial(push, Chunk(position, samples))
        position += len(samples)


def following(front_end: FrontEnd, chunks: Iterator[Chunk]) -> Job:
    """Counts samples. The search for the signal is not timed, and only a locked front end is."""

    def push(chunk: Chunk) -> int:
        front_end.push(*chunk)
        return len(chunk.samples)

    for _ in range(_MOST_CHUNKS_TO_LOCK):
        if front_end.push(*next(chunks)) and front_end.status()["locked"]:
            break
    while front_end.status()["locked"]:
        yield partial(push, next(chunks))
    raise RunError(f"{type(front_end).__name__} is not locked to the signal")
