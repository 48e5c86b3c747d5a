"""Measure one burst's carrier, clock and paths, from all of its symbols.

The burst is detected once in private. Only what carries its own symbols is then used, since the blind
estimates of the continuous synchroniser would follow a stronger stranger's clock.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.bursts.prior import prior_vectors
from receiver.signals.cdma.sync.carrier import FRESH_PHASE, Carrier, Decisions
from receiver.signals.cdma.sync.code_check import contradicts_code
from receiver.signals.cdma.sync.correlation import Candidate
from receiver.signals.cdma.sync.covariances import outer_sum
from receiver.signals.cdma.sync.parameters import LARGEST_CLOCK_OFFSET, SLIP_CHIPS, SyncParameters
from receiver.signals.cdma.sync.placement import DelayProfiler, best_shift, first_path, sidelobe_shift
from receiver.signals.cdma.sync.pull_in import LIKELY_DRIFT
from receiver.signals.cdma.sync.reference import ReferenceReceiver
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.whitening import whitened
from receiver.signals.cdma.sync.windows import code_shifts, cut, observations

# A long burst is measured over stretches that grow by this factor, so that it never slips out of the window.
_GROWTH = 4
# The clock shows in how the paths move between parts of a stretch: the most parts, and their least length.
_MOST_PARTS, _SHORTEST_PART = 8, 32
# Slips over a stretch, and sampling phases, are tried this many chips apart, which loses under 0.02 dB.
_TIMING_STEP = 1 / 16
# The symbols from which the paths are placed, as a limit on cost.
_PLACING_SYMBOLS = 256
# Empirical: the deviation, in symbols, of the bell curve that smooths the carrier loop's jitter.
_SMOOTHING = 32
# The data symbols that refine the frequency, and the height of their spectral line over the mean that
# counts: chance reaches it about once in 100,000 tries.
_LINE_SYMBOLS, _CLEAR_LINE = 256, 14.0
# Bins in each cycle over those symbols.
_PADDING = 8
# Noise exceeds this many deviations once in 100,000 tries.
_CONFIRMING_DEVIATIONS = 4.3


class BurstTiming(NamedTuple):
    """The first window opens at `position`, and chips are `step` nominal ones apart.

    The first path comes `first_path` chips into a window. The (n,) soft `symbols` turn with the
    carrier, whose unwrapped (n,) `phases` are in radians. `confirmed` says that the data too is clearly
    there, and spread by the wanted code.
    """

    position: float
    step: float
    first_path: int
    symbols: np.ndarray
    phases: np.ndarray
    confirmed: bool


def measure_burst(params: SyncParameters, store: SampleStore, candidate: Candidate) -> BurstTiming | None:
    """None if the candidate carries the training but not the wanted code."""
    frequency, position, step = math.tau * candidate.frequency, candidate.position - params.span // 2, 1.0
    training = params.training[:, 0] * np.exp(1j * frequency * np.arange(len(params.training)))
    position += sidelobe_shift(params, store, position, step, training)
    count = min(params.frame.symbols, max(SLIP_CHIPS // params.gain, len(training)))
    largest_slip = LARGEST_CLOCK_OFFSET * count * params.gain
    while True:
        known = params.frame.known(0, count)
        halves = _whitened_halves(params, store, position, step, count)
        vectors = observations(params, halves[:, 2 * params.reach :: 2])[:count]
        symbols, phases, confirmed = _detect(params, vectors, known[:, 0], frequency)
        frequency = float(phases[-1] - phases[0]) / (count - 1)
        clock_error, phase = _measure_timing(params, halves, symbols, largest_slip)
        position, step = position + phase, step + clock_error

        turning = (known * np.exp(1j * phases)[:, None])[: max(_PLACING_SYMBOLS, len(training))]
        turning[:, 0] = symbols[: len(turning)]
        profiler = DelayProfiler(params, store, position, step, len(turning), frequency)
        if contradicts_code(params, profiler.windows, turning[: len(training), 0] * (training != 0)):
            return None
        profile = profiler.profile(turning)
        shift = best_shift(params, profile)
        position += shift
        if count == params.frame.symbols:
            confirmed = confirmed and not contradicts_code(params, profiler.windows, turning[:, 0])
            return BurstTiming(position, step, first_path(params, profile, shift), symbols, phases, confirmed)
        count, largest_slip = min(_GROWTH * count, params.frame.symbols), 1.0


def _whitened_halves(
    params: SyncParameters, store: SampleStore, position: float, step: float, count: int
) -> np.ndarray:
    """(J, half chips) for `count` windows that are `params.reach` chips wider on each side."""
    lead = params.reach + params.whitening_order
    length = lead + count * params.gain + params.span + params.reach
    halves = store.chips(position - lead * step, step / 2, 2 * length, params.antennas)
    return whitened(params, halves, 2)[:, 2 * params.whitening_order :]


def _trained_receiver(
    params: SyncParameters, vectors: np.ndarray, frequency: float, measured_over: int
) -> ReferenceReceiver:
    """Taught by the training, on a `frequency` that was measured over so many symbols."""
    training = params.training[:, 0] * np.exp(1j * frequency * np.arange(len(params.training)))
    carrier = Carrier.starting(frequency, 0.0, (FRESH_PHASE, 1 / measured_over, LIKELY_DRIFT))
    return ReferenceReceiver(
        params, vectors[: len(training)], training, carrier, prior_vectors(params.dimension)
    )


def _frequency_error(params: SyncParameters, estimates: np.ndarray, frequency: float) -> float | None:
    """From the line that raising data `estimates` to the power of the constellation's size leaves, if clear.

    A short training leaves the frequency so rough that a weak burst's phase would slip soon after it.
    """
    if len(estimates) < _CLEAR_LINE:
        return None
    order, length = 2**params.link.bits_per_symbol, _PADDING * _LINE_SYMBOLS
    angles = np.angle(estimates) - frequency * np.arange(len(estimates))
    spectrum = np.abs(scipy.fft.fft(np.abs(estimates) * np.exp(1j * order * angles), length)) ** 2
    errors = math.tau * scipy.fft.fftfreq(length) / order
    best = np.argmax(spectrum * (np.abs(errors) < math.pi / 2 / len(params.training)))
    return float(errors[best]) if spectrum[best] > _CLEAR_LINE * spectrum.mean() else None


def _detect(
    params: SyncParameters, vectors: np.ndarray, known: np.ndarray, frequency: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Soft decisions that turn with the carrier, its smoothed phases, and whether data is clearly there."""
    trained = len(params.training)
    reference = _trained_receiver(params, vectors, frequency, trained)
    data = vectors[trained : trained + _LINE_SYMBOLS]
    error = _frequency_error(params, reference.filter(data), frequency)
    if error is not None:
        frequency += error
        reference = _trained_receiver(params, vectors, frequency, max(len(data), trained))
    blocks = [reference.detect(vectors[:trained], known[:trained])]
    reference.carrier, start = blocks[0].carrier, trained
    while start < len(vectors):
        # A filter is used for no longer than half of what it has learnt from.
        part = slice(start, start + min(start // 2, params.block))
        blocks.append(reference.detect(vectors[part], known[part]))
        reference.learn(vectors[part], outer_sum(vectors[part], vectors[part]), blocks[-1])
        start = part.stop
    time = np.arange(len(vectors))
    phases = np.unwrap(np.concatenate([block.phases for block in blocks]) - frequency * time)
    line = np.polyval(np.polyfit(time, phases, 1), time)
    smooth = frequency * time + line + gaussian_filter1d(phases - line, _SMOOTHING)
    return np.concatenate([block.symbols for block in blocks]), smooth, _holds_symbols(params, blocks[1:])


def _holds_symbols(params: SyncParameters, blocks: list[Decisions]) -> bool:
    """Whether the estimates gather at the constellation's angles.

    Each was made by a filter and a phase that had not seen it, so in noise its angle is uniform.
    """
    order = 2**params.link.bits_per_symbol
    reference = np.angle(CONSTELLATIONS[params.link.modulation][0])
    gathered = variance = 0.0
    for block in blocks:
        sizes = np.abs(block.estimates)
        gathered += sizes @ np.cos(order * (np.angle(block.estimates) - block.phases - reference))
        variance += sizes @ sizes / 2
    return bool(gathered > _CONFIRMING_DEVIATIONS * math.sqrt(variance))


def _measure_timing(
    params: SyncParameters, halves: np.ndarray, symbols: np.ndarray, largest_slip: float
) -> tuple[float, float]:
    """The clock error at which the paths stand still, and the fraction of a chip that makes them sharpest."""
    gain, delays = params.gain, params.span + 2 * params.reach
    parts = np.array_split(np.arange(len(symbols)), np.clip(len(symbols) // _SHORTEST_PART, 1, _MOST_PARTS))
    windows, weights = cut(halves, 2 * gain, 2 * (gain + delays - 1)), symbols.conj().astype(np.complex64)
    signatures = np.array([np.tensordot(weights[part], windows[part], 1) for part in parts])
    paths = np.empty((len(parts), len(halves), 2 * delays), np.complex64)
    for half in (0, 1):
        paths[..., half::2] = signatures[..., half::2] @ code_shifts(params.link.codes[0], delays).conj()
    # At two values a chip, a phase ramp on the spectrum moves the paths by any fraction.
    spectra, ramp = scipy.fft.fft(paths), 2j * np.pi * scipy.fft.fftfreq(2 * delays, 0.5)
    side = math.ceil(largest_slip / _TIMING_STEP) if len(parts) > 1 else 0
    errors = np.linspace(-largest_slip, largest_slip, 2 * side + 1) * (side > 0) / (len(symbols) * gain)
    slips = np.outer(errors, [gain * part.mean() for part in parts])
    moved = (spectra * np.exp(slips[..., None, None] * ramp)).reshape(len(errors), len(parts), -1)
    best = int(np.argmax(np.linalg.norm(moved @ moved.conj().swapaxes(1, 2), axis=(1, 2))))

    common = np.linalg.svd(moved[best], full_matrices=False)[2][0].reshape(len(halves), -1)
    phases = np.arange(-0.5, 0.5, _TIMING_STEP)
    powers = np.sum(np.abs(scipy.fft.ifft(common * np.exp(phases[:, None, None] * ramp))[..., ::2]) ** 2, 1)
    return float(errors[best]), float(phases[np.argmax(np.sum(powers**2, axis=1))])
