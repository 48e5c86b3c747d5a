"""A Kalman filter on the carrier's phase, frequency and drift, fed with soft decisions."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from receiver.dsp.loops import loop_gains
from receiver.kernels.compiling import inlined, kernel

# Empirical variances added each symbol, in radians: room for phase noise, wander and changing drift.
_WANDER = (1e-5, 3e-11, 1e-17)
# In estimates of unit power, symbols of amplitude a have an SNR of a^2 / (1 - a^2). The amplitude starts
# at 0 dB, is kept between -10 and 17 dB, and below -2.5 dB the loop counts as blind.
_FIRST_AMPLITUDE, _LEAST_AMPLITUDE, _MOST_AMPLITUDE, _BLIND_AMPLITUDE = 0.7, 0.3, 0.99, 0.6
# Symbols: enough to know the amplitude to a tenth at 0 dB.
_AMPLITUDE_MEMORY = 48
# An unknown symbol has 1 / (1 + a / SNR^b) of a known one's information on the phase.
# These (a, b) are fits to the non-data-aided Cramer-Rao bounds.
_QPSK_LOSS, _BPSK_LOSS = (30.0, 2.7), (0.4, 1.3)
# Empirical: without a signal to confirm it, a drift is not extrapolated for longer than this many symbols.
_BLIND_DRIFT_MEMORY = 500
# A training overrules the frequency at a log-likelihood ratio that four standard deviations would give.
_CLEARLY_BETTER = 8.0
# Empirical: a shorter training measures the frequency too roughly to restart the loop from it.
_FEWEST_TO_OVERRULE = 64
# Frequency errors tried on each side, out to the first null of the training's spectrum.
_ERRORS_TRIED = 50
# Empirical deviations of a loop that starts afresh, in radians and symbols.
FRESH_PHASE, FRESH_DRIFT = 0.5, 3e-7


class Carrier(NamedTuple):
    """`state` is the phase, frequency and drift at the next symbol, in radians and symbols.

    `amplitude` is that of the symbols in estimates of unit power.
    """

    state: np.ndarray
    covariance: np.ndarray
    amplitude: float

    @classmethod
    def starting(cls, frequency: float, drift: float, deviations: tuple[float, float, float]) -> "Carrier":
        return cls(np.array([0.0, frequency, drift]), np.diag(np.square(deviations)), _FIRST_AMPLITUDE)


class Decisions(NamedTuple):
    """`symbols` are soft decisions that still turn with the carrier, whose `phases` are unwrapped.

    `lock_metric` says how well the estimates sit on the constellation: about 0 for noise, and 1 at best.
    `estimates` are those that were decided, at unit power.
    """

    carrier: Carrier
    symbols: np.ndarray
    phases: np.ndarray
    lock_metric: float
    estimates: np.ndarray

    def last(self, count: int) -> "Decisions":
        return Decisions(
            self.carrier,
            self.symbols[-count:],
            self.phases[-count:],
            self.lock_metric,
            self.estimates[-count:],
        )


def follow(carrier: Carrier, estimates: np.ndarray, known: np.ndarray, modulation: str) -> Decisions:
    """Track through (n,) `estimates` at any scale; those that are 0 are coasted over."""
    live = int(np.count_nonzero(estimates))
    estimates = estimates.astype(np.complex128)
    estimates *= math.sqrt(live / (np.vdot(estimates, estimates).real + 1e-300))
    state, covariance = carrier.state.copy(), carrier.covariance.copy()
    symbols, phases = np.zeros_like(estimates), np.empty(len(estimates))
    qpsk = modulation == "qpsk"
    amplitude, agreement = _follow(
        estimates, np.array(known, np.complex128), qpsk, state, covariance, carrier.amplitude, symbols, phases
    )
    # The squared agreement of Gaussian noise of unit power.
    chance = 2 / math.pi if qpsk else 1 / math.pi
    metric = ((agreement / max(live, 1)) ** 2 - chance) / (1 - chance)
    return Decisions(Carrier(state, covariance, amplitude), symbols, phases, metric, estimates)


def straightened(decided: Decisions, stretch: int) -> np.ndarray:
    """(n + 1,): how far the carrier has turned at each symbol and after the last, without the loop's jitter.

    It runs in straight lines of about `stretch` symbols.
    """
    lines = max(1, round(len(decided.phases) / stretch))
    return _join_knots(decided.phases, decided.carrier.state[0], lines)


@kernel
def _join_knots(phases: np.ndarray, last: float, lines: int) -> np.ndarray:
    count = len(phases)
    turns = np.empty(count + 1)
    for line in range(lines):
        start, stop = count * line // lines, count * (line + 1) // lines
        slope = ((phases[stop] if stop < count else last) - phases[start]) / (stop - start)
        for i in range(stop - start + 1):
            turns[start + i] = phases[start] - phases[0] + slope * i
    return turns


def corrected(carrier: Carrier, estimates: np.ndarray, training: np.ndarray) -> Carrier:
    """The carrier, or a fresh one where a training's (n,) `estimates` clearly show another frequency.

    In a fade, wrong decisions and a filter taught by them can confirm a wrong frequency for many frames.
    """
    time, known = np.arange(len(training)), int(np.count_nonzero(training))
    if known < _FEWEST_TO_OVERRULE:
        return carrier
    phase, frequency, drift = carrier.state
    expected = np.angle(training) + (frequency + drift * time / 2) * time
    products = estimates * np.exp(-1j * expected) * (training != 0)
    errors, tones = _trial_errors(len(training))
    fitted = np.abs(tones @ products) ** 2 / known
    best = int(fitted.argmax())
    noise = (np.vdot(products, products).real - fitted[best]) / known
    if fitted[best] - fitted[_ERRORS_TRIED] <= _CLEARLY_BETTER * noise:
        return carrier
    # The Cramer-Rao bound on the frequency of a tone.
    deviation = math.sqrt(6 * max(noise, 0.0) / fitted[best]) / len(training)
    state = np.array([phase, frequency + errors[best], 0.0])
    # The drift may have gone astray too, or may be real.
    covariance = np.diag(np.square((FRESH_PHASE, deviation, max(FRESH_DRIFT, abs(drift)))))
    return Carrier(state, covariance, carrier.amplitude)


@lru_cache(maxsize=4)
def _trial_errors(symbols: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequency errors in radians a symbol, and the (errors, symbols) tones that undo them."""
    errors = math.tau / symbols * np.linspace(-1, 1, 2 * _ERRORS_TRIED + 1)
    return errors, np.exp(-1j * np.outer(errors, np.arange(symbols)))


@kernel
def _follow(
    estimates: np.ndarray,
    known: np.ndarray,
    qpsk: bool,
    x: np.ndarray,
    P: np.ndarray,
    amplitude: float,
    symbols: np.ndarray,
    phases: np.ndarray,
) -> tuple[float, float]:
    agreement, half = 0.0, math.sqrt(0.5)
    phase, frequency, drift = x[0], x[1], x[2]
    for i in range(len(estimates)):
        phases[i], information, score = phase, 0.0, 0.0
        if estimates[i] != 0:
            turn = complex(math.cos(phase), math.sin(phase))
            z = estimates[i] * turn.conjugate()
            scale = 2 * amplitude / (1 - amplitude**2)
            snr = scale * amplitude / 2
            if known[i] != 0:
                soft, information = known[i] / abs(known[i]), 2 * snr
            elif qpsk:
                soft = complex(half * _tanh(scale * half * z.real), half * _tanh(scale * half * z.imag))
                information = 2 * snr / (1 + _QPSK_LOSS[0] / snr ** _QPSK_LOSS[1])
            else:
                soft = complex(_tanh(scale * z.real), 0)
                information = 2 * snr / (1 + _BPSK_LOSS[0] / snr ** _BPSK_LOSS[1])
            agreement += half * (abs(z.real) + abs(z.imag)) if qpsk else abs(z.real)
            symbols[i] = soft * turn
            product = z * soft.conjugate()
            amplitude += (product.real - amplitude) / _AMPLITUDE_MEMORY
            amplitude = min(max(amplitude, _LEAST_AMPLITUDE), _MOST_AMPLITUDE)
            score = scale * product.imag
        a, b, c = loop_gains(P, _WANDER, information)
        phase, frequency, drift = phase + a * score, frequency + b * score, drift + c * score
        if estimates[i] == 0 or amplitude < _BLIND_AMPLITUDE:
            drift *= 1 - 1 / _BLIND_DRIFT_MEMORY
        phase, frequency = phase + frequency + drift / 2, frequency + drift
    x[0], x[1], x[2] = phase, frequency, drift
    return amplitude, agreement


@inlined
def _tanh(value: float) -> float:
    """Quicker than the library's, which keeps a precision near 0 that nothing here needs."""
    return 1 - 2 / (math.exp(2 * value) + 1)
