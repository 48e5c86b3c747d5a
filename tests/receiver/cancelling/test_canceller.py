"""The canceller on a signal that is not UMTS: users with short codes, each on its own carrier and clock."""

import numpy as np
import pytest

from receiver.cancelling.canceller import Canceller
from receiver.cancelling.residual import HOP, MARGIN, Residual
from receiver.cancelling.smoothing import smoothed_taps

GAIN, CHIPS = 32, 40 * HOP + 2 * MARGIN
SYMBOLS, ROLLOFF = CHIPS // GAIN, 0.35


class User:
    """BPSK on a long code, of which every fifth symbol is known."""

    def __init__(self, draws):
        self.code = np.exp(0.5j * np.pi * draws.integers(4, size=(SYMBOLS, GAIN)))
        self.sent = draws.choice([-1.0, 1.0], SYMBOLS)
        self.is_known = np.arange(SYMBOLS) % 5 == 0
        self.chips, self.soft = np.zeros(CHIPS, np.complex64), np.zeros(SYMBOLS)

    def write_known(self):
        self.chips[:] = (self.code * (self.sent * self.is_known)[:, None]).ravel()

    def refine(self):
        values = (self.chips.reshape(-1, GAIN) * self.code.conj()).mean(axis=1)
        self.soft, noise = values.real, values.imag.var()
        mean = np.where(self.is_known, self.sent, np.tanh(self.soft / noise))
        slope = np.mean(1 - mean**2) / noise / (2 * GAIN)
        self.chips[:] = ((self.code * mean[:, None]).ravel() - slope * self.chips) / (1 - slope)

    def on_air(self, paths, carrier, drift):
        """At two samples a chip, by the raised cosine's own formula."""
        time, chips = np.arange(2 * CHIPS) / 2, (self.code * self.sent[:, None]).ravel()
        samples = 0
        for delay, gains in paths:
            at = time - delay - drift * (time - CHIPS / 2)
            nearest = np.rint(at).astype(int)[:, None] + np.arange(-6, 7)
            lag = at[:, None] - nearest + 1e-7
            pulse = np.sinc(lag) * np.cos(np.pi * ROLLOFF * lag) / (1 - (2 * ROLLOFF * lag) ** 2)
            samples = samples + np.outer(gains, (chips[nearest % CHIPS] * pulse).sum(axis=1))
        return samples * np.exp(2j * np.pi * carrier * time)


def test_a_user_thirty_decibels_under_another_is_read():
    draws = np.random.default_rng(1)
    strong, weak = User(draws), User(draws)
    samples = strong.on_air([(0.3, [30, 20j]), (4.1, [9j, 12])], 2e-3, 2e-5)
    samples += weak.on_air([(-7.6, [1, 0.7j])], -1e-3, -1e-5)
    samples += 0.5 * (draws.normal(size=samples.shape) + 1j * draws.normal(size=samples.shape))
    residual = Residual(samples.astype(np.complex64), 1 + ROLLOFF)
    before = residual.power
    canceller = Canceller(residual, least_snr=1e-3)
    # Each is told its carrier only roughly.
    members = [canceller.add(strong, 2.1e-3, 2e-5), canceller.add(weak, -1.05e-3, -1e-5)]
    canceller.settle(6)
    inside = slice(100, -100)
    assert np.array_equal(np.sign(weak.soft[inside]), weak.sent[inside])
    assert residual.power < before / 500
    assert members[0].replica.carrier == pytest.approx(2e-3, abs=4e-6)


def test_each_path_fades_at_its_own_rate():
    draws, time = np.random.default_rng(2), np.arange(150)
    taps = np.zeros((150, 1, 128), np.complex64)
    taps[:, 0, 60], taps[:, 0, 70] = 1, np.exp(0.3j * time)
    noisy = taps + 0.1 * (draws.normal(size=taps.shape) + 1j * draws.normal(size=taps.shape))
    errors = (abs(smoothed_taps(noisy.astype(np.complex64)) - taps) ** 2).mean(axis=(0, 1)) / 0.02
    assert errors[60] < 0.05 and errors[70] < 0.4
    assert errors.mean() < 0.02
