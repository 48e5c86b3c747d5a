import numpy as np
import pytest

from receiver.dsp.resampling import (
    Pulse,
    resample,
    resample_complex,
    root_raised_cosine,
    to_complex,
    to_planes,
)
from tests.receiver.signals.cdma.sync.signals import rrc_taps

PULSES = [Pulse("rect", 0.3), Pulse("rect", 4.0), Pulse("rrc", 1.0, 0.0, 16), Pulse("rrc", 2.7, 0.22)]


@pytest.mark.parametrize("rolloff", [0.125, 0.25, 1.0])
def test_pulse_has_the_root_raised_cosine_spectrum(rolloff):
    assert np.allclose(
        root_raised_cosine(np.arange(-96, 97) / 4, rolloff), 4 * rrc_taps(rolloff, 4), atol=1e-4
    )


@pytest.mark.parametrize("pulse", PULSES)
def test_filter_equals_the_direct_sum(pulse):
    samples = np.random.default_rng(0).standard_normal((300, 4)).view(complex)
    weights = pulse.response(np.arange(1000, 1300) - (1040.3 + 1.234 * np.arange(5, 100))[:, None])
    filtered = to_complex(resample(to_planes(samples), 1000, pulse, 1040.3, 1.234, range(5, 100)))
    assert np.allclose(filtered.T, weights @ samples, atol=0.01)
    assert np.array_equal(
        resample_complex(to_planes(samples), 1000, pulse, 1040.3, 1.234, range(5, 100)), filtered
    )


@pytest.mark.parametrize("pulse", PULSES[1:])
def test_slope_of_a_tone(pulse):
    turn = 0.2 / pulse.width
    planes = to_planes(np.exp(1j * turn * np.arange(300))[:, None])
    value, slope = (to_complex(resample(planes, 0, pulse, 50.2, 1.7, range(50), on)) for on in (False, True))
    assert np.allclose(np.abs(value), 1, atol=0.01)
    assert np.allclose(slope, 0.2j * value, atol=0.02)


def test_reading_past_the_samples_is_an_error():
    with pytest.raises(IndexError):
        resample(np.zeros((2, 100), np.float32), 0, Pulse("rrc", 2.0), 50.0, 1.0, range(40))
