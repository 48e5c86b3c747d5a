"""One Monte Carlo run, through the same emulator, front end and detectors as the live pipeline."""

from typing import Any, NamedTuple

import numpy as np

import receiver
from receiver.emulator.channel import Channel
from receiver.emulator.scenario import Scenario
from receiver.emulator.uplink import Emulator
from receiver.frontend.aligned import AlignedFrontEnd
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.link.shape import Link


class Run(NamedTuple):
    """`vectors` is (n, JM), `known` (n, K), and `sent` the wanted user's (n,) labels."""

    link: Link
    vectors: np.ndarray
    known: np.ndarray
    sent: np.ndarray
    channel: Channel


def simulate(scenario: Scenario, seed: int, symbols: int) -> Run:
    """The first `symbols` vectors of the stream with this seed."""
    emulator = Emulator(scenario, seed)
    link = emulator.link
    samples, sent = emulator.emit(symbols + (link.window - 1) // link.gain)
    (batch,) = AlignedFrontEnd(emulator.description, link.antennas).push(0, samples)
    return Run(link, batch.vectors, batch.known, sent[:symbols], emulator.channel)


def bit_errors(run: Run, name: str, **settings: Any) -> np.ndarray:
    """(n,) wrong bits in each of a detector's symbols, the known ones included."""
    detector = receiver.make_detector(name, run.link, **settings)
    if detector.is_bound:
        detector.reveal(run.channel, 0)
    estimates = detector.process(run.vectors, run.known)
    return count_bit_errors(decide_labels(estimates, run.link.modulation), run.sent)
