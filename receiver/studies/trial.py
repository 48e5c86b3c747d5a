"""One Monte Carlo run, through the same emulator, front end and detectors as the live pipeline."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from receiver.detectors.core.registry import make_detector
from receiver.errors import InputError, RunError
from receiver.limits import MAX_FRAME_SYMBOLS, check_range
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.link.shape import Link
from receiver.metrics.sent import transmitted_index
from receiver.signals.cdma.emulator.channel import Channel
from receiver.signals.cdma.emulator.emulation import CdmaEmulation
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.signal import Cdma
from receiver.signals.front_end import FrontEnd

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
    if scenario.bursts:
        raise InputError(
            "a study follows one unbroken run, so it cannot have bursts; use `receive` or `live`"
        )
    if scenario.apart:
        raise InputError("users who are apart share no vectors to simulate; use `receive`, `live` or `sweep`")
    signal = Cdma()
    emulation = signal.emulator(scenario, seed)
    assert isinstance(emulation, CdmaEmulation)
    front_end, channel = signal.front_end(emulation.info), emulation.emulator.channel
    assert isinstance(front_end, FrontEnd)
    link, length = front_end.link, symbols + emulation.overhang
    if scenario.impaired:
        length = max(symbols, scenario.training_symbols) + _RUN_OUT + scenario.delay_span
    samples, sent = emulation.emit(length)
    assert isinstance(sent, np.ndarray)
    runs = front_end.push(0, samples)
    if emulation.info.chip_aligned:
        return Run(link, runs[0].vectors, runs[0].known, sent[:symbols], channel)
    with suppress(RunError):
        runs += front_end.finish()
    vectors = np.zeros((symbols, link.vector_length), np.complex64)
    known = np.zeros((symbols, link.users), np.complex128)
    start, slope = emulation.symbol_line() or (0, 0)
    for run in runs:
        first = transmitted_index(run.first, start + slope * run.sample, scenario.frame_symbols)
        rows = first + np.arange(len(run.vectors))
        kept = (rows >= 0) & (rows < symbols)
        vectors[rows[kept]], known[rows[kept]] = run.vectors[kept], run.known[kept]
    return Run(link, vectors, known, sent[:symbols], channel)


def bit_errors(run: Run, name: str, **settings: Any) -> np.ndarray:
    """(n,) wrong bits in each of a detector's symbols, the known ones included."""
    detector = make_detector(name, run.link, **settings)
    if detector.is_bound:
        detector.reveal(run.channel, 0)
    estimates = detector.process(run.vectors, run.known)
    return count_bit_errors(decide_labels(estimates, run.link.modulation), run.sent)
