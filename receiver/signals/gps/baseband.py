"""Any GPS stream, real or complex, as complex samples at zero IF and about 4 MS/s or less."""

import cmath
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft

from receiver.dsp.buffers import Blocks
from receiver.dsp.faults import zero_bad
from receiver.dsp.resampling import to_planes
from receiver.errors import InputError
from receiver.signals.gps.codes import CARRIER_HZ, PERIOD_SECONDS
from receiver.stream import StreamInfo

LOWEST_RATE = 1.0e6
HIGHEST_RATE = 250e6
_WANTED_RATE = 4.0e6
_EDGE_HZ = 100e3
# Two IFs that differ by less than a cheap crystal could make them are meant as the same.
_SAME_IF_HZ = 200e3
_GUARD_SHARE = 32
_UNFILTERED_BLOCK = 1 << 14
# Samples laid side by side, so that NumPy's inner loops are long.
_LANES = 256


def carrier_in(info: StreamInfo) -> float:
    """Where L1 lies in the samples, in Hz. A stated centre frequency moves it, if it stays in the band."""
    if info.centre_hz is None:
        return info.if_hz
    shift = CARRIER_HZ - info.centre_hz
    # An IF of about the shift's size, on either side, was given to allow for it.
    allowed_for = info.if_hz and abs(abs(info.if_hz) - abs(shift)) < min(abs(shift) / 2, _SAME_IF_HZ)
    return info.if_hz if allowed_for or not abs(shift) < info.sample_rate / 2 else info.if_hz + shift


class Stretch:
    """Baseband samples `first` to `end`, which all channels share: (n, J) `values`, and their planes."""

    def __init__(self, values: np.ndarray, first: int) -> None:
        self.values, self.first, self.end = values, first, first + len(values)

    @cached_property
    def planes(self) -> np.ndarray:
        return to_planes(self.values)

    def covering(self, start: float, stop: float) -> tuple[np.ndarray, int]:
        """What is held from `start` to `stop`, and the number of its first sample."""
        first = max(math.floor(start), self.first)
        return self.values[first - self.first : max(math.ceil(stop) - self.first, 0)], first


class Baseband:
    """An overlap-save filter that mixes down, decimates, and removes DC and a real stream's image.

    Complex samples that need no decimation need no filter either: each block only loses its mean.
    For those, and for real samples, this measures faster than `receiver.dsp.tuner`.

    It serves one unbroken run of samples. Output sample m lies at source sample `origin + m * step`, and
    the mixer's phase counts from source sample 0, so that the carrier's phase carries over a gap.
    """

    def __init__(self, info: StreamInfo, origin: int = 0) -> None:
        _check(info)
        size = 1 << math.ceil(math.log2(info.sample_rate * PERIOD_SECONDS))
        wanted = math.ceil(size * _WANTED_RATE / info.sample_rate / _GUARD_SHARE)
        self._kept = min(size, _GUARD_SHARE * fft.next_fast_len(wanted))
        filtered = info.real or self._kept < size
        if not filtered:
            size = self._kept = _UNFILTERED_BLOCK
        self.source_rate = float(info.sample_rate)
        self._carrier = float(info.if_hz / info.sample_rate % 1)
        self._real = bool(info.real)
        self._guard = guard = size // _GUARD_SHARE if filtered else 0
        self._blocks = Blocks(size, info.channels, origin - guard, 2 * guard, self._real)
        self._blocks.filled = guard
        self.bad_samples = 0
        self.origin = origin
        self.step = size / self._kept
        self.rate = self.source_rate / self.step

    def seconds(self, position: Any) -> Any:
        """The stream's time at an output sample."""
        return (self.origin + position * self.step) / self.source_rate

    def push(self, samples: np.ndarray) -> list[np.ndarray]:
        """Take (n, J) source samples; return the (m, J) complex64 blocks that they complete."""
        return [self._filter(block) for block in self._blocks.push(samples.real if self._real else samples)]

    def flush(self) -> list[np.ndarray]:
        """The output up to the last sample pushed."""
        outputs = []
        while (left := self._blocks.filled - self._guard) > 0:
            outputs.append(self._filter(self._blocks.block)[: math.ceil(left / self.step)])
            self._blocks.advance()
        return outputs

    def _filter(self, block: np.ndarray) -> np.ndarray:
        start, filled = self._blocks.start, self._blocks.filled
        self.bad_samples += zero_bad(block)
        # Padding with the mean keeps a DC offset from becoming a step.
        if (first := max(self.origin - start, 0)) or filled < len(block):
            block[:first] = block[filled:] = block[first:filled].mean(0, float if self._real else complex)
        turn = np.complex64(cmath.exp(-2j * math.pi * (self._carrier * start % 1)))
        return (self._decimated if self._guard else self._centred)(block, turn)

    def _decimated(self, block: np.ndarray, turn: np.complex64) -> np.ndarray:
        bins, gains, mixer = _design(len(block), self._kept, self.source_rate, self._carrier, self._real)
        spectrum = (fft.rfft if self._real else fft.fft)(block, axis=0)[bins]
        if self._real and self._carrier > 0.5:
            spectrum = spectrum.conj()
        spectrum *= gains[:, None]
        trim = self._kept // _GUARD_SHARE
        return fft.ifft(spectrum, axis=0, overwrite_x=True)[trim:-trim] * (turn * mixer[trim:-trim, None])

    def _centred(self, block: np.ndarray, turn: np.complex64) -> np.ndarray:
        size, antennas = block.shape
        rows = block.view(np.float32).reshape(size // _LANES, -1)
        sums = rows.sum(axis=0)
        lanes = sums.view(np.complex64).reshape(_LANES, antennas)
        lanes[:] = lanes.sum(axis=0, dtype=np.complex128) / size
        output = (rows - sums).view(np.complex64).reshape(size, antennas)
        if self._carrier:
            output *= turn * _mixer(size, antennas, self._carrier)
        return output


@lru_cache(maxsize=4)
def _mixer(size: int, antennas: int, carrier: float) -> np.ndarray:
    wave = np.exp(-2j * np.pi * carrier * np.arange(size)).astype(np.complex64)
    return np.repeat(wave[:, None], antennas, axis=1)


@lru_cache(maxsize=4)
def _design(size: int, kept: int, rate: float, carrier: float, real: bool) -> tuple[np.ndarray, ...]:
    """The input bins to keep, their gains, and the mixer for the part of the IF that is under one bin."""
    centre = round(carrier * size)
    offsets = np.rint(fft.fftfreq(kept) * kept).astype(int)
    bins = (centre + offsets) % size
    room = kept / 2 - np.abs(offsets)
    if real:
        bins = bins if carrier <= 0.5 else (size - bins) % size
        room = np.minimum(room, np.minimum(bins, size // 2 - bins))
        bins = np.minimum(bins, size // 2)
    gains = np.sin(np.pi / 2 * np.clip(room * rate / size / _EDGE_HZ, 0, 1)) ** 2 * (bins != 0)
    mixer = np.exp(-2j * np.pi * (carrier * size - centre) * np.arange(kept) / kept)
    return bins, (gains * kept / size).astype(np.float32), mixer.astype(np.complex64)


def _check(info: StreamInfo) -> None:
    lowest = LOWEST_RATE * (2 if info.real else 1)
    if not lowest <= info.sample_rate <= HIGHEST_RATE:
        raise InputError(
            f"GPS L1 C/A needs {lowest / 1e6:g} to {HIGHEST_RATE / 1e6:g} million samples a second, not "
            f"{info.sample_rate:g} a second; check --sample-rate"
        )
    if not math.isfinite(info.if_hz):
        raise InputError(f"--if-hz must be a finite frequency, not {info.if_hz}")
    half = info.sample_rate / 2
    if info.real and not _EDGE_HZ <= info.if_hz % half <= half - _EDGE_HZ:
        raise InputError(
            f"real samples need the carrier at least {_EDGE_HZ / 1e3:g} kHz from zero and from half the "
            f"sample rate, not at {info.if_hz:g} Hz; give --if-hz"
        )
