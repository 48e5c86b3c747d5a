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


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(2 pi i `turns`) as complex64, outside kernels."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    wave = np.empty(turns.shape, np.complex64)
    wave.real, wave.imag = np.cos(angle), np.sin(angle)
    return wave


def mixed(
    planes: np.ndarray, first: int, cycles: float, mirror: bool = False, phase: float = 0.0
) -> np.ndarray:
    """(2J, n) planes from sample `first` on, mixed down by `cycles` a sample, and conjugated if `mirror`.

    The oscillator has turned by `phase` cycles at sample 0. If nothing changes, `planes` itself is returned.
    """
    if not (cycles or mirror or phase):
        return planes
    step, out, skipped = round(-cycles * _TURN), np.empty_like(planes), int(first) % _TILE
    start = step * (int(first) - skipped) - round(phase * _TURN)
    _mix(planes, skipped, u64(start % _TURN), u64(step % _TURN), f32(-1 if mirror else 1), out)
    return out


@inlined
def _phasor_at(phase: np.uint64) -> tuple[np.float32, np.float32]:
    return phasor(f32(np.int32(phase >> u64(32))) * f32(2.0**-32))


@kernel
def _mix(
    planes: np.ndarray, skipped: int, phase: np.uint64, step: np.uint64, sign: np.float32, out: np.ndarray
) -> None:
    """One tile of the wave is made, and turned for each place. Tiles lie at fixed sample numbers."""
    wave = np.empty((4, _TILE), f32)
    for i in range(_TILE):
        wave[2, i], wave[3, i] = _phasor_at(step * u64(i))
    for at in range(-skipped, planes.shape[1], _TILE):
        x, y = _phasor_at(phase + step * u64(at + skipped))
        for i in range(_TILE):
            wave[0, i], wave[1, i] = x * wave[2, i] - y * wave[3, i], x * wave[3, i] + y * wave[2, i]
        start, into = u64(max(at, 0)), u64(max(-at, 0))
        count = u64(min(at + _TILE, planes.shape[1])) - start
        for row in range(0, len(planes), 2):
            for i in range(count):
                real, imaginary = planes[row, start + i], planes[row + 1, start + i]
                out[row, start + i] = real * wave[0, into + i] - imaginary * wave[1, into + i]
                out[row + 1, start + i] = sign * (real * wave[1, into + i] + imaginary * wave[0, into + i])
