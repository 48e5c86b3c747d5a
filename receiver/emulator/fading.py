"""Clarke fading as a function of time, measured in cycles of the largest Doppler shift.

Each path is a sum of equal rays from all around. The sum is taken at fixed knots and joined by
cubics, so a gain depends on its time alone: there is no state that could drift.
"""

import numpy as np

from receiver.dsp.oscillator import wrapped_phasor
from receiver.kernels.compiling import inlined, kernel

# An odd count keeps rays from facing each other, which would make the fading non-circular.
RAYS = 65
# The cubics then stay within 1e-4 of the sum.
KNOTS_PER_CYCLE = 16


def draw_rays(uniform: np.ndarray) -> np.ndarray:
    """From (paths, RAYS + 1) uniform numbers: (paths, 2, RAYS) Doppler shifts and phases in turns.

    Evenly spaced rays give the J0 autocorrelation within a single run. The ring's rotation differs
    from path to path, and avoids the quarter steps at which two rays would share a shift.
    """
    quarter, within = np.divmod(4 * uniform[:, :1], 1)
    rotation = (quarter + 0.2 + 0.6 * within) / 4
    return np.stack([np.cos(2 * np.pi * (np.arange(RAYS) + rotation) / RAYS), uniform[:, 1:]], axis=1)


@inlined
def _sum_rays(rays: np.ndarray, path: int, knot: float) -> tuple[complex, complex]:
    """The gain at a knot, and its slope per knot."""
    time = knot / KNOTS_PER_CYCLE
    real = imaginary = real_slope = imaginary_slope = 0.0
    for ray in range(rays.shape[2]):
        shift = rays[path, 0, ray]
        cosine, sine = wrapped_phasor(shift * time + rays[path, 1, ray])
        real += float(cosine)
        imaginary += float(sine)
        real_slope -= shift * sine
        imaginary_slope += shift * cosine
    scale = 1 / np.sqrt(rays.shape[2])
    slope_scale = scale * 2 * np.pi / KNOTS_PER_CYCLE
    return scale * complex(real, imaginary), slope_scale * complex(real_slope, imaginary_slope)


@kernel
def fade(rays: np.ndarray, times: np.ndarray, cubics: np.ndarray, gains: np.ndarray) -> None:
    """Fill `gains`, (paths, 2, n) real and imaginary parts of unit mean power, at rising `times`.

    `cubics`, from `no_cubics`, keeps the last piece of the curve between calls. It only saves work.
    """
    start = 0
    while start < len(times):
        knot = np.floor(times[start] * KNOTS_PER_CYCLE)
        stop = start + 1
        while stop < len(times) and times[stop] * KNOTS_PER_CYCLE < knot + 1:
            stop += 1
        if cubics[0, 4] != knot:
            _fit_cubics(rays, knot, cubics)
        for path in range(len(rays)):
            a, b, c, d = cubics[path, 0], cubics[path, 1], cubics[path, 2], cubics[path, 3]
            for i in range(np.uint64(start), np.uint64(stop)):
                x = times[i] * KNOTS_PER_CYCLE - knot
                gains[path, 0, i] = a.real + x * (b.real + x * (c.real + x * d.real))
                gains[path, 1, i] = a.imag + x * (b.imag + x * (c.imag + x * d.imag))
        start = stop


@inlined
def no_cubics(paths: int) -> np.ndarray:
    """Room for each path's four coefficients and the knot they start from."""
    return np.full((paths, 5), np.nan + 0j)


@kernel
def _fit_cubics(rays: np.ndarray, knot: float, cubics: np.ndarray) -> None:
    for path in range(len(rays)):
        value, slope = _sum_rays(rays, path, knot)
        next_value, next_slope = _sum_rays(rays, path, knot + 1)
        rise = next_value - value
        cubics[path, 0] = value
        cubics[path, 1] = slope
        cubics[path, 2] = 3 * rise - 2 * slope - next_slope
        cubics[path, 3] = slope + next_slope - 2 * rise
        cubics[path, 4] = knot
