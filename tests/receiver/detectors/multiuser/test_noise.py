import numpy as np
import pytest

from receiver.detectors.multiuser.algebra import chip_covariance
from receiver.detectors.multiuser.noise import SpaceTimeNoise, spatial_noise
from tests.receiver.detectors.multiuser.draws import gaussian

ANTENNAS, WINDOW = 3, 10
LENGTH = ANTENNAS * WINDOW


def learn(sources):
    """The model of unit noise plus `sources`, (any, JM), and the share of the best SINR that it gives."""
    random, noise = np.random.default_rng(0), SpaceTimeNoise(ANTENNAS, WINDOW)
    residuals = gaussian(random, 960, LENGTH) + gaussian(random, 960, len(sources)) @ sources
    spatial = spatial_noise(chip_covariance(residuals, ANTENNAS), 960 * WINDOW)
    for block in np.split(residuals, 40):
        noise.add(block, spatial, 1e-4)
    covariance, wanted = np.eye(LENGTH) + sources.T @ sources.conj(), gaussian(random, 20, LENGTH)
    shares = [
        abs(np.vdot(w, s)) ** 2
        / np.vdot(w, covariance @ w).real
        / np.vdot(s, np.linalg.solve(covariance, s)).real
        for w, s in zip(noise.whiten(wanted, spatial), wanted, strict=True)
    ]
    return noise, np.mean(shares)


@pytest.mark.parametrize("amplitude", [0, 100])
def test_noise_and_a_wideband_jammer_need_only_the_spatial_model(amplitude):
    noise, share = learn(amplitude * np.kron(np.exp(1j * np.arange(ANTENNAS)), np.eye(WINDOW)))
    assert noise.white and share > 0.995


@pytest.mark.parametrize("amplitude", [0.5, 30])
def test_strangers_are_nulled_however_strong(amplitude):
    noise, share = learn(amplitude * gaussian(np.random.default_rng(1), 8, LENGTH))
    assert not noise.white and share > 0.93


def test_a_dead_antenna_is_no_surprise_once_it_is_known():
    covariance = np.diag([1.0, 0.0, 2.0]).astype(complex)
    spatial = spatial_noise(covariance, 1000)
    assert spatial.dimensions == pytest.approx(2) and spatial.relative(covariance) == pytest.approx(1)
    assert not spatial.surprised_by(covariance, 100) and spatial.surprised_by(3 * covariance, 100)
