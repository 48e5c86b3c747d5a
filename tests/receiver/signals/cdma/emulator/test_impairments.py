import numpy as np
import pytest
from scipy import signal

from receiver.errors import InputError
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.impairments import Impairments
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.signals.cdma.sync import SynchronisingFrontEnd
from receiver.state import clone
from receiver.stream import StreamInfo
from receiver.studies.trial import simulate
from tests.receiver.signals.cdma.sync.signals import detect, rrc_taps, snr_db

EVERYTHING = {
    "samples_per_chip": 2.37,
    "pulse": "rrc",
    "carrier_offset": -0.017,
    "carrier_drift": 1e-7,
    "clock_ppm": 48,
    "start_delay": 321.4,
    "dc_offset": 2,
}
CHIPS = np.random.default_rng(0).standard_normal((3000, 8), np.float32).view(np.complex64)


def impair(chips, **keys):
    impairments = Impairments(Scenario.parse(keys), 1)
    return np.concatenate([impairments.push(chips), impairments.finish()])


def test_defaults_change_nothing():
    assert not Scenario().impaired
    assert all(Scenario.parse({key: value}).impaired for key, value in EVERYTHING.items())
    assert np.array_equal(impair(CHIPS), CHIPS)


def test_rect_pulses_repeat_each_chip_after_noise_at_the_scenarios_level():
    samples = impair(CHIPS, samples_per_chip=3, start_delay=1000, ebn0_db=10)
    assert np.allclose(samples[3000:], np.repeat(CHIPS, 3, axis=0), atol=0.01)
    assert np.mean(np.abs(samples[:3000]) ** 2) == pytest.approx(1 / (2 * 10), rel=0.06)


def test_a_matched_filter_returns_the_chips():
    samples = impair(CHIPS, samples_per_chip=3, pulse="rrc", rolloff=0.3)
    matched = signal.fftconvolve(samples, rrc_taps(0.3, 3)[:, None], "same", axes=0)[1::3]
    assert np.allclose(matched[50:-50], CHIPS[50:-50], atol=0.02)


def test_carrier_clock_and_dc_have_their_stated_sizes():
    ones = np.ones((16_000, 4), np.complex64)
    samples = impair(ones, samples_per_chip=2, carrier_offset=0.02, carrier_drift=1e-5, clock_ppm=1000)
    assert len(samples) == pytest.approx(32_032, abs=1)
    turns = np.unwrap(np.angle(samples[:, 0])) / (2 * np.pi)
    assert turns[-1] - turns[0] == pytest.approx(0.02 * 1000 + 1e-5 * 1000**2 / 2, abs=0.01)
    assert np.allclose(np.abs(impair(0 * ones, dc_offset=2)), 2 / np.sqrt(16))


@pytest.mark.parametrize("pulse", ["rect", "rrc"])
def test_chunks_and_checkpoints_change_nothing(pulse):
    keys = {**EVERYTHING, "pulse": pulse}
    impairments, parts = Impairments(Scenario.parse(keys), 1), []
    for chips in np.split(CHIPS, [0, 1, 2, 9, 700, 701, 2222]):
        parts.append(impairments.push(chips))
        impairments = clone(impairments)
    assert np.array_equal(np.concatenate([*parts, impairments.finish()]), impair(CHIPS, **keys))


def test_the_emulator_emits_through_its_radio():
    keys = {"users": 1, "antennas": 1, "ebn0_db": 120}
    chips = Emulator(Scenario(**keys), 2).emit(100).samples
    samples = Emulator(Scenario(**keys, samples_per_chip=3, carrier_offset=0.25), 2).emit(100).samples
    assert len(samples) == pytest.approx(3 * len(chips), abs=20)
    turn = np.exp(2j * np.pi * 0.25 * (np.arange(len(samples)) - 1) / (3 * 16))[:, None]
    assert np.allclose(samples, np.repeat(chips, 3, axis=0)[: len(samples)] * turn, atol=0.005)


@pytest.mark.parametrize("pulse", ["rect", "rrc"])
def test_an_impaired_emulator_jumps_to_any_symbol(pulse):
    scenario = Scenario.parse({**EVERYTHING, "pulse": pulse})
    steady, jumping = Emulator(scenario, 2), Emulator(scenario, 2)
    parts = [steady.emit(1).samples for _ in range(140)]
    for symbol in (100, 1, 0, 3, 77):
        jumping.symbol = symbol
        assert np.array_equal(jumping.emit(40).samples, np.concatenate(parts[symbol : symbol + 40]))


def test_a_lead_in_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match="start_delay"):
        Impairments(Scenario.parse({"start_delay": 1e6, "samples_per_chip": 100}), 0)


@pytest.mark.parametrize("detector", ["jio-rls", "multiuser"])
def test_the_front_end_undoes_every_impairment(detector):
    aligned = Scenario.parse({"antennas": 2, "ebn0_db": 8, "doppler": 1e-4})
    scenario = aligned.changed(EVERYTHING)
    emulator, impairments = Emulator(scenario, 3), Impairments(scenario, 3)
    front_end = SynchronisingFrontEnd(emulator.description, StreamInfo(impairments.sample_rate, 2))
    runs = front_end.push(0, impairments.push(emulator.emit_chips(2010).samples)) + front_end.finish()
    assert abs(impairments.symbol_at(runs[-1].sample) - runs[-1].first) < 0.6

    perfect = simulate(aligned, 3, 2000)
    sent = CONSTELLATIONS["qpsk"][perfect.sent][200:]
    reached = snr_db(detect(front_end.link, runs, detector)[200:2000], sent)
    assert reached > snr_db(detect(perfect.link, [perfect], detector)[200:], sent) - 1
