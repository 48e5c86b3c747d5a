"""A synthetic wideband jammer that can be added to any source."""

import math
from functools import lru_cache

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT, direction, line_steering, steering
from receiver.errors import InputError
from receiver.stream import Chunk, StreamInfo

_BLOCK = 4096
_LEVEL_SAMPLES = 1 << 16
ELEVATION_DEG = 10.0
_MOST_DB = 120.0


class SyntheticJammer:
    """Gaussian noise that fills the sampled band and comes from one direction.

    Its power on each antenna is `power_db` over the input's, averaged over the antennas and over the first
    65,536 samples that are not silent. The waveform depends only on `seed` and the sample index.
    `angle` is in degrees, and drawn from the seed if None. Where the stream gives its geometry and
    frequency it is an azimuth, `elevation` degrees above the horizon; otherwise it is measured from the
    axis of a half-wavelength line.
    """

    def __init__(
        self,
        info: StreamInfo,
        power_db: float,
        seed: int,
        angle: float | None = None,
        elevation: float = ELEVATION_DEG,
    ) -> None:
        if not abs(power_db) <= _MOST_DB:
            raise InputError(f"--jammer-db must be between -{_MOST_DB:g} and {_MOST_DB:g}, not {power_db}")
        if angle is not None and not math.isfinite(angle):
            raise InputError(f"the jammer's angle must be a finite number of degrees, not {angle}")
        self.power_db = float(power_db)
        self._seed = int(seed) % 2**64
        drawn = np.random.default_rng([self._seed, 0]).random()
        if info.geometry is not None and info.centre_hz:
            self.angle = float(360 * drawn if angle is None else angle)
            towards = direction(self.angle, elevation)
            response = steering(info.geometry, SPEED_OF_LIGHT / info.centre_hz, towards)
        else:
            self.angle = float(20 + 140 * drawn if angle is None else angle)
            response = line_steering(info.channels, self.angle)[0]
        self._response = (response / np.sqrt(np.mean(np.abs(response) ** 2))).astype(np.complex64)
        # A real stream shows each direction twice, mirrored: `response` holds on the carrier's side.
        self._side = 0 if not info.real else 1 if info.if_hz / info.sample_rate % 1 <= 0.5 else -1
        self._energy = 0.0
        self._measured = 0

    def add(self, chunk: Chunk) -> Chunk:
        """A new chunk with the jammer in it."""
        samples = np.array(chunk.samples, np.complex64, order="C")
        done = 0
        while done < len(samples):
            block, offset = divmod(chunk.first + done, _BLOCK)
            part = samples[done : done + _BLOCK - offset]
            wave = _waveform(self._seed, block, self._side)[offset : offset + len(part)]
            wave = wave * self._amplitude(part)[:, None]
            # Real products round alike wherever a chunk is cut; vectorised complex ones need not.
            real, imaginary = wave.astype(np.float32).T[:, :, None]
            part.real += real * self._response.real - imaginary * self._response.imag
            if not self._side:
                part.imag += real * self._response.imag + imaginary * self._response.real
            done += len(part)
        return Chunk(chunk.first, samples)

    def _amplitude(self, samples: np.ndarray) -> np.ndarray:
        """(n,), from the input's power up to each sample, so that no chunk has to be held back."""
        if self._measured >= _LEVEL_SAMPLES:
            level = np.full(len(samples), self._energy / self._measured)
        else:
            power = 2 * np.mean(samples.view(np.float32).astype(np.float64) ** 2, axis=1)
            counts = np.isfinite(power) & (power > 0)
            counts &= self._measured + np.cumsum(counts) <= _LEVEL_SAMPLES
            measured = self._measured + np.cumsum(counts)
            energy = np.cumsum(np.append(self._energy, np.where(counts, power, 0)))[1:]
            self._energy, self._measured = float(energy[-1]), int(measured[-1])
            level = energy / np.maximum(measured, 1)
        return np.sqrt(level * 10 ** (self.power_db / 10))


@lru_cache(maxsize=2)
def _waveform(seed: int, block: int, side: int) -> np.ndarray:
    """(_BLOCK, 2): real and imaginary parts. Overlapping sine windows keep the spectrum to its side."""
    window = np.sin(np.pi * (np.arange(2 * _BLOCK) + 0.5) / (2 * _BLOCK))
    wave = (window * _burst(seed, block, side))[_BLOCK:] + (window * _burst(seed, block + 1, side))[:_BLOCK]
    return wave.view(np.float64).reshape(-1, 2)


@lru_cache(maxsize=2)
def _burst(seed: int, block: int, side: int) -> np.ndarray:
    """Two blocks of noise: of unit power, or with a `side` one-sided with a real part of unit power."""
    noise = np.random.default_rng([seed, 1, block]).standard_normal(4 * _BLOCK).view(np.complex128)
    if not side:
        return noise / math.sqrt(2)
    noise[side * np.fft.fftfreq(len(noise)) <= 0] = 0
    return np.fft.ifft(noise, norm="ortho") * math.sqrt(2)
