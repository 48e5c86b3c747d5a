import json
import os
from itertools import pairwise

import numpy as np
import pytest

from receiver.emulator.jammer import SyntheticJammer
from receiver.errors import InputError
from receiver.signals.gps.acquisition import USUAL_BAND, Acquisition
from receiver.signals.gps.front_end import GpsFrontEnd
from receiver.signals.gps.signal import GpsL1ca, GpsSettings
from receiver.signals.gps.tracking import Tracker
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo
from tests.receiver.signals.gps import reference
from tests.receiver.signals.gps.sky import Satellite, despread, detect, record, same_up_to_sign, stream

pytestmark = pytest.mark.usefixtures("few_prns")
ONE = StreamInfo(2.048e6, 1)
LONG = pytest.mark.skipif(not os.environ.get("LONG_TESTS"), reason="takes minutes; set LONG_TESTS=1")


def wrong_signs(result, satellite):
    """Against the nearer of the two polarities, after the detector's start."""
    wrong = np.sign(result.periods.real[2:]) != satellite.signs(result.numbers[2:])
    return min(wrong.sum(), (~wrong).sum())


@pytest.mark.parametrize(
    ("satellite", "seconds"),
    [
        (Satellite(3, 40, 4000, sweep=-60, clock_ppm=20), 4),
        (Satellite(9, 34, -900, sweep=5), 1.5),
        pytest.param(Satellite(3, 38, -3000, sweep=25, clock_ppm=10), 180, marks=LONG),
    ],
)
def test_follows_a_drifting_carrier_and_clock(satellite, seconds):
    info = StreamInfo(2e6, 1)
    front_end, runs = despread(info, stream(info, [satellite], seconds))
    status, report = front_end.status(), detect(front_end, runs).report
    assert (status["locked"], status["locks_lost"], status["samples_lost"]) == (True, 0, 0)
    assert status["doppler_hz"] == pytest.approx(satellite.doppler + satellite.sweep * seconds, abs=4)
    assert same_up_to_sign(report["decoded_bits"], satellite.bits[1 : round(50 * seconds)])
    assert report["output_snr_db"] == pytest.approx(satellite.cn0 - 30, abs=1.5)


@pytest.mark.parametrize("lost", [1, 777, 50_001])
def test_an_announced_gap_keeps_the_count_and_the_polarity(lost):
    satellite = Satellite(3, 46, 2100)
    samples, cut = record(ONE, [satellite], 0.25), 200_000
    front_end, runs = despread(ONE, [Chunk(0, samples[:cut]), Chunk(cut + lost, samples[cut + lost :])])
    status, result = front_end.status(), detect(front_end, runs)
    assert (status["locked"], status["samples_lost"]) == (True, lost)
    assert [(loss["sample"], loss["announced"]) for loss in status["losses"]] == [(cut, True)]
    assert all(run.first % 11 == 0 for run in runs)
    assert result.numbers[-1] == 248 and 1 <= 249 - len(result.numbers) <= lost / 2048 + 2
    assert wrong_signs(result, satellite) == 0


@pytest.mark.parametrize("lost", [5, 700, 2000])
def test_samples_lost_unannounced_are_counted_and_dated(lost):
    samples, cut = record(ONE, [Satellite(3, 44, -800)], 0.15), 200_000
    front_end, _ = despread(ONE, [Chunk(0, np.delete(samples, slice(cut, cut + lost), axis=0))])
    status = json.loads(json.dumps(front_end.status()))
    (loss,) = status["losses"]
    assert (status["locked"], status["locks_lost"], loss["announced"]) == (True, 1, False)
    assert status["samples_lost"] == pytest.approx(lost, abs=1)
    assert loss["sample"] == pytest.approx(cut, abs=2048)


@pytest.mark.parametrize("level", [0, 1, 30])
def test_an_outage_gives_no_vectors_and_is_no_loss_of_samples(level):
    satellite = Satellite(3, 45, 2100)
    samples = record(ONE, [satellite], 0.45)
    samples[204_800:512_000] = level * record(ONE, [], 0.15, seed=1)
    front_end, runs = despread(ONE, [Chunk(0, samples)])
    status = front_end.status()
    assert (status["locked"], status["locks_lost"], status["samples_lost"]) == (True, 1, 0)
    numbers = detect(front_end, runs).numbers
    assert np.count_nonzero((numbers > 100) & (numbers < 249)) <= 2
    assert set(range(290, 449)) <= set(numbers)


def test_a_jammer_switched_on_does_not_break_lock():
    info, satellite = StreamInfo(2.048e6, 4), Satellite(9, 44, 300)
    samples, cut = record(info, [satellite], 0.4), 205_000
    jammed = SyntheticJammer(info, 30, seed=1).add(Chunk(cut, samples[cut:]))
    front_end, runs = despread(info, [Chunk(0, samples[:cut]), jammed])
    assert front_end.status()["locks_lost"] == 0
    assert wrong_signs(detect(front_end, runs), satellite) <= 2


def test_chunks_checkpoints_and_scale_change_nothing():
    info = StreamInfo(5e6, 2, real=True, if_hz=1.25e6)
    samples = np.delete(record(info, [Satellite(3, 46, 1000)], 0.12), slice(300_000, 301_234), axis=0)
    whole, expected = despread(info, [Chunk(0, samples)])
    front_end, runs = GpsFrontEnd(info, None), []
    cuts = [0, 1, 1, *np.sort(np.random.default_rng(0).integers(2, len(samples), 40)), len(samples)]
    for start, stop in pairwise(cuts):
        runs += front_end.push(int(start), samples[start:stop])
        front_end = clone(front_end)
    runs += front_end.finish()
    assert front_end.status() == whole.status() and whole.status()["samples_lost"] > 0
    vectors = np.concatenate([run.vectors for run in expected])
    np.testing.assert_array_equal(np.concatenate([run.vectors for run in runs]), vectors)
    for gain in (1e-12, 1e9):
        _, scaled = despread(info, [Chunk(0, samples * np.float32(gain))])
        np.testing.assert_allclose(np.concatenate([run.vectors for run in scaled]) / gain, vectors, atol=1e-3)


@pytest.mark.parametrize("antennas", [1, 5])
def test_the_compiled_tracker_matches_its_reference(antennas):
    info = StreamInfo(2.4e6, antennas)
    samples = record(info, [Satellite(3, 47, 2100, sweep=40, clock_ppm=5)], 0.1)
    if antennas > 1:
        samples = SyntheticJammer(info, 30, seed=1).add(Chunk(0, samples)).samples
    (sighting,) = Acquisition(samples[:48_000], info.sample_rate).deeply([3], USUAL_BAND)
    periods = Tracker(sighting).track(samples, 0, len(samples))
    pieces, replicas = zip(*reference.track(samples, sighting, 99), strict=True)
    np.testing.assert_allclose(periods.pieces, pieces, atol=1e-3 * np.abs(pieces).max())
    np.testing.assert_allclose(
        [row[:4] for row in periods.states.tolist()], np.array(replicas)[:, 1:], atol=1e-3
    )


def test_a_click_in_the_listing_changes_the_satellite():
    info = StreamInfo(2.048e6, 3)
    first, second = Satellite(3, 46, 2100), Satellite(9, 42, -3300, delay=0.8e-3, edge=15)
    samples, cut = record(info, [first, second], 0.6), 400_000
    front_end = GpsFrontEnd(info, None)
    runs = front_end.push(0, samples[:cut])
    listing = GpsL1ca().listing(front_end.status())
    assert ([row[0] for row in listing.rows], listing.marked) == (["3", "9"], [0])
    with pytest.raises(InputError, match=r"PRN 5 was not found.*PRN 3, 9$"):
        front_end.retune(GpsSettings(prn=5))
    front_end.retune(GpsSettings().changed_live(listing.choices[1]))
    front_end = clone(front_end)
    later = front_end.push(cut, samples[cut:]) + front_end.finish()
    status = front_end.status()
    assert (status["prn"], status["locked"], status["locks_lost"], status["samples_lost"]) == (9, True, 0, 0)
    assert status["doppler_hz"] == pytest.approx(-3300, abs=4) and GpsL1ca().listing(status).marked == [1]
    assert 0 < later[0].first - (runs[-1].first + len(runs[-1].vectors)) <= 2 * 11
    bits = detect(front_end, runs + later).report["decoded_bits"]
    assert same_up_to_sign(bits[-15:], second.bits[15:30])
