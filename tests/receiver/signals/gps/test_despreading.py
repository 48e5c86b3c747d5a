import numpy as np
import pytest

from receiver.signals.gps.baseband import Baseband
from receiver.signals.gps.codes import ca_code
from receiver.signals.gps.correlator import Replica, correlate
from receiver.stream import StreamInfo


@pytest.mark.parametrize(
    "info",
    [
        StreamInfo(2.048e6, 1),
        StreamInfo(10e6, 1, if_hz=-2.4201e6),
        StreamInfo(16.368e6, 1, real=True, if_hz=4.092e6),
        StreamInfo(5.714286e6, 1, real=True, if_hz=4.309e6),
        StreamInfo(12e6, 1, real=True, if_hz=15.1e6),
    ],
)
def test_baseband_keeps_a_tone_and_drops_dc_and_the_image(info):
    origin, tone_hz = 12_345, 412_345.0
    seconds = (origin + np.arange(round(0.005 * info.sample_rate))) / info.sample_rate
    tone = np.exp(2j * np.pi * (info.if_hz + tone_hz) * seconds)
    samples = (2 * tone.real if info.real else tone) + 5
    baseband = Baseband(info, origin)
    output = np.concatenate(baseband.push(samples[:, None].astype(np.complex64)) + baseband.flush())[:, 0]
    assert len(output) == np.ceil(len(samples) / baseband.step)
    times = (origin + baseband.step * np.arange(len(output))) / info.sample_rate
    assert np.abs(output - np.exp(2j * np.pi * tone_hz * times))[100:-100].max() < 0.005


def test_correlator_matches_its_definition():
    samples = np.random.default_rng(0).standard_normal((5200, 4), np.float32).view(np.complex64)
    replica = Replica(5, start=117.3, length=2500.4, phase=0.7, turn=13.1)
    times = (np.arange(len(samples)) + 100 - replica.start) / replica.length
    wiped = samples * np.exp(-1j * (replica.phase + replica.turn * times))[:, None]
    within_sample = (np.arange(400) - 199.5) / 400 / replica.length
    expected = np.zeros((22, 3, 2), complex)
    for tap, lead in enumerate((0.5, 0, -0.5)):
        chips = np.floor(1023 * (times[:, None] + within_sample) + lead).astype(int)
        products = wiped * ca_code(5)[chips % 1023].mean(axis=1)[:, None]
        expected[:, tap] = [products[np.floor(11 * times) == piece].mean(axis=0) for piece in range(22)]
    found = correlate(samples, replica, periods=2, first=100)
    np.testing.assert_allclose(found.reshape(22, 3, 2), expected, atol=1e-3)
