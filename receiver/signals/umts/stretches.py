"""Cuts the stream into overlapping stretches of 100 ms, matched-filtered at two samples a chip."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from receiver.cancelling.residual import HOP, MARGIN, holes_in
from receiver.dsp.resampling import Pulse
from receiver.dsp.tuner import Tuner
from receiver.signals.umts.standard import CHIP_RATE, FRAME_CHIPS, ROLLOFF
from receiver.stream import StreamInfo

# In chips. A slot belongs to the stretch in whose `STEP` it begins, and the rest gives it whole neighbours.
STEP, LEAD = 10 * FRAME_CHIPS, 5 * MARGIN
CHIPS = STEP + 2 * HOP + 2 * MARGIN
_PULSE_REACH = 12
# Chips this many times as strong as those within a few slots are an impulse, and are blanked.
_IMPULSE, _IMPULSE_CHIPS, _NEIGHBOURS = 16.0, 32, 9


class Tuning(NamedTuple):
    """Where the carrier is in the source's samples, how fast their clock runs, and whether Q is inverted."""

    carrier_hz: float
    ppm: float = 0.0
    swapped: bool = False


class Stretch(NamedTuple):
    """`samples` is (antennas, 2 * chips) and `present` (chips,). They open at chip `first` of the stream.

    Sample i lies at source sample `origin + step * i`. `whitening` has been applied across the antennas.
    Slots that begin before chip `end` are this stretch's to give.
    """

    first: int
    end: int
    samples: np.ndarray
    present: np.ndarray
    origin: float
    step: float
    whitening: np.ndarray

    def source_sample(self, chip: float) -> float:
        return self.origin + self.step * 2 * (chip - self.first)


class Stretches:
    """Chip 0 lies at source sample `first`. Each stretch must be used before the next is asked for."""

    def __init__(self, info: StreamInfo, tuning: Tuning, first: int) -> None:
        self.info, self.tuning = info, tuning
        self._samples = np.zeros((info.channels, 2 * CHIPS), np.complex64)
        self._present = np.zeros(CHIPS, bool)
        self._first, self._filled, self._next_sample = -LEAD, 2 * LEAD, first
        self._tuner = self._new_tuner(first, first)

    def push(self, first_sample: int, samples: np.ndarray) -> Iterator[Stretch]:
        if first_sample > self._next_sample:
            self._tuner.finish()
            yield from self._drain()
            position, step = self._tuner.position(self._tuner.taken), self._tuner.step
            skipped = max(0, math.ceil((first_sample - position) / step))
            self._tuner = self._new_tuner(first_sample, position + skipped * step)
            self._filled += skipped
        self._next_sample = first_sample + len(samples)
        self._tuner.push(samples)
        yield from self._drain()

    def finish(self) -> Iterator[Stretch]:
        self._tuner.finish()
        yield from self._drain()
        blocks = -(-(self._filled // 2 - MARGIN) // HOP)
        if self._present.any():
            yield self._stretch(min(max(blocks, 2) * HOP + 2 * MARGIN, CHIPS), self._filled // 2)

    def trim(self, ppm: float) -> None:
        """The source's clock has turned out to run faster by so much."""
        self.tuning = self.tuning._replace(ppm=self.tuning.ppm + ppm)
        self._tuner.change_step(self._tuner.step * (1 + ppm * 1e-6))

    def _new_tuner(self, first: int, origin: float) -> Tuner:
        pulse = Pulse("rrc", self.info.sample_rate / CHIP_RATE, ROLLOFF, _PULSE_REACH)
        rate = 2 * CHIP_RATE / (1 + self.tuning.ppm * 1e-6)
        return Tuner(self.info, rate, self.tuning.carrier_hz, first, pulse, origin)

    def _drain(self) -> Iterator[Stretch]:
        while self._filled >= 2 * CHIPS or self._tuner.ready:
            if self._filled < 2 * CHIPS:
                fresh = self._tuner.read(2 * CHIPS - self._filled)
                start, self._filled = self._filled, self._filled + fresh.shape[1]
                self._samples[:, start : self._filled] = fresh.conj() if self.tuning.swapped else fresh
                self._present[start // 2 : self._filled // 2] = True
            elif not self._present.any():
                skipped = (self._filled - 2 * CHIPS) // (2 * STEP) + 1
                self._first, self._filled = self._first + skipped * STEP, self._filled - 2 * skipped * STEP
            else:
                yield self._stretch(CHIPS, LEAD + STEP)
                self._first, self._filled = self._first + STEP, self._filled - 2 * STEP
                for held, step in ((self._samples.T, 2 * STEP), (self._present, STEP)):
                    held[:-step], held[-step:] = held[step:], 0

    def _stretch(self, chips: int, end: int) -> Stretch:
        samples, present = self._samples[:, : 2 * chips].copy(), self._present[:chips].copy()
        present &= ~_impulses_and_silence(samples, present)
        for start, stop in holes_in(present):
            samples[:, 2 * start : 2 * stop] = 0
        whitening = _whitening(samples[:, ::16][:, present[::8]])
        samples = whitening @ samples if len(samples) > 1 else np.multiply(samples, whitening, out=samples)
        step = self._tuner.step
        origin = self._tuner.position(self._tuner.taken) - step * self._filled
        return Stretch(self._first, self._first + end, samples, present, origin, step, whitening)


def _impulses_and_silence(samples: np.ndarray, present: np.ndarray) -> np.ndarray:
    """(chips,) bool. Some recorders fill what they lost with zeros."""
    parts = samples.view(np.float32).reshape(len(samples), -1, 4 * _IMPULSE_CHIPS)
    powers = np.einsum("jgi,jgi->g", parts, parts)
    heard = present[::_IMPULSE_CHIPS]
    filled = np.where(heard, powers, np.median(powers[heard]) if heard.any() else 0)
    spans = np.median(filled[: len(filled) // 8 * 8].reshape(-1, 8), axis=1)
    usual = np.repeat(ndimage.median_filter(spans, 4 * _NEIGHBOURS + 1, mode="mirror"), 8)
    loud = ndimage.binary_dilation(powers > _IMPULSE * usual)
    return np.repeat(loud | (powers <= 1e-4 * np.median(usual)), _IMPULSE_CHIPS)


def _whitening(samples: np.ndarray) -> np.ndarray:
    """(antennas, antennas) complex64 that gives unit power in every direction, so that no jammer leads."""
    wide = samples.astype(np.complex128)
    powers, directions = np.linalg.eigh(wide @ wide.conj().T / max(wide.shape[1], 1))
    powers = np.maximum(powers, 1e-6 * powers.max()) if powers.max() > 0 else np.ones_like(powers)
    return (directions / np.sqrt(powers) @ directions.conj().T).astype(np.complex64)
