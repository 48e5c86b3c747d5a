"""What `scan` lists, against what was sent."""

import dataclasses
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from apps.bench.emitter_scenes import RATE, Truth, drawn, recorded
from apps.bench.scanning import matched, scanned, unbalanced
from receiver.stages.runner import StageRunner
from receiver.stages.scan import Scan
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo
from tests.receiver.stages.clean.streams import clean, noise, tone


def listed(truths, seconds=0.06, antennas=5, **options):
    scene = recorded(truths, 1, seconds, antennas, **options)
    return scanned(scene.samples, scene.info)["emitters"]


def column(emitters, key):
    return [each[key] for each in emitters]


@pytest.mark.parametrize(("seed", "powers_db"), [(0, (10, 30)), (3, (10, 30)), (25, (10, 30)), (2, (0, 0))])
def test_three_emitters_that_overlap(seed, powers_db):
    truths = drawn(seed, 0.3, powers_db)
    scene = recorded(truths, seed, 0.3)
    emitters = scanned(scene.samples, scene.info)["emitters"]
    kinds, seconds, power_db, degrees = zip(*matched(truths, scene, emitters), strict=True)
    assert len(emitters) == 3 and kinds == (True,) * 3
    assert max(seconds) < 0.02 and max(power_db) < 2 and max(degrees) < 3


def test_an_echo_is_no_emitter():
    truths = [Truth("noise", 35, 135, bandwidth_hz=RATE), Truth("sweep", 30, 290, 0, 9, 2e5, 1e6, 1e-3)]
    emitters = listed(truths, echoes=True)
    assert column(emitters, "kind") == ["noise", "sweep"]
    assert column(emitters, "azimuth_deg") == pytest.approx([135, 290], abs=4)


def test_one_antenna_parts_emitters_by_band_and_finds_a_tone_under_a_sweep():
    sweep, band = Truth("sweep", 20, 0, 0, 9, 4e5, 6e5, 1e-3), Truth("noise", 14, 0, 0, 9, -4e5, 3e5)
    emitters = listed([sweep, band, Truth("tone", 10, 0, 0.06, 9, 333e3)], 0.12, 1)
    assert column(emitters, "kind") == ["sweep", "noise", "tone"]
    assert column(emitters, "centre_hz") == pytest.approx([4e5, -4e5, 333e3], abs=5e3)
    assert column(emitters, "bandwidth_hz")[:2] == pytest.approx([6e5, 3e5], rel=0.05)
    assert column(emitters, "over_noise_db") == pytest.approx([20, 14, 10], abs=1.5)
    assert column(emitters, "start_s") == pytest.approx([0, 0, 0.06], abs=0.01)
    assert column(emitters, "azimuth_deg") == [None] * 3


@pytest.mark.parametrize("width", [1.8e6, RATE])
def test_one_antenna_knows_wide_noise_by_its_coming_and_going(width):
    (emitter,) = listed([Truth("noise", 20, 0, 0.05, 0.12, 0, width)], 0.18, 1)
    assert [emitter["start_s"], emitter["end_s"]] == pytest.approx([0.05, 0.12], abs=0.01)
    assert (emitter["kind"], emitter["over_noise_db"]) == ("noise", pytest.approx(20, abs=1))


@pytest.mark.parametrize("period", [1e-5, 3.3e-4, 6e-3, 2e-2])
def test_a_sweep_has_its_period(period):
    (emitter,) = listed([Truth("sweep", 15, 0, 0, 9, 1e5, 1.5e6, period)], 0.04 + 10 * period, 1)
    assert (emitter["kind"], emitter["period_s"]) == ("sweep", pytest.approx(period, rel=0.02))


def test_rare_pulses_are_one_emitter_with_its_power_while_on():
    (emitter,) = listed([Truth("pulsed", 15, 100, 0.02, 9, 3e5, 0, 0.05, 0.1)], 0.2, 3)
    assert (emitter["kind"], len(emitter["spans_s"])) == ("pulsed", 4)
    assert [emitter["start_s"], emitter["over_noise_db"]] == [
        pytest.approx(0.02, abs=2e-3),
        pytest.approx(15, abs=1),
    ]


def test_more_stations_than_antennas():
    emitters = listed(
        [Truth("other", 22 - k, 40 * k, 0, 9, (k - 3) * 3e5, 1.5e5) for k in range(1, 7)], antennas=4
    )
    assert column(emitters, "centre_hz") == pytest.approx(np.arange(-2, 4) * 3e5, abs=5e3)
    assert set(column(emitters, "kind")) == {"other"}


def test_jammers_of_white_noise_need_a_geometry_or_say_so():
    scene = recorded(
        [Truth("noise", db, at, bandwidth_hz=RATE) for db, at in ((25, 100), (20, 140))], 1, 0.04
    )
    report = scanned(scene.samples, scene.info)
    assert (
        column(report["emitters"], "azimuth_deg") == pytest.approx([100, 140], abs=1)
        and not report["warnings"]
    )
    report = scanned(scene.samples, dataclasses.replace(scene.info, geometry=None))
    assert len(report["emitters"]) == 2 and "their powers are rough" in report["warnings"][0]


def test_a_bearing_follows_an_emitter_that_moves():
    (emitter,) = listed([Truth("noise", 20, 350, bandwidth_hz=1e6, degrees_a_second=100)], 0.25)
    seconds, azimuths = np.array(emitter["bearings"]).T
    assert np.ptp(seconds) > 0.15 and abs((azimuths - 350 - 100 * seconds + 180) % 360 - 180).max() < 3


def test_two_antennas_give_both_sides_and_a_wrong_calibration_is_noticed():
    (emitter,) = listed([Truth("tone", 20, 60, centre_hz=2e5)], antennas=2)
    assert sorted([emitter["azimuth_deg"], emitter["mirror_azimuth_deg"]]) == pytest.approx([60, 300], abs=1)
    scene = recorded([Truth("tone", 20, 60, centre_hz=2e5)], 1, 0.04, 8)
    assert "check the calibration" in scanned(scene.samples[:, ::-1].copy(), scene.info)["warnings"][0]


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_mirror_image_is_no_emitter(antennas):
    scene = recorded([Truth("other", 35, 60, 0, 9, 5e5, 2e5)], 1, 0.04, antennas, bits=None)
    assert len(scanned(unbalanced(scene.samples, np.random.default_rng(0)), scene.info)["emitters"]) == 1


def stepped(samples, *gains):
    return samples * np.repeat(gains, len(samples) // len(gains))[:, None]


QUIET = {
    "a spike": lambda x: x + 3 - 2j,
    "a wandering spike": lambda x: x + 2 + signal.lfilter([0.05], [1, -0.9997], noise(7, len(x), 1), axis=0),
    "a step up": lambda x: stepped(x + 0.5, 1, 4),
    "a step down": lambda x: stepped(x, 1, 1, 0.1),
    "band edges and a step": lambda x: stepped(signal.lfilter(signal.firwin(31, 0.8), 1, x, axis=0), 1, 4),
    "unequal antennas": lambda x: x * [1, 4, 0.3][: x.shape[1]],
    "few bits": lambda x: np.floor(x.real) + 1j * np.floor(x.imag),
    "a dropout": lambda x: stepped(x, *[1] * 20, 0, *[1] * 9),
}


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("name", QUIET)
def test_what_the_radio_does_itself_is_no_emitter(name, antennas):
    _, report = clean(QUIET[name](noise(0, 240_000, antennas)))
    assert report["emitters"] == report["interference"] == []
    assert report["summary"].startswith("Found no interference")


def test_real_samples():
    samples = (noise(0, 100_000, 1) + tone(100_000, 5e5, 20)[:, None]).real.astype(np.complex64)
    (emitter,) = scanned(samples, StreamInfo(RATE, 1, real=True))["emitters"]
    assert [emitter["centre_hz"], emitter["over_noise_db"]] == [
        pytest.approx(5e5, abs=50),
        pytest.approx(20, abs=1),
    ]


@pytest.mark.parametrize("name", ["JammerData", "JamData400"])
def test_the_real_jammers_are_one_sweep_each(recordings, name):
    samples = (
        np.fromfile(recordings / "jammed" / f"{name}.bin", np.int8).astype(np.float32).view(np.complex64)
    )
    (emitter,) = scanned(samples[:, None], StreamInfo(10e6, 1))["emitters"]
    assert (emitter["kind"], emitter["period_s"]) == ("sweep", pytest.approx(9e-6, rel=0.02))


def test_clean_and_scan_agree_however_the_stream_is_cut_or_restarted():
    truths = [
        Truth("noise", 25, 135, 0.02, 0.09, 0, RATE),
        Truth("sweep", 20, 290, 0.06, 0.14, 2e5, 1e6, 1e-3),
    ]
    scene = recorded(truths, 1, 0.2)
    runner = StageRunner("scan", Scan, scene.info, {})
    for first, end in pairwise(
        [0, 1, *np.sort(np.random.default_rng(0).integers(480_000, size=15)), 480_000]
    ):
        runner.push(Chunk(int(first), scene.samples[first:end]))
        runner = clone(runner)
    runner.drain()
    _, report = clean(scene.samples, scene.info)
    assert report["emitters"] == runner.report()["emitters"] and len(report["emitters"]) == 2
    assert "of wideband and swept interference by nulling, in 60% of the stream" in report["summary"]
    assert "Emitter 2 is a sweep every 1 ms from 290 degrees" in report["summary"]
    ends = {fields["id"]: seconds for seconds, _, fields in runner.take_records(True)}
    assert ends == pytest.approx({1: 0.09, 2: 0.14}, abs=0.01)
