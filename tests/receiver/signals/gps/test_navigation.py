import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.signals.gps import navigation
from receiver.signals.gps.navigation import NavigationMeter
from receiver.state import clone, freeze
from tests.receiver.signals.gps.sky import Satellite

SATELLITE = Satellite(1)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex) / np.sqrt(2)


def signal(count, snr_db=12.0, satellite=SATELLITE):
    return satellite.signs(np.arange(count)) + noise(count) * 10 ** (-snr_db / 20)


def text(bits):
    return "".join(map(str, bits))


def measure(periods):
    meter = NavigationMeter(1)
    meter.push(0, periods)
    meter.finish()
    return meter.report()


@pytest.mark.parametrize("snr_db", [2, 12, 60])
@pytest.mark.parametrize("edge", [0, 7, 19])
def test_whole_bits_and_the_snr_by_its_definition(snr_db, edge):
    satellite = Satellite(1, edge=edge)
    y = signal(1010, snr_db, satellite) * np.exp(0.2j)
    report = measure(y)
    count = (1010 - edge) // 20
    assert report["decoded_bits"] == text(satellite.bits[1 : 1 + count])
    assert report["bit_runs"] == [{"period": edge, "bits": count}]
    y, d = y[20:], satellite.signs(np.arange(20, 1010))
    m = np.mean(y * d)
    assert report["output_snr_db"] == pytest.approx(10 * np.log10(abs(m) ** 2 / np.var(y - m * d)), abs=1e-6)


@pytest.mark.parametrize("count", [0, 1, 10, 22])
def test_too_short_for_an_snr(count):
    report = measure(signal(count))
    assert (report["output_snr_db"], report["decoded_bits"]) == (None, "")


def test_noise_silence_and_a_signal_without_edges_give_no_bits():
    assert all(measure(noise(count, seed))["decoded_bits"] == "" for count in (25, 64) for seed in range(100))
    assert measure(noise(8000))["decoded_bits"] == ""
    assert measure(np.zeros(300, complex))["decoded_bits"] == ""
    assert measure(1 + 0.1 * noise(90))["decoded_bits"] == ""


def test_bits_stop_where_the_signal_does():
    report = measure(np.concatenate([signal(407), 0.25 * noise(2000, seed=1)]))
    assert report["decoded_bits"] == text(SATELLITE.bits[1:21])


def test_edges_are_found_again_after_whole_periods_vanish():
    report = measure(np.delete(signal(2000), slice(500, 509)))
    assert report["decoded_bits"].endswith(text(SATELLITE.bits[40:100]))
    assert report["bit_runs"][-1]["period"] % 20 == (7 - 9) % 20


def test_a_gap_ends_the_run_and_drops_broken_periods():
    vectors = np.repeat(signal(600), 11)
    meter = NavigationMeter(11)
    assert len(meter.push(0, vectors[:2205])) == 200
    assert len(meter.push(3303, vectors[3303:])) == 299
    meter.finish()
    assert meter.report()["bit_runs"] == [{"period": 7, "bits": 9}, {"period": 307, "bits": 14}]
    assert text(meter.take_bits()) == text([*SATELLITE.bits[1:10], *SATELLITE.bits[16:30]])


@settings(max_examples=15)
@given(st.lists(st.integers(0, 3300), max_size=8))
def test_chunks_checkpoints_and_reports_change_nothing(cuts):
    vectors = np.repeat(signal(300), 11) + noise(3300, seed=2)
    whole, meter = NavigationMeter(11), NavigationMeter(11)
    expected, periods, bits = whole.push(0, vectors), [], []
    for first, part in zip([0, *sorted(cuts)], np.split(vectors, sorted(cuts)), strict=True):
        periods.append(meter.push(first, part))
        bits += list(meter.take_bits())
        meter.report(), meter.recent_snr_db()
        meter = clone(meter)
    whole.finish(), meter.finish()
    np.testing.assert_array_equal(np.concatenate(periods), expected)
    assert meter.report() == whole.report()
    assert text([*bits, *meter.take_bits()]) == whole.report()["decoded_bits"] != ""


def test_recent_snr_follows_the_signal():
    meter = NavigationMeter(1)
    assert meter.recent_snr_db() is None
    meter.push(0, signal(500, 20))
    assert meter.recent_snr_db() == pytest.approx(20, abs=1)
    meter.push(500, signal(800, 5)[500:])
    assert meter.recent_snr_db() == pytest.approx(5, abs=1)


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(navigation, "BITS_KEPT", 50)
    meter = NavigationMeter(1)
    meter.push(0, signal(5007))
    assert sum(array.size for array in freeze(meter)[1]) < 5000
    meter.finish()
    assert meter.report()["bits_decoded"] == 250
    assert meter.report()["decoded_bits"] == text(SATELLITE.bits[201:251])


def test_each_bit_has_the_llr_of_twenty_periods():
    meter = NavigationMeter(1)
    meter.push(0, signal(4000, snr_db=-1))
    meter.finish()
    bits, llrs = meter.take_bits(), meter.take_llrs()
    assert len(bits) > 150 and np.array_equal(llrs < 0, bits)
    assert np.median(abs(llrs)) == pytest.approx(4 * 20 * 10**-0.1, rel=0.1)
