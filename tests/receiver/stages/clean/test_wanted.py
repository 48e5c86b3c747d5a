"""`keep` and `reference`, against least squares that knows the wanted signal; and what is left over."""

import numpy as np
import pytest
from scipy import signal

from apps.bench.emitter_scenes import Truth, drawn, recorded
from apps.bench.scanning import kept_db, least_squares_db, sinr_db, with_a_reference
from receiver.errors import InputError
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo
from tests.receiver.stages.clean.streams import RATE, clean, decibels, jammed, noise, runner_for, tone


@pytest.mark.parametrize("seed", [0, 2, 4, 7])
def test_keep_is_near_the_best_filter(seed):
    truths = [each._replace(start_s=0, end_s=9) for each in drawn(seed, 0.08, (10, 30))]
    scene = recorded(truths, seed, 0.08)
    assert kept_db(truths, scene) > least_squares_db(scene.samples[:50_000], scene.waves[0]) - 3


def test_a_late_emitter_is_kept_from_its_first_sample_across_a_restart():
    scene = recorded(
        [Truth("noise", 30, 40, bandwidth_hz=RATE), Truth("other", 20, 160, 0.05, 9, 0, 1e6)], 1, 0.12, 3
    )
    output, report = clean(scene.samples, keep=2, output="one")
    assert sinr_db(output[120_000:130_000, 0], scene.waves[1, 120_000:130_000]) > 22
    assert report["summary"].startswith("Kept emitter 2") and report["summary"].endswith("Removed emitter 1.")
    runner = runner_for(scene.samples, keep=2, output="one")
    chunks = runner.push(Chunk(0, scene.samples[:200_001]))
    chunks += (runner := clone(runner)).push(Chunk(200_001, scene.samples[200_001:])) + runner.drain()
    np.testing.assert_array_equal(np.concatenate([chunk.samples for chunk in chunks]), output)


def test_one_antenna_keeps_an_emitter_by_its_band():
    scene = recorded(
        [Truth("noise", 30, 0, 0, 9, -5e5, 4e5), Truth("other", 15, 0, 0, 9, 4e5, 2e5)], 1, 0.06, 1
    )
    assert sinr_db(clean(scene.samples, keep=2)[0][:, 0], scene.waves[1]) > 21


def test_a_station_from_the_same_way_is_removed_by_its_band():
    scene = recorded(
        [Truth("noise", 30, 40, 0, 9, -5e5, 4e5), Truth("other", 15, 40, 0, 9, 4e5, 2e5)], 1, 0.06, 3
    )
    assert sinr_db(clean(scene.samples, keep=2)[0][:, 0], scene.waves[1]) > 24


def test_keep_says_when_it_cannot():
    output, report = clean(jammed(), keep=4)
    assert not output.any() and "emitter 4 has not been found" in report["warnings"][0]
    assert "interference remains beside emitter 1" in clean(jammed(jammers=2), keep=1)[1]["warnings"][0]


@pytest.mark.parametrize("seed", range(3))
def test_a_reference_is_near_the_best_filter(seed):
    samples, wanted = with_a_reference(seed, 200_000)
    output, report = clean(samples, reference="1")
    assert output.shape == (200_000, 1) and report["methods"] == ["cancelling"]
    assert sinr_db(output[:, 0], wanted) > least_squares_db(samples, wanted) - 1


def test_a_late_path_does_not_move_the_main_antenna_in_time():
    jammer, wanted = 100 * noise(1, 60_000), 5 * noise(2, 60_000)
    output, _ = clean(np.column_stack([wanted + np.roll(jammer, -3), jammer]), reference="1")
    assert sinr_db(output[100:-100, 0], wanted[100:-100]) > 25


def test_two_references_follow_paths_that_change():
    jammers, wanted = 100 * noise(1, 300_000, 2), 5 * noise(2, 300_000)
    main = wanted + np.roll(jammers[:, 0], 9) + jammers[:, 1] * np.repeat([1, 1j], 150_000)
    output, _ = clean(np.column_stack([jammers[:, 0], main, jammers[:, 1]]), reference="0,2")
    for part in (slice(100, 140_000), slice(165_000, -100)):
        assert sinr_db(output[part, 0], wanted[part]) > 20


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "2"}, "antennas 0 to 1"),
        ({"reference": "0,1"}, "not all"),
        ({"keep": 1, "reference": "1"}, "give one"),
        ({"keep": 0}, "keep"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        runner_for(noise(0, 10, 2), **settings)


@pytest.mark.parametrize("hz", [4e6, -3e6])
def test_a_wide_hump_beside_the_carrier_is_removed(hz):
    hump = signal.oaconvolve(noise(1, 300_000), signal.firwin(401, 0.1), "same")
    wanted = 0.1 * signal.resample_poly(noise(2, 30_000), 10, 1)
    samples = noise(0, 300_000) + wanted + 18 * hump / hump.std() * tone(300_000, hz * RATE / 20e6)
    output, _ = clean(samples[:, None], StreamInfo(20e6, 1))
    assert sinr_db(output[:, 0], wanted) > -20.5


@pytest.mark.parametrize("antennas", [1, 4])
def test_the_output_follows_a_gain_step_within_ten_milliseconds(antennas):
    samples = noise(0, 200_000, antennas)
    samples[100_000:] *= 4
    output, _ = clean(samples)
    assert decibels(output[101_000:106_000]) > -1.5
    np.testing.assert_array_equal(output[124_000:], samples[124_000:])


def test_bursts_are_still_blanked_once_one_has_been_seen():
    samples = noise(0, 400_000, 1)
    samples[50_000:53_000] *= 6
    samples[200_000:300_000] *= 6
    assert decibels(clean(samples)[0][201_000:299_000]) < -10


def test_a_jammer_is_nulled_at_once_though_a_spike_was_being_nulled():
    samples = noise(0, 200_000, 4) + np.array([1, -1, 1j, 1])
    samples[90_000:] += 100 * np.outer(noise(1, 110_000), [1, 1j, -1j, -1])
    output, report = clean(samples)
    assert decibels(output[90_000:130_000]) == pytest.approx(0, abs=0.5) and report["methods"] == ["nulling"]


def test_interference_that_is_left_is_reported():
    scene = recorded([Truth("noise", 20, 0, 0.04, 9, 0, 1.7e6)], 1, 0.25, 1)
    assert any("interference remains" in text for text in clean(scene.samples)[1]["warnings"])
