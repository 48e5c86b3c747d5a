"""Radios whose crystal is off, or that are not tuned to L1."""

from dataclasses import replace

import numpy as np
import pytest

from receiver.errors import NoSignal
from receiver.signals.gps.baseband import carrier_in
from receiver.signals.gps.signal import GpsL1ca
from receiver.stream import Chunk, StreamInfo
from tests.receiver.signals.gps.sky import Satellite, despread, detect, record

pytestmark = pytest.mark.usefixtures("few_prns")
L1 = 1575.42e6
ONE = StreamInfo(2.048e6, 1)


def sky(offset_hz=0.0, clock_ppm=0.0):
    """The code follows `offset_hz`, as with one crystal, and runs `clock_ppm` faster still."""
    return [
        Satellite(3, 45, offset_hz + 1500, 0.3e-3, clock_ppm=clock_ppm),
        Satellite(9, 37, offset_hz - 1500, 0.71e-3, clock_ppm=clock_ppm),
    ]


def weak_one(info, samples):
    front_end, runs = despread(info, [Chunk(0, samples)], prn=9)
    return front_end.status(), detect(front_end, runs).report["output_snr_db"]


@pytest.mark.parametrize(
    ("info", "ppm", "inverted"),
    [
        (ONE, 9.4, False),
        (ONE, 57, False),
        (ONE, 100, True),
        (StreamInfo(2.4003e6, 2), -100, False),
        (StreamInfo(6e6, 1, real=True, if_hz=1.5e6), -40, False),
    ],
)
def test_a_cheap_crystal_is_measured_and_costs_under_a_decibel(info, ppm, inverted):
    good, good_snr = weak_one(info, record(info, sky(), 0.3))
    samples = record(info, sky(-L1 * ppm * 1e-6), 0.3)
    status, snr = weak_one(info, samples.conj() if inverted else samples)
    assert status["clock_offset_ppm"] == pytest.approx(ppm, abs=0.2) and abs(good["clock_offset_ppm"]) < 0.2
    assert status["carrier_offset_hz"] == pytest.approx(L1 * ppm * (1e-6 if inverted else -1e-6), abs=20)
    assert snr > good_snr - 1 and (status["locked"], status["locks_lost"]) == (True, 0)
    for found, expected in zip(status["satellites"], good["satellites"], strict=True):
        assert found["prn"] == expected["prn"] and abs(found["code_start"] - expected["code_start"]) <= 2
        assert found["cn0_dbhz"] > expected["cn0_dbhz"] - 1.5
    assert f"{abs(ppm):.0f} ppm {'fast' if ppm > 0 else 'slow'}" in GpsL1ca().summary(status)[1]
    assert len(GpsL1ca().summary(good)) == 1


def test_a_tuner_that_is_off_by_itself_is_no_clock_error():
    status, _ = weak_one(ONE, record(ONE, sky(70e3, clock_ppm=-70e9 / L1), 0.1))
    assert (status["clock_offset_ppm"], status["carrier_offset_hz"]) == (0, pytest.approx(70e3, abs=20))


def test_lock_returns_after_a_gap_with_a_cheap_crystal():
    samples = record(ONE, sky(-L1 * 80e-6), 0.3)
    front_end, runs = despread(ONE, [Chunk(0, samples[:200_000]), Chunk(300_001, samples[300_001:])])
    assert front_end.status()["locked"] and front_end.status()["samples_lost"] == 100_001
    assert runs[-1].first + len(runs[-1].vectors) == 11 * 299


@pytest.mark.parametrize(
    ("if_hz", "centre_hz", "expected"),
    [
        (0, None, 0),
        (0, 1575e6, 420e3),
        (420e3, 1575e6, 420e3),
        (1e6, L1, 1e6),
        (1e6, L1 + 1e6, 1e6),
        (-1e6, 1575e6, -580e3),
        (0, 100e6, 0),
    ],
)
def test_where_a_stated_centre_frequency_puts_the_carrier(if_hz, centre_hz, expected):
    assert carrier_in(StreamInfo(4e6, 1, if_hz=if_hz, centre_hz=centre_hz)) == pytest.approx(expected)


@pytest.mark.parametrize(("true_if", "doppler"), [(420e3, 1500), (0, 1500 - 420e3), (-420e3, 1500 - 840e3)])
def test_a_centre_frequency_that_is_right_or_wrong_or_mirrored(true_if, doppler):
    info = StreamInfo(4e6, 1, centre_hz=1575e6)
    status, _ = weak_one(info, record(replace(info, if_hz=true_if), sky(), 0.05))
    assert [found["prn"] for found in status["satellites"]] == [3, 9]
    assert status["satellites"][0]["doppler_hz"] == pytest.approx(doppler, abs=10)
    assert abs(status["clock_offset_ppm"]) < 0.2


def test_a_radio_tuned_elsewhere_is_told_so():
    with pytest.raises(NoSignal, match=r"tuned to 433\.92 MHz, and L1 is at 1575\.42 MHz"):
        despread(replace(ONE, centre_hz=433.92e6), [Chunk(0, np.zeros((9000, 1), np.complex64))])
