"""Many satellites at once: those that rise and set, weak ones beside strong ones, and the view from orbit."""

import numpy as np
import pytest

from receiver import receive
from receiver.signals.gps import acquisition, sky
from receiver.signals.gps.signal import GpsL1ca
from receiver.stream import Chunk, StreamInfo
from tests.receiver.signals.gps.sky import Satellite, detect, record, same_up_to_sign, track

ONE = StreamInfo(2.048e6, 1)


@pytest.fixture(autouse=True)
def four_prns(monkeypatch):
    monkeypatch.setattr(acquisition, "PRNS", (3, 9, 14, 27))


def test_satellites_rise_fade_set_and_return(monkeypatch):
    monkeypatch.setattr(sky, "_KEPT_SECONDS", 0.3)
    samples = record(ONE, [], 3)
    spells = [
        (Satellite(3, 46, 900), 0, 1.5),
        (Satellite(3, 40, 900), 1.5, 3),
        (Satellite(9, 43, -2100), 0.3, 3),
    ]
    spells += [(Satellite(14, 44, 3000, 0.6e-3), *spell) for spell in ((0, 0.2), (1.2, 3))]
    for satellite, start, end in [*spells, (Satellite(27, 42, -400, 0.8e-3), 0, 1)]:
        first, last = round(start * ONE.sample_rate), round(end * ONE.sample_rate)
        samples[first:last] += satellite.wave(first, last - first, ONE)
    report = receive(samples, link="gps-l1ca", sample_rate=ONE.sample_rate, stage="none").report
    levels = {each["prn"]: each["cn0_dbhz"] for each in report["satellites"]}
    assert levels == pytest.approx({3: 40, 9: 43, 14: 44}, abs=1.2)
    tracks = {each["key"]: (each["appearances"], each["present"]) for each in report["tracks"]}
    assert tracks == {"3": (1, True), "9": (1, True), "14": (2, True), "27": (1, False)}
    assert (report["prn"], report["samples_lost"], report["spoofing"]["suspected"]) == (3, 0, False)


def test_a_satellite_30_db_under_another_is_found_and_read():
    weak = Satellite(9, 38, 2510, 0.61e-3)
    front_end, runs = track(ONE, [Chunk(0, record(ONE, [Satellite(3, 68, 1500), weak], 0.5))])
    assert [each["prn"] for each in front_end.status()["satellites"]] == [3, 9]
    report = detect(front_end, runs[9]).report
    assert same_up_to_sign(report["decoded_bits"], weak.bits[1:25]) and report["output_snr_db"] > 6.5


@pytest.mark.parametrize("prn", [None, 27])
def test_from_orbit_the_doppler_shifts_spread_and_say_nothing_of_the_clock(prn):
    dopplers = {3: -7000, 9: -25_500, 14: 19_000, 27: 41_000}
    view = [Satellite(each, 46 - each / 6, hz, each / 3e4, sweep=-60) for each, hz in dopplers.items()]
    front_end, runs = track(ONE, [Chunk(0, record(ONE, view, 0.3))], prn)
    status = front_end.status()
    assert {each["prn"]: each["doppler_hz"] for each in status["satellites"]} == pytest.approx(
        dopplers, abs=25
    )
    assert all(sum(len(run.vectors) for run in own) == 299 for own in runs.values())
    assert status["prn"] == (prn or 3) and "clock" not in " ".join(GpsL1ca().summary(status))


def test_no_other_satellite_stands_in_for_the_one_asked_for():
    late = Satellite(9, 45, -2100)
    samples = record(ONE, [Satellite(3, 46, 900)], 1)
    samples[600_000:] += late.wave(600_000, len(samples) - 600_000, ONE)
    result = receive(samples, link="gps-l1ca", sample_rate=ONE.sample_rate, stage="none", prn=9)
    assert 300 < len(result.estimates) < 700 and result.report["prn"] == 9
    signs = late.signs(np.arange(999 - len(result.estimates), 999))
    assert abs(np.mean(np.sign(result.estimates.real) * signs)) > 0.97
