"""Random numbers that are a function of a key and a counter.

Any part of the stream can be made without making what came before, and the loops vectorise.
"""

import numpy as np

from receiver.dsp.oscillator import f32, phasor, u64
from receiver.dsp.oscillator import wrapped_phasor as wrapped_phasor
from receiver.kernels.compiling import inlined, kernel


@inlined
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator seeded with `key`."""
    z = key + u64(counter) * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@inlined
def _log(x: np.float32) -> np.float32:
    """Natural logarithm of a positive number, as 2^exponent times a mantissa near 1."""
    pattern = f32(x).view(np.int32)
    exponent = np.int32(np.int32(pattern - 0x3F3504F3) >> 23)
    mantissa = np.int32(pattern - (exponent << 23)).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return s * series + f32(exponent) * f32(np.log(2.0))


@kernel
def fill_gaussian(key: np.uint64, first: int, power: float, real: np.ndarray, imaginary: np.ndarray) -> None:
    """Circular complex Gaussian numbers `first`, `first` + 1, ... by the Box-Muller transform.

    40 bits set the radius, so the tail is right out to 7.5 deviations; 24 bits set the angle.
    """
    scale = f32(np.sqrt(power))
    for i in range(len(real)):
        bits = random_bits(key, first + i)
        coarse, fine = np.int32(bits >> u64(40)), np.int32((bits >> u64(24)) & u64(0xFFFF))
        real[i] = f32(coarse) * f32(2.0**-24) + (f32(fine) + f32(0.5)) * f32(2.0**-40)
        imaginary[i] = f32(np.int32(bits & u64(0xFFFFFF))) * f32(2.0**-24) - f32(0.5)
    for i in range(len(real)):
        radius = scale * np.sqrt(np.abs(_log(real[i])))
        cosine, sine = phasor(imaginary[i])
        real[i], imaginary[i] = radius * cosine, radius * sine
