"""Measure the sample clock blindly, from the covariance of the vectors.

Every user's code repeats each symbol, so the covariance stands still only when the windows move at
the transmitter's pace. That needs no decisions and no carrier, and strong interferers help.
"""

import math

import numpy as np

from receiver.signals.cdma.sync.covariances import invert_loaded, loaded, outer_sum
from receiver.signals.cdma.sync.parameters import LARGEST_CLOCK_OFFSET, SyncParameters
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.windows import observe

# Neighbouring trial offsets slip apart by this much over the stretch, so one lies in the main lobe.
_COARSE_SLIP_CHIPS = 0.6
# Trial offsets on each side of 0, as a limit on cost.
_MOST_COARSE_SIDE = 12
# A covariance needs more vectors than dimensions to have a determinant.
_VECTORS_PER_DIMENSION = 1.25
# Inverses and determinants feel single precision's rounding more than a solution does.
_LOADING = 2e-5
# Empirical: the deviation of `estimate_clock`, and the loop's gains on rate and on position.
_FIRST_DEVIATION = 4e-6
_LEAST_GAIN = 1 / 100
_POSITION_GAIN = 0.3
# A measurement with this variance, in square chips, is given half weight: a tenth of a chip.
_DOUBTFUL_VARIANCE = 0.01
# Empirical: the measurements over which the discriminator's gain, and its scatter, are averaged.
_GAIN_MEMORY, _SCATTER_MEMORY = 8, 16
# Successive measurements share their reference, so about this many make one independent one.
_CORRELATED_MEASUREMENTS = 3
# The discriminator is linear to half a chip at most, and never better than the filter's table of phases.
_LARGEST_ERROR, _LEAST_VARIANCE = 0.5, 1e-6
# Guards against a discriminator with no slope, and a loop that runs away in noise.
_LEAST_SLOPE = 1e-3
_LARGEST_TRACKED_OFFSET = 4 * LARGEST_CLOCK_OFFSET


def estimate_clock(params: SyncParameters, store: SampleStore, position: float, symbols: int) -> float:
    """The nominal chips per transmitted chip, less 1, at which two halves of a stretch look most alike."""
    half = symbols // 2
    if half < _VECTORS_PER_DIMENSION * params.dimension and half < params.pull_in // 2:
        return 0.0
    middle = half * params.gain

    def difference(offset: float) -> float:
        vectors = observe(params, store, position - offset * middle, 1 + offset, 2 * half)
        early, late = (outer_sum(part, part) for part in (vectors[:half], vectors[half:]))
        early, late = (part / (np.trace(part).real + 1e-30) for part in (early, late))
        with np.errstate(all="ignore"):  # On aarch64, NumPy warns of every complex determinant.
            volumes = [np.linalg.slogdet(loaded(part, _LOADING))[1] for part in (early + late, early, late)]
        return float(2 * volumes[0] - volumes[1] - volumes[2])

    side = min(math.ceil(LARGEST_CLOCK_OFFSET * 2 * middle / _COARSE_SLIP_CHIPS), _MOST_COARSE_SIDE)
    spacing = LARGEST_CLOCK_OFFSET / side
    costs = {index * spacing: difference(index * spacing) for index in range(-side, side + 1)}
    best = min(costs, key=costs.__getitem__)
    for _ in range(2):
        spacing /= 2
        centre = best
        before, here, after = difference(centre - spacing), costs[centre], difference(centre + spacing)
        costs = {centre - spacing: before, centre: here, centre + spacing: after}
        best = min(costs, key=costs.__getitem__)
    curvature = before - 2 * here + after
    if curvature <= 0:
        return best
    # The vertex of the parabola, no further than half a step outside its three points.
    return centre + spacing * float(np.clip((before - after) / (2 * curvature), -1.5, 1.5))


class ClockTracker:
    """`offset` is the nominal chips per transmitted chip, less 1."""

    def __init__(self, params: SyncParameters, offset: float) -> None:
        self.offset = offset
        self._memory = params.memory
        self._variance = _FIRST_DEVIATION**2
        self._scatter = 0.0
        self._sensitivity = 0.0
        self._measurements = 0
        self._count = 0.0
        self._covariance = np.zeros((params.dimension, params.dimension), np.complex64)
        self._slope = np.zeros_like(self._covariance)
        self._mean_time = 0.0
        self._mean_lag = 0.0

    def measure(
        self, covariance: np.ndarray, cross: np.ndarray, count: int, time: float, lag: float
    ) -> float:
        """Compare a block with those before it, and return the chips by which to move the window.

        `covariance` and `cross` sum r r^H and r' r^H over `count` vectors, r' being the change of r
        per chip of delay. The block's middle is transmitted chip `time`, read at position `time + lag`.
        """
        slope = cross + cross.conj().T
        correction = 0.0
        if self._count >= min(1.5 * len(slope), self._memory / 2):
            correction = self._update(*self._timing_error(covariance, slope, count), time, lag)
        keep = math.exp(-count / self._memory)
        self._count = keep * self._count + count
        self._covariance = np.float32(keep) * self._covariance + covariance
        self._slope = np.float32(keep) * self._slope + slope
        self._mean_time += (time - self._mean_time) * count / self._count
        self._mean_lag += (lag - self._mean_lag) * count / self._count
        return correction

    def shift(self, chips: float) -> None:
        """The signal itself has jumped by `chips`."""
        self._mean_lag += chips

    def _timing_error(self, covariance: np.ndarray, slope: np.ndarray, count: int) -> tuple[float, float]:
        """Chips by which the block was read later than the earlier ones, and that figure's variance."""
        inverse = invert_loaded(self._covariance, _LOADING)
        change = inverse @ self._slope
        # Without its trace, the probe is deaf to a change of level.
        change.flat[:: len(change) + 1] -= np.trace(change) / len(change)
        probe = change @ inverse
        scale = self._count / count
        response = np.vdot(probe, covariance).real * scale - np.vdot(probe, self._covariance).real
        # The probe is noisy, so its gain is measured on the new block, which is independent of it.
        self._measurements += 1
        sensitivity = np.vdot(probe, slope).real * scale
        self._sensitivity += (sensitivity - self._sensitivity) / min(self._measurements, _GAIN_MEMORY)
        gain = max(self._sensitivity, sensitivity / 2, _LEAST_SLOPE)
        noise = abs(np.sum(change * change.T)) * (1 / count + 1 / self._count)
        return float(np.clip(response / gain, -_LARGEST_ERROR, _LARGEST_ERROR)), float(
            noise / gain**2
        ) + _LEAST_VARIANCE

    def _update(self, error: float, variance: float, time: float, lag: float) -> float:
        elapsed = time - self._mean_time
        innovation = lag - self._mean_lag - error - self.offset * elapsed
        # Fading mimics small shifts, which shows as scatter beyond what noise explains.
        self._scatter += (innovation**2 - self._scatter) / min(self._measurements, _SCATTER_MEMORY)
        trust = _DOUBTFUL_VARIANCE / (_DOUBTFUL_VARIANCE + variance)
        noise = _CORRELATED_MEASUREMENTS * max(variance, self._scatter) / elapsed**2
        gain = self._variance / (self._variance + noise)
        self._variance *= 1 - gain
        self.offset += max(gain, _LEAST_GAIN * trust) * innovation / elapsed
        self.offset = float(np.clip(self.offset, -_LARGEST_TRACKED_OFFSET, _LARGEST_TRACKED_OFFSET))
        return -_POSITION_GAIN * trust * error
