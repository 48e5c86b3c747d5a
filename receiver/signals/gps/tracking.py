"""Following one satellite's carrier and code, a period at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from receiver.dsp.loops import Triple, loop_gains
from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.linalg import ZERO
from receiver.signals.gps.beam import form_beam
from receiver.signals.gps.codes import CHIPS
from receiver.signals.gps.confirmation import DRIFT_SPREAD, Sighting
from receiver.signals.gps.correlator import (
    EARLY,
    LATE,
    PIECES,
    PROMPT,
    Replica,
    as_planes,
    code_windows,
    despread,
)

# Variances gained each period by an error and its two derivatives: of the carrier in radians, and of the
# code in chips. They allow for a poor TCXO on a moving vehicle.
_CARRIER_WANDER = (3e-4, 3e-7, 1e-11)
_CODE_WANDER = (1e-7, 1e-10, 0.0)
_CARRIER, _CODE = range(2)
# Radians a period squared: 100 Hz/s.
_SWEEP_SPREAD = 6e-4
# Above this SNR a wider loop would only pass more noise into the vectors.
_MOST_LOOP_SNR = 30.0
# The weakest signal that counts as present: 28 dB-Hz.
_LEAST_SNR = 0.63
# No one period, such as one hit by a pulse, may decide lock on its own.
_MOST_EVIDENCE = 5.0
_SIGNATURE_PERIODS = 100
_NOISE_PERIODS = 20

# The replica of the next period, and the carrier's `sweep` in radians a period squared. `noise` is a
# period's variance in the tracker's beam, and `drift_spread` the deviation of its length in chips.
# `sign` is the data's in the last period, and `evidence` the log-likelihood ratio of the signal having been
# there to its being gone. `cycles` is the phase with its whole turns, and `i` and `q` are the beam's prompt.
_MORE = ("sweep", "noise", "drift_spread", "sign", "evidence", "cycles", "i", "q")
STATE = np.dtype([(name, np.float64) for name in (*Replica._fields[1:], *_MORE)])


class Periods(NamedTuple):
    """N despread periods: (N, PIECES, 3, J) pieces, and the (N,) STATE and (N, J) signature after each."""

    pieces: np.ndarray
    states: np.ndarray
    signatures: np.ndarray


class Tracker:
    """A Costas loop and a delay-lock loop behind a minimum-variance beam, which keeps jammers out of both.

    Each loop is a Kalman filter, so its bandwidth follows the signal's strength. The carrier does not aid
    the code, so an inverted spectrum or a separate sample clock does no harm.
    """

    def __init__(self, sighting: Sighting) -> None:
        periods = sighting.periods
        spread = 2 / math.sqrt(min(sighting.snr, _MOST_LOOP_SNR) * periods)
        drift_spread = min(2 * spread / periods, DRIFT_SPREAD)
        spreads = [(spread, 2 * spread / periods, _SWEEP_SPREAD), (spread / 2, drift_spread, 0.0)]
        self.prn = sighting.replica.prn
        more = 0, 1 / sighting.snr, drift_spread, 0, 0, sighting.replica.phase / (2 * math.pi), 0, 0
        self.state = np.array([(*sighting.replica[1:], *more)], STATE)
        self.signature = sighting.signature.astype(np.complex128)
        self._loops = np.array([np.diag(np.square(each)) for each in spreads])
        self._covariance = np.zeros((len(self.signature),) * 2, np.complex128)

    def track(self, samples: np.ndarray, first: int, end: float) -> Periods:
        """Despread the periods that close by sample `end`, from samples or planes that open at `first`."""
        state, antennas = self.state[0], len(self.signature)
        most = max(int((end - state["start"]) / state["length"]), 0) + 1
        out = Periods(
            np.empty((most, PIECES, 3, antennas), np.complex128),
            np.empty(most, STATE),
            np.empty((most, antennas), np.complex128),
        )
        memory = self.state, self.signature, self._loops, self._covariance
        count = _track(as_planes(samples), first, float(end), code_windows(self.prn), *memory, *out)
        return Periods(*(part[:count] for part in out))


@inlined
def _clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@kernel
def _correct(loop: np.ndarray, wander: Triple, error: float, variance: float) -> Triple:
    """What to add to the tracked value and to its two derivatives. An infinite `variance` coasts."""
    gains, step = loop_gains(loop, wander, 1 / variance), _clip(error, 2.0) / variance
    return gains[0] * step, gains[1] * step, gains[2] * step


@kernel
def _steer(state: Any, loops: np.ndarray, phase_error: float, code_error: float, variance: float) -> None:
    """Move the replica on to the next period."""
    phase, turn, sweep = _correct(loops[_CARRIER], _CARRIER_WANDER, phase_error, variance / 2)
    delay, drift, _ = _correct(loops[_CODE], _CODE_WANDER, code_error, variance / 4)
    stretch = 1 + (delay + drift) / CHIPS
    state.sweep += sweep
    state.start += state.length * stretch
    state.length *= 1 + drift / CHIPS
    gained = state.turn * stretch + phase + turn / 2
    state.phase, state.cycles = (state.phase + gained) % (2 * math.pi), state.cycles + gained / (2 * math.pi)
    state.turn = state.turn * (1 + drift / CHIPS) + turn + state.sweep
    state.drift_spread = math.sqrt(loops[_CODE, 1, 1])


@kernel
def _evidence(prompt: float, noise: float) -> float:
    """Tests for a signal 3 dB under the usual one, so that a shallow fade is not taken for a loss."""
    amplitude = max(0.7, math.sqrt(_LEAST_SNR * noise))
    match = abs(2 * amplitude * prompt / noise)
    log_cosh = match + math.log1p(math.exp(-2 * match)) - math.log(2)
    evidence = _clip(log_cosh - amplitude * amplitude / noise, _MOST_EVIDENCE)
    # Under noise this strong, even a signal at its usual level would be too weak to follow.
    return min(evidence, -0.5) if _LEAST_SNR * noise > 2 else evidence


@kernel
def _combine(pieces: np.ndarray, weights: np.ndarray) -> tuple[complex, float, float]:
    """The beam's prompt, its delay error in chips, and the prompt's variance from the pieces' scatter."""
    total, lag, energy = 0j, 0.0, 0.0
    for piece in range(PIECES):
        prompt = 0j
        for j in range(len(weights)):
            prompt += pieces[piece, PROMPT, j] * weights[j]
            lag += ((pieces[piece, LATE, j] - pieces[piece, EARLY, j]) * weights[j]).real
        total += prompt
        energy += prompt.real * prompt.real + prompt.imag * prompt.imag
    spread = energy - (total.real * total.real + total.imag * total.imag) / PIECES
    return total * (1 / PIECES), lag / (2 * PIECES), max(spread, 0.0) / (PIECES * (PIECES - 1))


@kernel
def _track(
    planes: np.ndarray,
    first: int,
    end: float,
    code: np.ndarray,
    memory: np.ndarray,
    signature: np.ndarray,
    loops: np.ndarray,
    covariance: np.ndarray,
    all_pieces: np.ndarray,
    states: np.ndarray,
    signatures: np.ndarray,
) -> int:
    state, weights = memory[0], np.empty(len(signature), np.complex128)
    for period in range(len(states)):
        if not state.start + state.length <= end:
            return period
        pieces = all_pieces[period]
        despread(planes, first, code, state.start, state.length, state.phase, state.turn, ZERO, pieces)
        low = max(math.ceil(state.start) - first, 0)
        form_beam(planes[:, low : low + int(state.length)], signature, covariance, weights)
        prompt, lag, measured = _combine(pieces, weights)
        usual, state.i, state.q = state.noise, prompt.real, prompt.imag
        state.noise = max(usual + (min(measured, 10 * usual) - usual) / _NOISE_PERIODS, 1e-9)
        # The running noise level, or this period's own where that is far higher.
        noise = measured if measured > 3 * usual else state.noise
        state.evidence, state.sign = _evidence(prompt.real, noise), math.copysign(1.0, prompt.real)
        # Where the signal is plainly missing, the loops coast.
        trusted = state.evidence > -_MOST_EVIDENCE
        soft = math.tanh(2 * prompt.real / noise)
        variance = max(noise, 1 / _MOST_LOOP_SNR) if trusted else math.inf
        _steer(state, loops, soft * prompt.imag, soft * lag, variance)
        for j in range(len(signature)):
            if trusted:
                heard = 0j
                for piece in range(PIECES):
                    heard += pieces[piece, PROMPT, j]
                # The common phase is the carrier loop's to follow.
                change = heard * (soft / PIECES) - signature[j] * complex(1, soft * prompt.imag)
                signature[j] += change * (1 / _SIGNATURE_PERIODS)
            signatures[period, j] = signature[j]
        states[period] = state
    return len(states)
