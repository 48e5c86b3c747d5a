"""One Monte Carlo run, through the same emulator, front end and detectors as the live pipeline."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from receiver.detectors.registry import make_detector
from receiver.emulator.channel import Channel
from receiver.emulator.scenario import Scenario
from receiver.emulator.uplink import Emulator
from receiver.errors import RunError
from receiver.frontend.aligned import AlignedFrontEnd
from receiver.limits import MAX_FRAME_SYMBOLS, check_range
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.link.shape import Link
from receiver.recordings.base import StreamInfo

# Symbols sent past the end of a run, so that the synchroniser's filters are full up to its last one.
_RUN_OUT = 64


class Run(NamedTuple):
    """`vectors` is (n, JM), `known` (n, K), and `sent` the wanted user's (n,) labels."""

    link: Link
    vectors: np.ndarray
    known: np.ndarray
    sent: np.ndarray
    channel: Channel


def simulate(scenario: Scenario, seed: int, symbols: int) -> Run:
    """The first `symbols` vectors of the stream with this seed.

    An impaired stream must be found and followed first. A symbol that is missed has a zero vector.
    """
    check_range("symbols", symbols, MAX_FRAME_SYMBOLS)
    emulator = Emulator(scenario, seed)
    if scenario.impaired:
        return _simulate_radio(emulator, symbols)
    link = emulator.link
    samples, sent = emulator.emit(symbols + (link.window - 1) // link.gain)
    (batch,) = AlignedFrontEnd(emulator.description, link.antennas).push(0, samples)
    return Run(link, batch.vectors, batch.known, sent[:symbols], emulator.channel)


def _simulate_radio(emulator: Emulator, symbols: int) -> Run:
    from receiver.emulator.impairments import Impairments
    from receiver.frontend.sync import SynchronisingFrontEnd

    scenario = emulator.scenario
    radio = Impairments(scenario, emulator.seed)
    front_end = SynchronisingFrontEnd(emulator.description, StreamInfo(radio.sample_rate, scenario.antennas))
    chips, sent = emulator.emit(max(symbols, scenario.training_symbols) + _RUN_OUT + scenario.delay_span)
    batches = front_end.push(0, radio.push(chips))
    with suppress(RunError):
        batches += front_end.finish()
    link = front_end.link
    vectors = np.zeros((symbols, link.vector_length), np.complex64)
    known = np.zeros((symbols, link.users), np.complex128)
    for batch in batches:
        # The front end counts from the first frame that it finds, which need not be the first sent.
        frames_missed = round((radio.symbol_at(batch.sample) - batch.first) / scenario.frame_symbols)
        rows = batch.first + frames_missed * scenario.frame_symbols + np.arange(len(batch.vectors))
        kept = (rows >= 0) & (rows < symbols)
        vectors[rows[kept]], known[rows[kept]] = batch.vectors[kept], batch.known[kept]
    return Run(link, vectors, known, sent[:symbols], emulator.channel)


def bit_errors(run: Run, name: str, **settings: Any) -> np.ndarray:
    """(n,) wrong bits in each of a detector's symbols, the known ones included."""
    detector = make_detector(name, run.link, **settings)
    if detector.is_bound:
        detector.reveal(run.channel, 0)
    estimates = detector.process(run.vectors, run.known)
    return count_bit_errors(decide_labels(estimates, run.link.modulation), run.sent)
