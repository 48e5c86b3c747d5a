"""The compiled loops against plain NumPy, and the traffic's estimate against theory."""

import numpy as np
import pytest
from scipy.special import logsumexp

from receiver.signals.umts import fingers, search, traffic
from receiver.signals.umts.despreading import despread, spread
from receiver.signals.umts.levels import nearest_levels
from receiver.signals.umts.standard import channel_code, scrambling_code, synchronisation_codes

CODES = np.array([channel_code(256, code) for code in range(256)])


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


def test_despreading_and_spreading():
    chips, symbols = noise(11, 2560), np.empty((256, 10, 11), np.complex64)
    despread(chips, scrambling_code(7), 9, symbols)
    plain = chips * np.roll(scrambling_code(7).reshape(15, -1), -9, axis=0)[:11].conj()
    assert np.allclose(symbols, (plain.reshape(11, 10, 256) @ CODES.T / 256).T, atol=1e-5)
    again = np.empty_like(chips)
    spread(symbols, scrambling_code(7), 9, again)
    assert np.allclose(again, chips, atol=1e-4)


def test_fingers():
    samples, delays, carrier = noise(2, 4000), np.array([-3, 0, 5]), np.exp(0.01j * np.arange(256))
    phases, out = samples.reshape(2, -1, 2).transpose(0, 2, 1).copy(), np.empty((3, 2, 2, 3), np.complex64)
    fingers._despread(phases, 100, delays, scrambling_code(3), 38144, carrier.astype(np.complex64), out)
    code = np.roll(scrambling_code(3), 256)[:768].reshape(3, 256) * carrier
    for finger, delay in enumerate(delays):
        plain = samples[:, 200 + delay :: 2][:, :768].reshape(2, 3, 256) * code.conj() @ CODES[:2].T / 256
        assert np.allclose(out[..., finger], plain.transpose(1, 2, 0), atol=1e-5)


def test_the_synchronisation_code_s_powers():
    samples, powers, code = noise(2 * 5120 + 512), np.zeros(5120, np.float32), synchronisation_codes()[0]
    search._add_code_powers(samples.view(np.float32), code[:16], code[::16].copy(), 2, powers)
    plain = abs(np.correlate(samples, np.kron(code, [1, 0]))[:10240]) ** 2
    assert np.allclose(powers, plain.reshape(2, -1).sum(axis=0), rtol=1e-3)


@pytest.mark.parametrize("levels", [2, 3, 4, 8])
def test_levels_against_the_whole_posterior(levels):
    draws, points = np.random.default_rng(levels), 5 * (np.arange(levels) - (levels - 1) / 2)
    values = (draws.choice(points, (320, 130)) + draws.normal(size=(320, 130))).astype(np.float32)
    means, (evidence, moments) = np.empty_like(values), np.empty((2, 130), np.float32)
    nearest_levels(values, levels, np.full(130, 5, np.float32), means, evidence, moments)
    logs = points * (values[..., None] - points / 2)
    chances = np.exp(logs - logsumexp(logs, axis=2, keepdims=True))
    assert np.mean((means - chances @ points) ** 2) < 0.01
    assert np.allclose(evidence, (logsumexp(logs, axis=2) - np.log(levels)).sum(axis=0), atol=8)
    # Each column fits its own spacing, to about 2 %.
    assert np.allclose(moments, (chances @ points**2).sum(axis=0), rtol=0.15)
    assert moments.sum() == pytest.approx((chances @ points**2).sum(), rel=0.01)


def test_traffic_of_unknown_codes_is_estimated_and_its_slope_is_true():
    draws, slots = np.random.default_rng(5), 120
    # 16-QAM on a code of 16, and QPSK on a code of 64 that is silent half the time.
    packets = draws.choice([-3, -1, 1, 3], (slots, 20, 16)) * 2.5
    calls = draws.choice([-1, 1], (slots, 20, 4)) * 3.0 * (np.arange(slots) // 15 % 2)[:, None, None]
    chips = np.kron(packets, channel_code(16, 5)) / 4 + np.kron(calls, channel_code(64, 2)) / 8
    sent = (chips @ CODES.T / 16).transpose(1, 2, 0)
    errors = draws.normal(size=sent.shape)
    values = (sent + errors).astype(np.float32)
    busy = traffic.busy_codes((values**2).mean(axis=0), 20)
    assert busy.tolist() == [*range(8, 12), *range(80, 96)]
    means = np.ascontiguousarray(values[:, busy])
    slopes = traffic.estimate(busy, means)
    # A Gaussian model would leave nearly all of the noise.
    assert np.mean((means - sent[:, busy]) ** 2) < 0.2
    # By Stein's lemma, the slope is the estimate's correlation with the noise.
    assert slopes.sum() == pytest.approx(np.sum((means - sent[:, busy]) * errors[:, busy]), rel=0.15)
