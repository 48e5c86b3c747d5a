"""The emulator and the detectors as jobs."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

from apps.bench.timing import Job
from receiver.detectors.core.registry import make_detector
from receiver.signals.cdma.aligned import AlignedFrontEnd
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.signals.front_end import Vectors

SEED = 1
# N = 16, J = 3 and K = 8, so JM = 72, at the 3G chip rate.
CELL = Scenario(gain=16, antennas=3, users=8, delay_span=9, chip_rate=3.84e6)


def with_length(vector_length: int) -> Scenario:
    """`CELL` with as many antennas as give this JM."""
    return CELL.changed({"antennas": vector_length // (CELL.gain + CELL.delay_span - 1)})


def vector_stream(emulator: Emulator, symbols: int) -> Iterator[Vectors]:
    front_end = AlignedFrontEnd(emulator.description, emulator.link.antennas)
    while True:
        first = emulator.symbol * emulator.link.gain
        yield from front_end.push(first, emulator.emit(symbols).samples)


def detecting(name: str, scenario: Scenario, symbols: int | None = None, **settings: Any) -> Job:
    """One detector on an unbroken stream. A piece is a frame unless told, so training has its due share."""
    emulator = Emulator(scenario, SEED)
    detector = make_detector(name, emulator.link, **settings)
    if detector.is_bound:
        detector.reveal(emulator.channel, 0)

    def detect() -> int:
        return len(detector.process(batch.vectors, batch.known))

    for batch in vector_stream(emulator, symbols or scenario.frame_symbols):  # noqa: B007
        yield detect


def emitting(scenario: Scenario, symbols: int = 1024) -> Job:
    emulator = Emulator(scenario, SEED)
    return repeat(lambda: len(emulator.emit(symbols).sent))
