import numpy as np
import pytest

from receiver.dsp.resampling import to_complex
from receiver.signals.cdma.sync.conditioning import Conditioner
from receiver.signals.cdma.sync.covariances import invert_loaded, outer_sum
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.windows import agc_gain
from tests.receiver.signals.cdma.sync.signals import Recording

NOISE = np.random.default_rng(0).standard_normal((3000, 4), np.float32).view(np.complex64)


@pytest.mark.parametrize("faulty", [False, True])
def test_conditioning_equals_the_direct_sums(faulty):
    recording = Recording(symbols=300, if_chip_rates=0.3)
    conditioner = Conditioner(SyncParameters(recording.description, recording.info), first=10**9)
    samples, usable = NOISE + np.complex64(3 - 1j), np.ones(NOISE.shape, bool)
    if faulty:
        samples[5, 1], samples[100:200], samples[300:310] = np.nan, 0, 0
        usable[5, 1] = usable[100:200] = False
    assert not list(conditioner.push(samples))
    turns = np.exp(-2j * np.pi * 0.15 * np.arange(len(samples)))[:, None]
    expected = np.where(usable, samples - samples.mean(axis=0, where=usable), 0) * turns
    assert np.allclose(to_complex(conditioner.finish()).T, expected, atol=1e-4)
    assert conditioner.bad_samples == faulty


def test_the_quick_forms_equal_the_plain_ones():
    precise = NOISE.astype(complex)
    covariance = precise.T @ precise.conj()
    assert np.allclose(outer_sum(NOISE, NOISE), covariance, atol=0.01)
    assert np.allclose(invert_loaded(covariance, 0.0) @ covariance, np.eye(2))
    assert agc_gain(NOISE.T * np.float32(1e30)) == pytest.approx(
        1e-30 / np.sqrt(np.mean(abs(precise) ** 2)), rel=1e-5, abs=0
    )
