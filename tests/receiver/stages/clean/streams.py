"""Small streams with a known weak signal in them, and a way to run the stage on them."""

import numpy as np

from receiver.stages.clean.stage import Clean
from receiver.stages.runner import StageRunner
from receiver.stream import Chunk, StreamInfo

RATE = 2.4e6


def noise(seed, *shape):
    pairs = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return pairs.view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def tone(count, hz, db=0.0):
    return 10 ** (db / 20) * np.exp(2j * np.pi * hz / RATE * np.arange(count))


def phases(seed, antennas):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(antennas))


def jammed(antennas=4, jammers=1, count=100_000):
    """Noise of unit power, under noise jammers of 40 dB."""
    samples = noise(0, count, antennas).astype(complex)
    for jammer in range(1, jammers + 1):
        samples += 100 * np.outer(noise(jammer, count), phases(jammer, antennas))
    return samples


def runner_for(samples, info=None, **settings):
    return StageRunner("clean", Clean, info or StreamInfo(RATE, samples.shape[1]), settings)


def clean(samples, info=None, **settings):
    """The output and the report."""
    runner = runner_for(samples, info, **settings)
    chunks = runner.push(Chunk(0, samples.astype(np.complex64))) + runner.drain()
    return np.concatenate([chunk.samples for chunk in chunks]), runner.stage.report()


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples.astype(complex)) ** 2))


def snr_db(output, wanted):
    """Of the known waveform `wanted` in (n,) `output`."""
    fitted = wanted * np.vdot(wanted, output) / np.vdot(wanted, wanted)
    return decibels(fitted) - decibels(output - fitted)
