import numpy as np
import pytest

from receiver.errors import InputError, NoSignal, RunError
from receiver.signals.gps import confirmation, finder
from receiver.signals.gps.acquisition import USUAL_BAND, Acquisition
from receiver.signals.gps.correlator import Replica
from receiver.signals.gps.front_end import GpsFrontEnd
from receiver.stream import Chunk, StreamInfo
from tests.receiver.signals.gps.sky import Satellite, despread, record, stream

ONE = StreamInfo(2.048e6, 1)


@pytest.mark.usefixtures("few_prns")
@pytest.mark.parametrize(
    ("info", "doppler", "seconds"),
    [
        (StreamInfo(2.046e6, 1), -14_750, 0.02),
        (StreamInfo(2.4003e6, 3), 10_250, 0.01),
        (StreamInfo(10e6, 1, if_hz=-2.42e6), 333, 0.01),
        (StreamInfo(5.714286e6, 2, real=True, if_hz=4.309e6), -2222, 0.02),
        (StreamInfo(38.192e6, 1, real=True, if_hz=9.548e6), 4100, 0.012),
    ],
)
def test_short_recordings_of_any_kind(info, doppler, seconds):
    satellite = Satellite(9, 46, doppler, delay=0.7123e-3)
    front_end, runs = despread(info, [Chunk(0, record(info, [satellite], seconds))])
    (found,) = front_end.status()["satellites"]
    assert found["prn"] == 9
    assert found["doppler_hz"] == pytest.approx(doppler, abs=15)
    assert found["cn0_dbhz"] == pytest.approx(46 + 10 * np.log10(info.channels), abs=2)
    assert abs(found["code_start"] - satellite.delay * info.sample_rate) < 1 + info.sample_rate / 6e6
    assert (runs[0].first, sum(len(run.vectors) for run in runs)) == (0, 11 * (round(1000 * seconds) - 1))


@pytest.mark.usefixtures("few_prns")
def test_dc_offsets_and_dead_stuck_twin_and_broken_antennas():
    info = StreamInfo(2.5e6, 6)
    samples = record(info, [Satellite(3, 42, 700)], 0.05)
    samples[:, 0] = 0
    samples[:, 1] = 3 - 2j
    samples[:, 2] = samples[:, 3]
    samples[:, 4] += 30
    samples[::5000, 5] = np.nan
    front_end, runs = despread(info, [Chunk(0, samples)])
    (found,) = front_end.status()["satellites"]
    assert found["cn0_dbhz"] == pytest.approx(42 + 10 * np.log10(3), abs=1.5)
    assert sum(len(run.vectors) for run in runs) == 11 * 49
    assert all(np.isfinite(run.vectors).all() for run in runs)


def test_strong_satellites_and_a_tone_leave_no_ghosts():
    info = StreamInfo(2.048e6, 2)
    strong = [Satellite(1, 62, 1500), Satellite(22, 58, -500, 0.8e-3)]
    samples = record(info, strong, 0.012)
    samples += 0.5 * np.exp(2j * np.pi * 123_500 / info.sample_rate * np.arange(len(samples)))[:, None]
    found = Acquisition(samples, info.sample_rate).survey(USUAL_BAND)
    assert [each.replica.prn for each in found] == [1, 22]


@pytest.mark.parametrize(("antennas", "milliseconds"), [(1, 2), (6, 9)])
def test_noise_follows_the_distribution_that_sets_the_threshold(antennas, milliseconds, monkeypatch):
    """With the chance per trial raised to 5 %, about that share of single trials on noise must pass."""
    info, passes = StreamInfo(1.1e6, antennas), []
    monkeypatch.setattr(confirmation, "_trials", lambda *_: confirmation.FALSE_ALARM / 0.05)
    for seed in range(20):
        confirmer = confirmation.Confirmer(record(info, [], milliseconds / 1000, seed), info.sample_rate)
        threshold = confirmation._threshold(antennas, confirmer._periods, confirmer._copies, 1.0)
        for prn in range(1, 31):
            taps, _ = confirmer._correlate(Replica(prn, 300.0, 1100.0, 0.0, 1.0), early=3)
            passes.append(np.sum(np.abs(taps[:, 1].sum(axis=0)) ** 2) / len(taps) > threshold)
    assert 0.025 < np.mean(passes) < 0.085


@pytest.mark.usefixtures("few_prns")
def test_a_weak_satellite_is_found_beside_a_strong_one():
    found = []
    for seed in range(10):
        sky = [Satellite(3, 44, 1000), Satellite(9, 31.5, 731.0 * seed - 4000, delay=0.0913e-3 * seed)]
        found += Acquisition(record(ONE, sky, 0.04, seed), ONE.sample_rate).survey(USUAL_BAND)
    assert sum(each.replica.prn == 9 for each in found) >= 8


@pytest.mark.usefixtures("few_prns")
@pytest.mark.parametrize("info", [ONE, StreamInfo(2.4003e6, 3), StreamInfo(12e6, 1, real=True, if_hz=3e6)])
@pytest.mark.parametrize(("milliseconds", "delay"), [(2, 0.02e-3), (2, 0.55e-3), (2, 0.97e-3), (4, 0.3e-3)])
def test_snapshots_list_their_satellites(info, milliseconds, delay):
    satellite = Satellite(9, 46, -3210, delay)
    front_end, _ = despread(info, [Chunk(0, record(info, [satellite], milliseconds / 1000))])
    (found,) = front_end.status()["satellites"]
    assert (found["prn"], found["doppler_hz"]) == (9, pytest.approx(-3210, abs=150))
    assert abs(found["code_start"] - delay * info.sample_rate) < 1 + info.sample_rate / 4e6
    assert found["cn0_dbhz"] == pytest.approx(46 + 10 * np.log10(info.channels), abs=2.5)


@pytest.mark.usefixtures("few_prns")
@pytest.mark.parametrize(("level", "seconds"), [(1, 0.015), (0, 0.1), (1, 0.002), (1, 0.0019), (1, 0)])
def test_noise_silence_and_scraps_hold_no_signal(level, seconds):
    front_end = GpsFrontEnd(ONE, None)
    assert front_end.push(0, level * record(ONE, [], seconds)) == []
    seen = (
        "needs 2 ms" if seconds < 0.002 else r"100 ppm.* \d.\d dB under the threshold" if level else "100 ppm"
    )
    with pytest.raises(NoSignal, match=f"^no signal found: .*{seen}"):
        front_end.finish()
    assert not front_end.status()["locked"] and front_end.status()["satellites"] == []


@pytest.mark.usefixtures("few_prns")
def test_an_absent_prn_names_those_present(monkeypatch):
    with pytest.raises(RunError, match=r"no signal found from PRN 3.*PRN 9$"):
        despread(ONE, stream(ONE, [Satellite(9)], 0.02), prn=3)
    monkeypatch.setattr(finder, "_PATIENCE_SECONDS", 0.05)
    front_end = GpsFrontEnd(ONE, 3)
    with pytest.raises(RunError, match=r"PRN 9$"):
        for chunk in stream(ONE, [Satellite(9)], 1):
            front_end.push(*chunk)


def test_searches_thin_out_on_endless_noise(monkeypatch):
    searches, wide_searches = [], []
    monkeypatch.setattr(Acquisition, "survey", lambda *_: searches.append(1) or [])
    monkeypatch.setattr(Acquisition, "find_band", lambda *_: wide_searches.append(1))
    info = StreamInfo(1.024e6, 1)
    front_end, noise = GpsFrontEnd(info, None), record(info, [], 0.1)
    for number in range(100):
        front_end.push(number * len(noise), noise)
    assert 5 < len(searches) < 12 and 2 <= len(wide_searches) <= 4
    assert front_end.tracks._backlog.end - front_end.tracks._backlog.first < len(noise)


@pytest.mark.usefixtures("few_prns")
@pytest.mark.parametrize("onset", [0.015, 0.13])
def test_a_stream_that_opens_with_noise(onset):
    satellite = Satellite(9, 45, 1200)
    samples = record(ONE, [satellite], 0.3)
    samples[: round(onset * ONE.sample_rate)] = record(ONE, [], onset, seed=1)
    front_end, runs = despread(ONE, [Chunk(0, samples)])
    start = front_end.status()["satellites"][0]["code_start"]
    assert onset - 0.001 < start / ONE.sample_rate < 2 * onset + 0.002
    assert start % 2048 == pytest.approx(satellite.delay * ONE.sample_rate, abs=2)
    assert (runs[0].first, runs[0].sample) == (0, pytest.approx(start, abs=1))
    assert front_end.status()["samples_lost"] == 0


@pytest.mark.parametrize(
    ("info", "prn", "cause"),
    [
        (ONE, 33, "--prn"),
        (ONE, 0, "--prn"),
        (StreamInfo(48e3, 2), None, "--sample-rate"),
        (StreamInfo(1e12, 1), None, "--sample-rate"),
        (StreamInfo(12e6, 1, real=True), None, "--if-hz"),
    ],
)
def test_impossible_requests(info, prn, cause):
    with pytest.raises(InputError, match=cause):
        GpsFrontEnd(info, prn)
