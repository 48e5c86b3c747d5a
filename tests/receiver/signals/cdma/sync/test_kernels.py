"""The synchroniser's compiled loops against plain NumPy."""

import numpy as np
import pytest

from receiver.dsp import downconverter
from receiver.signals.cdma.sync import carrier
from receiver.signals.cdma.sync.covariances import loaded, outer_sum, solve_one
from receiver.signals.cdma.sync.windows import turned


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("antennas", [1, 3, 4, 5, 9])
@pytest.mark.parametrize("count", [1, 8, 9, 16, 203])
def test_samples_are_split_into_planes(antennas, count):
    parts = noise(count, antennas).view(np.float32)
    planes, sums = np.full(parts.shape[::-1], np.nan, np.float32), np.zeros((2 * antennas, 3))
    downconverter._split(parts, planes, sums)
    precise = parts.astype(float)
    assert np.array_equal(planes, parts.T)
    assert np.allclose(sums[:, :2].T, [precise.sum(axis=0), (precise**2).sum(axis=0)])


@pytest.mark.parametrize(("gain", "extra"), [(16, 10), (7, 0), (1, 5), (31, 70)])
def test_chips_are_turned_back_by_each_symbols_phase_and_the_mean_rate(gain, extra):
    symbols = 50
    chips = noise(2, symbols * gain + extra)
    phases = 4000 + np.cumsum(np.random.default_rng(0).normal(0.3, 0.1, symbols + 1))
    rate = (phases[-1] - phases[0]) / symbols
    symbol = np.minimum(np.arange(chips.shape[1]) // gain, symbols)
    angles = phases[symbol] + rate * (np.arange(chips.shape[1]) / gain - symbol)
    assert np.allclose(turned(chips, gain, phases), chips * np.exp(-1j * angles), atol=2e-5)


@pytest.mark.parametrize("size", [1, 8, 13, 78])
def test_one_vector_is_solved_for_with_a_dead_antenna_too(size):
    vectors, right = noise(3 * size + 5, size), noise(size)
    vectors[:, size // 2] *= size == 1
    covariance = outer_sum(vectors, vectors)
    assert np.allclose(covariance, vectors.T @ vectors.conj(), atol=1e-3)
    expected = np.linalg.solve(loaded(covariance, ridge=0.5), right)
    assert np.allclose(solve_one(covariance, right, 0.5), expected, rtol=1e-8)


def test_a_covariance_that_rounding_has_made_indefinite_is_solved_anyway():
    covariance, right = np.array([[1, 1.001], [1.001, 1]], np.complex64), noise(2)
    assert np.allclose(solve_one(covariance, right, 0.0), np.linalg.solve(loaded(covariance), right))


def kalman(start, estimates, known):
    """The carrier loop for QPSK, in matrices."""
    x, P, amplitude, phases = start.state, start.covariance, start.amplitude, []
    advance = np.eye(3) + np.eye(3, k=1) + np.eye(3, k=2) / 2
    for estimate, symbol in zip(estimates, known, strict=True):
        phases.append(x[0])
        if estimate:
            z, snr = estimate * np.exp(-1j * x[0]), amplitude**2 / (1 - amplitude**2)
            scale = 2 * snr / amplitude
            soft = symbol or complex(*np.tanh(scale * np.array([z.real, z.imag]) / 2**0.5)) / 2**0.5
            information = 2 * snr / (1 if symbol else 1 + 30 / snr**2.7)
            product = z * np.conj(soft)
            amplitude = np.clip(amplitude + (product.real - amplitude) / 48, 0.3, 0.99)
            P = P - np.outer(P[0], P[0]) / (1 / information + P[0, 0])
            x = x + P[0] * scale * product.imag
        x = advance @ (x * [1, 1, 1 - (not estimate or amplitude < 0.6) / 500])
        P = advance @ P @ advance.T + np.diag([1e-5, 3e-11, 1e-17])
    return x, P, phases


def test_the_carrier_loop_is_a_kalman_filter_and_its_phases_are_straightened():
    sent = np.exp(0.5j * np.pi * (np.random.default_rng(0).integers(4, size=700) + 0.5))
    estimates, known = sent * np.exp(0.02j * np.arange(700)) + 0.3 * noise(700), sent.copy()
    estimates[300:330], known[60:] = 0, 0
    start = carrier.Carrier.starting(0.021, 1e-7, (0.5, 1e-3, 3e-7))
    decided = carrier.follow(start, estimates, known, "qpsk")
    state, covariance, phases = kalman(start, decided.estimates, known)
    assert np.allclose(decided.phases, phases, atol=1e-9) and abs(state[1] - 0.02) < 1e-3
    assert np.allclose(decided.carrier.state, state, rtol=1e-7, atol=0)
    assert np.allclose(decided.carrier.covariance, covariance, rtol=1e-7, atol=0)
    knots = [0, 233, 466, 700]
    lines = np.interp(np.arange(701), knots, np.append(phases, state[0])[knots])
    assert np.allclose(carrier.straightened(decided, 256), lines - phases[0], atol=1e-9)
