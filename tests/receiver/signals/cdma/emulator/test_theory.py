"""The emulator against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from receiver.signals.cdma.emulator.channel import draw_channel
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.studies.trial import bit_errors, simulate
from tests.receiver.signals.cdma.emulator.reference import path_gains, steering

ALONE = Scenario(users=1, gain=4, antennas=1, delay_span=1, training_symbols=0)


def matched_filter_ber(scenario, symbols):
    run = simulate(scenario, 1, symbols)
    gains = run.channel.gains(np.arange(symbols))[:, 0, 0]
    estimates = run.vectors @ run.link.codes[0] * gains.conj()
    wrong = [(estimates.real < 0) != (run.sent & 1), (estimates.imag < 0) != (run.sent >> 1)]
    return np.mean(wrong[: run.link.bits_per_symbol])


@pytest.mark.parametrize("modulation", ["qpsk", "bpsk"])
@pytest.mark.parametrize("ebn0_db", [0, 4, 7])
def test_single_user_ber_in_white_noise(modulation, ebn0_db):
    scenario = ALONE.changed({"fading": "none", "ebn0_db": ebn0_db, "modulation": modulation})
    theory = stats.norm.sf(np.sqrt(2 * 10 ** (ebn0_db / 10)))
    assert matched_filter_ber(scenario, 500_000) == pytest.approx(theory, abs=4 * np.sqrt(theory / 500_000))


@pytest.mark.parametrize("ebn0_db", [0, 10, 20])
def test_single_user_ber_in_rayleigh_fading_within_one_run(ebn0_db):
    ratio = 10 ** (ebn0_db / 10)
    measured = matched_filter_ber(ALONE.changed({"doppler": 0.03, "ebn0_db": ebn0_db}), 500_000)
    assert measured == pytest.approx((1 - np.sqrt(ratio / (1 + ratio))) / 2, rel=0.07)


def test_eb_n0_is_per_antenna():
    run = simulate(ALONE.changed({"fading": "none", "antennas": 4, "ebn0_db": -3}), 2, 100_000)
    theory = stats.norm.sf(np.sqrt(2 * 4 * 10**-0.3))
    assert bit_errors(run, "mmse", update_every=10_000).mean() / 2 == pytest.approx(theory, rel=0.05)


@pytest.mark.parametrize("start", [0, 10**10])
def test_one_long_run_is_rayleigh_with_clarkes_autocorrelation(start):
    channel = draw_channel(ALONE.changed({"doppler": 0.05, "users": 2, "power_spread_db": 0}), 7)
    gains, other = channel.gains(start + np.arange(200_000))[:, :, 0].T
    lags = np.arange(0, 161, 4)
    measured = [np.vdot(gains[: len(gains) - lag], gains[lag:]) / (len(gains) - lag) for lag in lags]
    np.testing.assert_allclose(measured, special.j0(2 * np.pi * 0.05 * lags), atol=0.015)
    assert stats.kstest(np.abs(gains) ** 2, "expon").statistic < 0.008
    assert abs(np.mean(gains**2)) < 0.02
    assert abs(np.mean(gains * other.conj())) < 0.04


def test_still_paths_are_rayleigh_over_seeds():
    scenario = Scenario(users=100, doppler=0)
    channels = [draw_channel(scenario, seed) for seed in range(10)]
    powers = np.abs([channel.gains(np.array([5])) / channel.amplitudes for channel in channels]) ** 2
    assert stats.kstest(powers.ravel(), "expon").pvalue > 0.01


@pytest.mark.parametrize("symbol", [0, 12_345, 10**10 + 77])
def test_gains_equal_the_sum_of_rays(symbol):
    channel = draw_channel(Scenario(doppler=3e-3), 1)
    np.testing.assert_allclose(channel.gains(np.array([symbol]))[0], path_gains(channel, symbol), atol=1e-4)


def test_noise_is_white_and_gaussian_into_the_tails():
    scenario = Scenario(users=1, antennas=4, ebn0_db=-60)
    samples = Emulator(scenario, 3).emit(60_000).samples / np.sqrt(1e6 / 4)
    parts = np.ravel([samples.real, samples.imag])
    for deviations in (0.1, 1, 2, 3, 4, 4.5):
        for count in (np.sum(parts > deviations), np.sum(parts < -deviations)):
            expected = len(parts) * stats.norm.sf(deviations)
            assert abs(count - expected) < 4 * np.sqrt(expected)
    spectrum = np.fft.fft(samples[: 1 << 18].ravel())
    correlation = np.abs(np.fft.ifft(np.abs(spectrum) ** 2)) / (2 * len(spectrum))
    assert correlation[0] == pytest.approx(1, abs=0.004)
    assert correlation[1:].max() < 4.5 / np.sqrt(len(spectrum))
    assert abs(np.mean(samples**2)) < 0.005


def test_the_papers_channel():
    channel = draw_channel(Scenario(users=500, interferer_db=20), 0)
    power_db = 10 * np.log10(np.sum(channel.amplitudes**2, axis=1))
    assert power_db[0] == pytest.approx(0)
    assert stats.kstest(power_db[1:], "norm", (20, 1.5)).pvalue > 0.01
    np.testing.assert_allclose(np.diff(20 * np.log10(channel.amplitudes)), -3)
    assert stats.kstest(channel.angles.ravel(), "uniform", (0, 120)).pvalue > 0.01
    steps = np.diff(channel.delays)
    assert not channel.delays[:, 0].any()
    assert set(steps.ravel()) == {1, 2}
    assert steps.mean() == pytest.approx(1.5, abs=0.05)


def test_the_jammer_is_white_at_its_angle_and_its_power_over_the_input():
    scenario = Scenario(doppler=0.01)
    quiet = Emulator(scenario, 2).emit(20_000).samples
    jammer = Emulator(scenario.changed({"jammer_db": 20, "jammer_angle": 50}), 2).emit(20_000).samples - quiet
    assert np.mean(np.abs(jammer) ** 2) / np.mean(np.abs(quiet) ** 2) == pytest.approx(100, rel=0.03)
    np.testing.assert_allclose(jammer, np.outer(jammer[:, 0], steering(50, 4)), atol=1e-3)
    assert abs(np.vdot(jammer[1:, 0], jammer[:-1, 0])) < 0.01 * np.vdot(jammer[:, 0], jammer[:, 0]).real
