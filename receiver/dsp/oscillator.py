"""A numerically controlled oscillator, for compiled loops."""

import numpy as np

from receiver.kernels.compiling import inlined

f32, u64 = np.float32, np.uint64


@inlined
def phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine of 2 pi `turns`, for turns within +-0.5, to single precision.

    Taylor series of the half angle: unlike a call to the maths library, they vectorise.
    """
    x = f32(np.pi) * turns
    q = x * x
    sine = f32(-1 / 5040) + q * (f32(1 / 362880) + q * f32(-1 / 39916800))
    sine = x * (f32(1) + q * (f32(-1 / 6) + q * (f32(1 / 120) + q * sine)))
    cosine = f32(1 / 40320) + q * (f32(-1 / 3628800) + q * f32(1 / 479001600))
    cosine = f32(1) + q * (f32(-1 / 2) + q * (f32(1 / 24) + q * (f32(-1 / 720) + q * cosine)))
    return cosine * cosine - sine * sine, f32(2) * sine * cosine


@inlined
def wrapped_phasor(turns: float) -> tuple[np.float32, np.float32]:
    """`phasor` of any number of turns."""
    return phasor(f32(turns - np.rint(turns)))
