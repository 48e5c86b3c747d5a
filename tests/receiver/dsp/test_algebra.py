"""The tracking loop and the small solver against their matrix equations."""

import numpy as np
import pytest

from receiver.dsp.hermitian import inverse_from, invert_factor
from receiver.dsp.loops import loop_gains


@pytest.mark.parametrize("acceleration", [0.0, 0.01])
def test_the_loop_is_the_kalman_filter(acceleration):
    wander, step = (1e-2, 1e-3, acceleration / 100), np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
    covariance = np.diag([1.0, 0.1, acceleration])
    expected = covariance.copy()
    for information in (3.0, 0.2, 0.0, 0.0, 50.0, 1.0):
        gain = expected[:, 0] / (expected[0, 0] + 1 / information) if information else np.zeros(3)
        expected = step @ (expected - np.outer(gain, expected[0])) @ step.T + np.diag(wander)
        np.testing.assert_allclose(information * np.array(loop_gains(covariance, wander, information)), gain)
        np.testing.assert_allclose(covariance, expected)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_the_factor_whitens_and_gives_the_inverse(size):
    rows = np.random.default_rng(size).standard_normal((size, 40)).view(complex)
    covariance = rows @ rows.conj().T
    whitener, inverse = np.zeros((2, size, size), complex)
    invert_factor(np.tril(covariance), whitener)
    inverse_from(whitener, inverse)
    np.testing.assert_allclose(whitener, np.linalg.inv(np.linalg.cholesky(covariance)), atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(covariance), atol=1e-12)
