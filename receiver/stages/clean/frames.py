"""The short-time Fourier transform that every step shares.

Frames overlap by half, under one Kaiser-Bessel-derived window w before the FFT and after its inverse.
Since w[n]^2 + w[n + N/2]^2 = 1, frames that are left alone add up to the input again.
"""

from functools import cache

import numpy as np
from scipy import fft, special

from receiver.stages.clean import kernels

# Sets the window's sidelobes. A larger value confines a strong tone to fewer bins, and a weak one to more.
# Long frames have bins to spare, and take the second value.
_KAISER_BETA, _LONG_BETA, _LONG = 6.5, 11.0, 1024
# Samples are silent where this many in a row are zero on every antenna.
SILENCE = 32


@cache
def window(points: int, real: bool) -> np.ndarray:
    """A factor for each float of a frame."""
    beta = _LONG_BETA if points >= _LONG else _KAISER_BETA
    kaiser = special.i0(beta * np.sqrt(1 - np.linspace(-1, 1, points // 2 + 1) ** 2))
    rise = np.sqrt(np.cumsum(kaiser)[:-1] / kaiser.sum())
    return np.repeat(np.concatenate([rise, rise[::-1]]), 1 if real else 2).astype(np.float32)


def analyse(samples: np.ndarray, margin: int, points: int) -> np.ndarray:
    """(J, frames, bins) complex64: the frames that touch (J, n) `samples` inside a `margin` at either end.

    Real samples give the bins from 0 Hz to half the sample rate. White noise has `points` / 2 times its
    power in each bin.
    """
    real = not np.iscomplexobj(samples)
    count = 2 * (samples.shape[1] - 2 * margin) // points + 1
    frames = np.empty((len(samples), count, points), samples.dtype)
    first = (margin - points // 2) * (1 if real else 2)
    kernels.cut_frames(samples.view(np.float32), first, window(points, real), frames.view(np.float32))
    return fft.rfft(frames) if real else fft.fft(frames, overwrite_x=True)


def synthesise(spectra: np.ndarray, points: int) -> np.ndarray:
    """The inverse of `analyse`, without the margins. It destroys `spectra`."""
    real = spectra.shape[2] != points
    frames = fft.irfft(spectra, points) if real else fft.ifft(spectra, overwrite_x=True)
    samples = np.empty((len(frames), (frames.shape[1] - 1) * points // 2), frames.dtype)
    kernels.add_frames(frames.view(np.float32), window(points, real), samples.view(np.float32))
    return samples


def frequencies(points: int, sample_rate: float, real: bool) -> np.ndarray:
    """Each bin's centre in Hz."""
    return (fft.rfftfreq if real else fft.fftfreq)(points, 1 / sample_rate)


def envelope(samples: np.ndarray, length: int = SILENCE) -> np.ndarray:
    """(n / length,) float32: the mean power of each run of `length` samples, over all antennas."""
    power = np.empty(samples.shape[1] // length, np.float32)
    kernels.sum_runs(samples.view(np.float32), 1 / (length * len(samples)), power)
    return power


def mean_power(samples: np.ndarray) -> float:
    return float(envelope(samples, samples.shape[1])[0])


class Margins:
    """Gives each block a `margin` of its neighbours on either side, which delays it by `margin` samples."""

    def __init__(self, margin: int) -> None:
        self.margin = margin
        self.tail: np.ndarray | None = None

    def around(self, block: np.ndarray) -> np.ndarray:
        """(J, n + 2 margin) from the next (J, n) samples."""
        samples = np.empty((len(block), 2 * self.margin + block.shape[1]), block.dtype)
        samples[:, 2 * self.margin :] = block
        return self.fill(samples)

    def fill(self, samples: np.ndarray) -> np.ndarray:
        """The same in place, for a block that already lies at the end of (J, n + 2 margin) `samples`."""
        samples[:, : 2 * self.margin] = 0 if self.tail is None else self.tail
        self.tail = samples[:, -2 * self.margin :]  # No step changes the samples that it is given.
        return samples

    def delayed(self, block: np.ndarray) -> np.ndarray:
        """`inside(around(block))`, with less copying."""
        if self.tail is None or block.shape[1] < 2 * self.margin:
            return self.inside(self.around(block))
        output = np.concatenate((self.tail[:, self.margin :], block[:, : -self.margin]), axis=1)
        self.tail = block[:, -2 * self.margin :]
        return output

    def inside(self, samples: np.ndarray) -> np.ndarray:
        return samples[:, self.margin : -self.margin]

    def keep_silence(self, output: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Zero `output` where `samples` were silent, lest a later step take a filter's tail for noise."""
        if not samples[0, self.margin : -self.margin : SILENCE].all():
            output *= np.repeat(envelope(np.ascontiguousarray(self.inside(samples))) > 0, SILENCE)
        return output

    def forget(self) -> None:
        self.tail = None
