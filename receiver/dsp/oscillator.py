"""A numerically controlled oscillator, and the mixer that it drives."""

import numpy as np

from receiver.kernels.compiling import inlined, kernel

f32, u64 = np.float32, np.uint64
# The phase is a 64-bit count, which wraps by itself and is exact at any sample number.
_TURN = 1 << 64
_TILE = 256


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


def mixed(
    planes: np.ndarray, first: int, cycles: float, mirror: bool = False, phase: float = 0.0
) -> np.ndarray:
    """(2J, n) planes from sample `first` on, mixed down by `cycles` a sample, and conjugated if `mirror`.

    The oscillator has turned by `phase` cycles at sample 0. If nothing changes, `planes` itself is returned.
    """
    if not (cycles or mirror or phase):
        return planes
    step, out = round(-cycles * _TURN), np.empty_like(planes)
    start = step * int(first) - round(phase * _TURN)
    _mix(planes, u64(start % _TURN), u64(step % _TURN), f32(-1 if mirror else 1), out)
    return out


@kernel
def _mix(planes: np.ndarray, phase: np.uint64, step: np.uint64, sign: np.float32, out: np.ndarray) -> None:
    cosine, sine = np.empty(_TILE, f32), np.empty(_TILE, f32)
    for at in range(0, planes.shape[1], _TILE):
        for i in range(_TILE):
            cosine[i], sine[i] = phasor(f32(np.int32(phase >> u64(32))) * f32(2.0**-32))
            phase += step
        start, count = u64(at), u64(min(_TILE, planes.shape[1] - at))
        for row in range(0, len(planes), 2):
            for i in range(count):
                value = planes[row, start + i] * cosine[i] - planes[row + 1, start + i] * sine[i]
                out[row, start + i] = value
            for i in range(count):
                value = planes[row, start + i] * sine[i] + planes[row + 1, start + i] * cosine[i]
                out[row + 1, start + i] = sign * value
