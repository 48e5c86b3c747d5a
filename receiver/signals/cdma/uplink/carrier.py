"""A Kalman smoother of one transmitter's carrier, and soft decisions on its symbols."""

import math

import numpy as np

from receiver.dsp.loops import loop_gains
from receiver.kernels.compiling import kernel

# A state is phase, frequency and drift in radians and symbols, their covariance, and the two parts of the
# recent correlation with known symbols.
STATE = 14
# Loop bandwidths in radians a symbol, at an SNR of 7 dB.
BANDWIDTHS = 1e-3 * 2.5 ** np.arange(7)
# No symbol is trusted beyond 20 dB, since the model is no better than that.
_HIGHEST_SNR = 100.0
# The log of the odds that known symbols must give for a turn of the constellation, to prove a slip.
_SLIP_PROOF = 12.0
# The chance that a symbol was not sent. It keeps a replica from adding to the noise when its user stops.
_ABSENCE = 1e-3


def starting(frequency: float, deviations: tuple[float, float, float]) -> np.ndarray:
    return np.concatenate([[0.0, frequency, 0.0], np.diag(np.square(deviations)).ravel(), [0.0, 0.0]])


@kernel
def follow(
    outputs: np.ndarray, snrs: np.ndarray, known: np.ndarray, bits: int, bandwidth: float, cell: int,
    states: np.ndarray, phases: np.ndarray, steps: np.ndarray,
) -> float:  # fmt: skip
    """Fill (n,) `phases` with the smoothed carrier of the (codes, n) turning `outputs`.

    It starts from `states[0]`, and leaves the state after each cell in the next row. `steps` is (n, 5) room
    to work in. Returns a measure of how well the phases were predicted, on the scale of a log likelihood.
    """
    phase, frequency, drift, covariance = states[0, 0], states[0, 1], states[0, 2], np.empty((3, 3))
    for entry in range(9):
        covariance[entry // 3, entry % 3] = states[0, 3 + entry]
    recent, fit = complex(states[0, 12], states[0, 13]), 0.0
    wander = (0.1 * bandwidth**2, 0.05 * bandwidth**4, 0.005 * bandwidth**6)
    size, symmetry = math.sqrt(1 / bits), math.pi / bits
    for i in range(len(phases)):
        back, score, information = complex(math.cos(phase), -math.sin(phase)), 0.0, 0.0
        for code in range(len(outputs)):
            value, snr = outputs[code, i] * back, min(snrs[code, i], _HIGHEST_SNR)
            if known[code, i] != 0:
                product = 2 * snr * value * known[code, i].conjugate()
                score, information, fit = score + product.imag, information + 2 * snr, fit + product.real
                recent = 0.95 * recent + product / (1 + snr / 4)
                continue
            x, y = 2 * snr * size * value.real, 2 * snr * size * value.imag
            # x / sqrt(1 + x^2) stands in for tanh, and so sqrt(1 + x^2) for log cosh.
            along, across = math.sqrt(1 + x * x), math.sqrt(1 + y * y)
            if bits == 2:
                score, fit = score + x * y * (1 / along - 1 / across), fit + along + across
                information += 2 * snr**4 / (snr**3 + snr**2 + 22)
            else:
                score, fit = score + x * y / along, fit + along
                information += 2 * snr**2 / (snr + 0.4)
        steps[i, 0], steps[i, 1], steps[i, 2] = covariance[0, 0], covariance[0, 1], covariance[0, 2]
        steps[i, 3], steps[i, 4], phases[i] = score, information, phase
        gains = loop_gains(covariance, wander, information)
        drift += gains[2] * score
        frequency += gains[1] * score
        phase += gains[0] * score + frequency + drift / 2
        frequency += drift
        if max(-recent.real, abs(recent.imag) * (bits - 1)) - recent.real > _SLIP_PROOF:
            phase += symmetry * round(math.atan2(recent.imag, recent.real) / symmetry)
            recent = 0j
        if (i + 1) % cell == 0:
            state = states[(i + 1) // cell]
            state[0], state[1], state[2], state[12], state[13] = (
                phase,
                frequency,
                drift,
                recent.real,
                recent.imag,
            )
            for entry in range(9):
                state[3 + entry] = covariance[entry // 3, entry % 3]
    # The backward pass of Bryson and Frazier, which inverts nothing.
    a = b = c = 0.0
    for i in range(len(phases) - 1, -1, -1):
        b, c = a + b, a / 2 + b + c
        later = steps[i, 0] * a + steps[i, 1] * b + steps[i, 2] * c
        change = (steps[i, 3] - steps[i, 4] * later) / (1 + steps[i, 4] * steps[i, 0])
        a += change
        phases[i] += later + steps[i, 0] * change
    return fit


def decide(
    estimates: np.ndarray, snrs: np.ndarray, known: np.ndarray, bits: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's mean given its unbiased estimate, and the chance that it was sent. Shapes are kept."""
    size = np.float32(math.sqrt(1 / bits))
    odds = (estimates * (2 * size * snrs)).view(np.float32)
    means = np.tanh(odds)
    evidence = np.abs(odds) - np.log1p(np.abs(means))
    evidence = evidence[..., ::2] + evidence[..., 1::2] if bits == 2 else evidence[..., ::2]
    soft = (means * size).view(np.complex64) if bits == 2 else means[..., ::2].astype(np.complex64)
    is_known = known != 0
    soft = np.where(is_known, known, soft)
    matched = 2 * (estimates * known.conj()).real - (known.real**2 + known.imag**2) + 1
    evidence = np.where(is_known, snrs * matched, evidence) - snrs
    presence = 1 / (1 + np.float32(_ABSENCE) * np.exp(-np.clip(evidence, -40, 40)))
    return soft * presence, presence


def log_odds(presence: np.ndarray) -> np.ndarray:
    """What the samples alone say for a symbol's having been sent."""
    return np.log(_ABSENCE * (presence + 1e-30) / (1 - presence + 1e-30))
