"""Turn a candidate into a tracker that is accurate from its first symbol.

A training alone leaves the carrier and the clock too uncertain. So the first thousand symbols or so
are the pull-in: they are detected once in private, only to measure the signal.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.signals.cdma.sync.carrier import FRESH_DRIFT, FRESH_PHASE, Carrier, follow
from receiver.signals.cdma.sync.clock import estimate_clock
from receiver.signals.cdma.sync.code_check import contradicts_code
from receiver.signals.cdma.sync.correlation import PRESENT, Candidate, verification_score, verify
from receiver.signals.cdma.sync.covariances import outer_sum
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.placement import (
    DelayProfiler,
    best_phase,
    best_shift,
    first_path,
    sidelobe_shift,
)
from receiver.signals.cdma.sync.reference import ReferenceReceiver
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.timing import Timing
from receiver.signals.cdma.sync.tracker import Tracker
from receiver.signals.cdma.sync.windows import observe

# Empirical deviations in radians and symbols: of the drift before the pull-in, and of phase, frequency
# and drift after it. A phase that is not known at all gets one radian.
LIKELY_DRIFT = 3e-6
_AFTER_PULL_IN = (0.1, 2e-4, FRESH_DRIFT)
_UNKNOWN_PHASE = 1.0
# Clock offsets within two deviations of their estimate count as equal.
_SAME_CLOCK = 8e-6
# Empirical: an old filter still knows the signal if it explains this share of a training,
# and its window is kept unless moving it would gain this share of the power.
_RECOGNISED = 0.35
_POWER_SPARED = 0.15
# Going back ends after this many missing trainings in a row, since one may be a fade.
_MOST_MISSES = 2
# Empirical: the radians by which fading alone bends the phase over a pull-in.
_FADING_SAG = 0.3


class Lock(NamedTuple):
    """A frame whose window opens at `position`. `frequency` and `drift` are in radians and symbols.

    `symbols` are the first ones' soft decisions, turning with a carrier that starts at phase 0.
    """

    position: float
    clock_offset: float
    frequency: float
    drift: float
    symbols: np.ndarray
    profile: np.ndarray


def pull_in(
    params: SyncParameters, store: SampleStore, candidate: Candidate, previous: Tracker | None
) -> Lock | None:
    """Measure the signal at a candidate. None if it carries the training but not the wanted code."""
    count = int(np.clip((store.end - candidate.position) / params.gain, len(params.training), params.pull_in))
    position = candidate.position - params.span // 2
    offset = estimate_clock(params, store, position, count)
    if previous is not None and abs(offset - previous.timing.clock.offset) < _SAME_CLOCK:
        offset = previous.timing.clock.offset
    step = 1 + offset
    candidate, estimates = verify(params, store, candidate, step, params.reach)
    position = candidate.position - params.span // 2

    known = params.frame.known(0, count)
    symbols, phases = _detect(
        params, observe(params, store, position, step, count), estimates, known, candidate
    )
    frequency, drift = _fit_carrier(phases)
    turning = known * np.exp(1j * phases)[:, None]
    training = turning[: len(params.training), 0].copy()
    turning[:, 0] = symbols
    position += sidelobe_shift(params, store, position, step, symbols)
    position += best_shift(
        params, DelayProfiler(params, store, position, step, count, frequency).profile(turning)
    )
    if params.samples_per_chip == 1 and abs(offset) < _SAME_CLOCK:
        position += store.to_nearest_sample(position)
    else:
        position += best_phase(params, store, position, step, symbols[: 2 * params.memory])
    profiler = DelayProfiler(params, store, position, step, count, frequency)
    if contradicts_code(params, profiler.windows, training):
        return None
    profile = profiler.profile(turning)
    shift = best_shift(params, profile)
    return Lock(position + shift, offset, frequency, drift, symbols, np.roll(profile, -shift, axis=1))


def rewind(params: SyncParameters, store: SampleStore, lock: Lock, earliest: float) -> Lock | None:
    """Go back to the first whole frame still held that shows its training, or None if none is whole."""
    lead, step = first_path(params, lock.profile), 1 + lock.clock_offset
    lowest = max(earliest, store.start - params.gain / 4)
    if lock.position + lead < lowest:
        return None
    best, frames, misses = None, 1, 0
    while misses < _MOST_MISSES:
        symbols = frames * params.frame.symbols
        position = lock.position - symbols * params.gain * step
        if position + lead < lowest:
            break
        frequency = lock.frequency - lock.drift * symbols
        expected = Candidate(0.0, position + params.span / 2, frequency / math.tau)
        if verification_score(params, store, expected, step, params.reach) >= PRESENT:
            best, misses = expected, 0
        else:
            misses += 1
        frames += 1
    if best is None:
        return lock
    position, frequency = best.position - params.span / 2, best.frequency * math.tau
    estimates = verify(params, store, best, step, params.reach)[1][: params.memory]
    carrier = Carrier.starting(frequency, lock.drift, (_UNKNOWN_PHASE, *_AFTER_PULL_IN[1:]))
    decided = follow(carrier, estimates, params.frame.known(0, len(estimates))[:, 0], params.link.modulation)
    return lock._replace(position=position, frequency=frequency, symbols=decided.symbols)


def start_tracker(
    params: SyncParameters, store: SampleStore, lock: Lock, index: int, previous: Tracker | None
) -> Tracker:
    """If the `previous` filter still knows the signal, the vectors go on with its timing and phase."""
    position, phase, profile = lock.position, 0.0, lock.profile
    if previous is not None:
        found = previous.probe(store, position, lock.frequency / math.tau).align()
        shifted = np.roll(profile, -round(found.shift), axis=1)
        if found.explained > _RECOGNISED and not best_shift(params, shifted, _POWER_SPARED):
            position, profile = position + found.shift, shifted
            phase = found.phase + previous.phase - float(previous.reference.carrier.state[0])
    symbols = lock.symbols[: params.memory]
    vectors = observe(params, store, position, 1 + lock.clock_offset, len(symbols))
    carrier = Carrier.starting(lock.frequency, lock.drift, _AFTER_PULL_IN)
    reference = ReferenceReceiver(params, vectors, symbols, carrier)
    tracker = Tracker(params, Timing(params, position, lock.clock_offset, profile), reference, index)
    tracker.phase = phase
    return tracker


def _detect(
    params: SyncParameters,
    vectors: np.ndarray,
    estimates: np.ndarray,
    known: np.ndarray,
    candidate: Candidate,
) -> tuple[np.ndarray, np.ndarray]:
    """Soft decisions and carrier phases, starting from the search's rough `estimates`."""
    seed = min(len(estimates), len(vectors))
    deviations = (FRESH_PHASE, 1 / len(params.training), LIKELY_DRIFT)
    carrier = Carrier.starting(math.tau * candidate.frequency, 0.0, deviations)
    reference = ReferenceReceiver(params, vectors[:seed], estimates[:seed], carrier)
    blocks = []
    for start in range(0, len(vectors), params.block // 2):
        part = slice(start, start + params.block // 2)
        blocks.append(reference.detect(vectors[part], known[part, 0]))
        reference.learn(vectors[part], outer_sum(vectors[part], vectors[part]), blocks[-1])
    phases = np.unwrap(np.concatenate([block.phases for block in blocks]))
    return np.concatenate([block.symbols for block in blocks]), phases


def _fit_carrier(phases: np.ndarray) -> tuple[float, float]:
    """Frequency at the first symbol, and drift, which is believed only if it bends the phase clearly."""
    time = np.arange(len(phases))
    bend = np.polyfit(time, phases, 2)[0]
    sag = abs(bend) * len(phases) ** 2 / 4
    bend *= sag**2 / (sag**2 + _FADING_SAG**2)
    return float(np.polyfit(time, phases - bend * time**2, 1)[0]), float(2 * bend)
