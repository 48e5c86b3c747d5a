"""The compiled and the algebraic parts, against direct solutions."""

import numpy as np
import pytest
from scipy import linalg

from receiver.dsp import conditioning
from receiver.emitters.fingerprint import Fingerprinter
from receiver.emitters.separation import joint_diagonaliser
from tests.receiver.stages.clean.streams import noise, tone


def fingerprint_of(samples):
    maker = Fingerprinter(len(samples), 2)
    for place, block in enumerate(np.split(samples, 2, axis=1)):
        power = maker.measure(place, np.pad(block, ((0, 0), (64, 0)), constant_values=9), 64, 1)
        assert power == pytest.approx(np.mean(abs(block) ** 2), rel=1e-5)
    return maker.fingerprint(2)


@pytest.mark.parametrize("real", [False, True])
def test_a_fingerprint_holds_the_covariance_and_notices_what_theory_says(real):
    plain = noise(0, 3, 16384)
    louder = (plain + np.outer([1, 1j, -1], 0.6 * noise(1, 16384))).astype(np.complex64)
    plain, louder = (each.real.copy() if real else each for each in (plain, louder))
    one, other = fingerprint_of(plain), fingerprint_of(louder)
    np.testing.assert_allclose(other.covariance, louder @ louder.conj().T / 16384, atol=1e-4)
    tolerance = np.log(linalg.eigvalsh(other.covariance, one.covariance)[-1]) / np.log(1.4)
    for first, second in ((one, other), (other, one)):
        assert first.is_like(second, 1.01 * tolerance, 9) and not first.is_like(second, 0.99 * tolerance, 9)


def test_a_fingerprint_notices_a_faint_tone_and_a_hole():
    plain = noise(0, 2, 16384)
    toned = (plain + tone(16384, 3e5, -5)).astype(np.complex64)
    assert np.sort(fingerprint_of(toned).levels - fingerprint_of(plain).levels)[
        [-1, -8]
    ].round().tolist() == [3, 0]
    plain[:, 5000:5200] = 0
    assert fingerprint_of(plain).hole and not fingerprint_of(toned).hole


def test_the_spread_is_the_log_determinant():
    samples = noise(0, 200, 4) @ noise(1, 4, 4)
    gram = samples.T.astype(complex) @ samples.conj()
    expected = np.linalg.slogdet(gram)[1], gram.trace().real
    assert conditioning._spread(samples.view(np.float32)) == pytest.approx(expected)


def test_matrices_with_common_eigenvectors_are_diagonalised():
    vectors = np.linalg.qr(noise(0, 5, 5).astype(complex))[0]
    matrices = vectors * noise(1, 7, 1, 5).real @ vectors.conj().T
    np.testing.assert_allclose(abs(joint_diagonaliser(matrices).conj().T @ vectors).max(axis=0), 1, atol=1e-6)
