"""The synchroniser's compiled loops against plain NumPy."""

import numpy as np
import pytest

from receiver.signals.cdma.sync import conditioning
from receiver.signals.cdma.sync.covariances import loaded, outer_sum, solve_one
from receiver.signals.cdma.sync.windows import turned


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("antennas", [1, 3, 4, 5, 9])
@pytest.mark.parametrize("count", [1, 8, 9, 16, 203])
def test_samples_are_split_into_planes(antennas, count):
    parts = noise(count, antennas).view(np.float32)
    planes, sums = np.full(parts.shape[::-1], np.nan, np.float32), np.zeros((2 * antennas, 3))
    conditioning._split(parts, planes, sums)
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
