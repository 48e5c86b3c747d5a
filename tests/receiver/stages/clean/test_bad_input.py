import re

import numpy as np
import pytest

from receiver.stream import Chunk, StreamInfo
from tests.receiver.stages.clean.streams import (
    clean,
    decibels,
    jammed,
    noise,
    phases,
    runner_for,
    snr_db,
    tone,
)

pytestmark = pytest.mark.filterwarnings("error")
WANTED = 0.1 * noise(9, 100_000)


def with_signal():
    return jammed() + np.outer(WANTED, phases(12, 4))


@pytest.mark.parametrize("output", ["one", "antennas"])
@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        (lambda x: 0, "antenna 0 is dead"),
        (lambda x: 3 - 2j, "antenna 0 is dead"),
        (lambda x: np.nan, "antenna 0 is dead"),
        (lambda x: noise(7, len(x)), "antenna 0 is over 20 dB weaker"),
        (lambda x: x[:, 2], "antenna 2 is a copy of antenna 0"),
        (lambda x: 0.7j * x[:, 2], "antenna 2 is a copy of antenna 0"),
    ],
)
def test_a_faulty_antenna_is_named_and_the_others_go_on(fault, warning, output):
    samples = with_signal()
    samples[:, 0] = fault(samples)
    cleaned, report = clean(samples, output=output)
    assert any(text.startswith(warning) for text in report["warnings"])
    assert decibels(cleaned[:, -1]) < 1
    without, _ = clean(samples[:, [0, 1, 3] if "copy" in warning else [1, 2, 3]], output=output)
    assert snr_db(cleaned[:, -1], WANTED) == pytest.approx(snr_db(without[:, -1], WANTED), abs=1.5)


def test_the_reference_antenna_may_die_on_the_way():
    samples = with_signal()
    samples[45_000:, 0] = 0
    output, report = clean(samples, output="one")
    assert snr_db(output[60_000:, 0], WANTED[60_000:]) > -26
    assert abs(output).max() < 10 and "antenna 0 is dead" in report["warnings"][0]


def test_bad_values_cost_only_their_own_samples():
    samples = with_signal().astype(np.complex64)
    samples[[20_000, 40_000, 60_000], [0, 1, 2]] = np.nan, np.inf, 3e38
    output, report = clean(samples, output="one")
    assert snr_db(output[:, 0], WANTED) == pytest.approx(
        snr_db(clean(with_signal(), output="one")[0][:, 0], WANTED), abs=0.3
    )
    assert report["warnings"] == ["some samples are NaN, infinite or huge, and were set to zero"]


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("value", [0, np.nan])
def test_silence_stays_silence(antennas, value):
    output, report = clean(np.full((40_000, antennas), value))
    assert not output.any() and report["removed_db"] == 0


@pytest.mark.parametrize("antennas", [1, 3])
def test_silence_is_not_taken_for_the_noise_floor(antennas):
    samples = noise(0, 200_000, antennas)
    samples[:15_000] = samples[50_001:90_003] = 0
    np.testing.assert_array_equal(clean(samples)[0], samples)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("wave", [lambda n: tone(n, 1e5), np.ones, lambda n: np.arange(n) % 500 == 0])
@pytest.mark.parametrize("scale", [1e-15, 1, 1e12])
def test_input_with_no_noise_gives_finite_output(antennas, wave, scale):
    output, _ = clean(scale * np.outer(wave(40_000), phases(1, antennas)))
    assert np.isfinite(output).all()


@pytest.mark.parametrize("solver", ["ls", "mswf", "jio"])
@pytest.mark.parametrize("count", [1, 100, 3000])
def test_a_stream_shorter_than_a_block(count, solver):
    output, _ = clean(jammed(count=count), solver=solver)
    assert output.shape == (count, 4) and np.isfinite(output).all()
    assert count < 3000 or decibels(output) < 1


def test_a_gap_keeps_its_place_and_lets_no_jammer_through():
    samples = jammed().astype(np.complex64)
    runner = runner_for(samples, output="one")
    pieces = [(0, 30_001), (40_000, 40_010), (50_000, 100_000)]
    chunks = [chunk for first, end in pieces for chunk in runner.push(Chunk(first, samples[first:end]))]
    chunks += runner.drain()
    places = np.concatenate([chunk.first + np.arange(len(chunk.samples)) for chunk in chunks])
    np.testing.assert_array_equal(places, np.concatenate([np.arange(*piece) for piece in pieces]))
    output = np.concatenate([chunk.samples for chunk in chunks])
    assert abs(output).max() < 6 and decibels(output) == pytest.approx(0, abs=0.3)


def test_clipping_is_reported():
    samples = jammed()
    output, report = clean(np.clip(samples.real, -100, 100) + 1j * np.clip(samples.imag, -100, 100))
    assert np.isfinite(output).all()
    assert any("clipped" in text and "lower the radio's gain" in text for text in report["warnings"])


def test_more_jammers_than_nulls_are_reported():
    output, report = clean(jammed(jammers=5))
    assert np.isfinite(output).all()
    assert any("use more antennas" in text for text in report["warnings"])
    assert clean(jammed(jammers=2))[1]["warnings"] == []


def test_jammers_that_leave_no_null_worth_forming_are_reported():
    first, second, third = 100 * noise(1, 200_000, 3).T
    samples = noise(0, 200_000, 2) + np.stack([first + second, first + third], axis=1)
    assert any("more wideband jammers" in text for text in clean(samples)[1]["warnings"])


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("count", [1, 30, 100, 300, 600, 2000])
def test_a_short_quiet_stream_is_left_alone(count, antennas):
    for seed in range(3):
        samples = noise(seed, count, antennas).astype(np.complex64)
        np.testing.assert_array_equal(clean(samples)[0], samples)


@pytest.mark.parametrize("period", [3001, 11_060, 25_000])
def test_rare_strong_pulses_cost_little_more_than_their_own_samples(period):
    quiet, times = noise(0, 300_000, 1), np.arange(300_000)[:, None]
    output = clean(quiet + 100 * (times % period < 48) * np.exp(0.8j * times))[0]
    kept = abs(np.vdot(quiet, output)) ** 2 / (np.vdot(quiet, quiet) * np.vdot(output, output)).real
    assert kept > 0.9


def test_a_brief_dip_is_not_taken_for_the_noise_floor():
    samples = noise(0, 200_000, 1)
    samples[60_000:66_000] *= 1e-3
    np.testing.assert_array_equal(clean(samples)[0][90_000:], samples[90_000:])


def test_a_lasting_rise_is_reported_and_then_passed():
    samples = noise(0, 500_000, 1)
    samples[50_000:] *= 30
    output, report = clean(samples)
    assert re.match("the output rose by (29|30) dB", report["warnings"][0])
    np.testing.assert_array_equal(output[-100_000:], samples[-100_000:])


@pytest.mark.parametrize(("antennas", "rate"), [(24, 48e3), (40, 2.4e6), (2, 1.0), (2, 1e9)])
def test_any_size_of_array_at_any_rate(antennas, rate):
    output, _ = clean(jammed(antennas, count=20_000), StreamInfo(rate, antennas), output="one")
    assert decibels(output) == pytest.approx(0, abs=1)
