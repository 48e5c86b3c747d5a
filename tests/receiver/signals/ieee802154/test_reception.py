"""Packets received in noise and in collisions, and what the user is shown of them."""

import numpy as np
import pytest

from receiver import StepwiseDetector, receive
from receiver.signals.ieee802154 import transmitters
from receiver.signals.ieee802154.emulation import PacketEmulation
from receiver.signals.ieee802154.scenario import PacketScenario
from receiver.signals.ieee802154.signal import Ieee802154
from tests.receiver.signals.ieee802154.air import chips_of, heard, modulated, packet, packets, stream


def coherent_share(snr_db, length):
    """The share of packets that a receiver with perfect timing and phase gets."""
    codes, random = np.array([chips_of(symbol) for symbol in range(16)]), np.random.default_rng(0)
    sent = random.integers(16, size=100_000)
    chips = codes[sent] + random.standard_normal((len(sent), 32)) / np.sqrt(2 * 10 ** (snr_db / 10))
    return np.mean((chips @ codes.T).argmax(axis=1) == sent) ** (2 * length + 2)


def train(count, snr_db, length=84):
    random = np.random.default_rng(5)
    waves = [
        modulated(packet(n, length), delay=random.random(), ppm=random.uniform(-80, 80)) for n in range(count)
    ]
    return stream([(500 + 13000 * n, wave) for n, wave in enumerate(waves)], 13000 * count, snr_db=snr_db)


@pytest.mark.parametrize("detector", ["refit", "rls", "correlator"])
def test_noise_alone_costs_no_packet_at_3_db_a_chip(detector):
    assert packets(train(20, 3), detector=detector) == [packet(n, 84) for n in range(20)]


@pytest.mark.parametrize("detector", ["refit", "correlator"])
def test_in_noise_it_is_within_1_db_of_a_perfect_coherent_receiver(detector):
    assert len(packets(train(60, -3), detector=detector)) / 60 > coherent_share(-4, 84) > 0.4


@pytest.mark.parametrize("second_db", [-10, 0, 10])
@pytest.mark.parametrize("lag", [0, 64, 333, 2500])
def test_two_antennas_receive_both_of_two_frames_at_once(lag, second_db):
    first = (500, modulated(packet(1), ppm=5), [1, 1j])
    second = (500 + lag, modulated(packet(2), ppm=-3), 10 ** (second_db / 20) * np.array([1j, 0.7 + 0.7j]))
    result = heard(stream([first, second], 9000, antennas=2))
    assert sorted(found.data for found in result.packets) == sorted([packet(1), packet(2)])
    assert result.report["packets_bad"] == 0


@pytest.mark.parametrize(
    "changes",
    [{"ble_db": 12}, {"tone_db": 20}, {"wifi_db": 12, "antennas": 3}, {"other_db": 9, "antennas": 2}],
    ids=str,
)
def test_the_emulators_traffic_is_received_where_the_correlator_loses_it(changes):
    emulation = PacketEmulation(PacketScenario.parse({"interference_load": 0.6, "longest": 50, **changes}), 1)
    samples = emulation.emit(160000)[0]
    sent = {frame.packet for frame in emulation.sent if frame.sample < len(samples) - 8000}
    result = heard(samples, compare="correlator")
    found = {found.data for found in result.packets}
    assert len(sent & found) >= 0.9 * len(sent) and found <= {frame.packet for frame in emulation.sent}
    assert result.report["compared"]["correlator"]["packets"] < 0.85 * len(found)


@pytest.mark.parametrize("detector", ["refit", "rls"])
def test_two_antennas_null_one_interferer_after_another(detector):
    noise = 10 * np.random.default_rng(1).standard_normal(8000).view(complex)
    bursts = [(500, modulated(packet(1, 60)), [1, 1]), (1500, noise[:2000], [1, 1j]), (3800, noise, [1, -1j])]
    assert packets(stream(bursts, 10000, antennas=2), detector=detector) == [packet(1, 60)]


def test_interference_alone_gives_no_frame():
    scenario = PacketScenario(load=0, ble_db=10, tone_db=10, wifi_db=0)
    report = heard(PacketEmulation(scenario, 2).emit(1_000_000)[0]).report
    assert (report["packets"], report["packets_bad"]) == (0, 0)


class Deaf(StepwiseDetector):
    def reset(self):
        pass

    def filter(self):
        return np.zeros(self.link.vector_length, complex)

    def adapt(self, *_):
        pass


def test_the_chips_come_from_the_chosen_detector():
    report = heard(stream([(100, modulated(packet(1)))], 6000), detector=Deaf, compare="rls").report
    assert (report["packets"], report["packets_bad"], report["compared"]["rls"]["packets"]) == (0, 1, 1)


def test_the_emulator_does_not_depend_on_how_it_is_read():
    scenario = PacketScenario(sample_rate=2.4e6, antennas=2, ble_db=3, tone_db=3, wifi_db=3, other_db=3)
    whole, pieces = PacketEmulation(scenario, 7), PacketEmulation(scenario, 7)
    cut = np.concatenate([pieces.emit(count)[0] for count in (1, 0, 4000, 13, 25986)])
    np.testing.assert_array_equal(cut, whole.emit(30000)[0])


@pytest.mark.parametrize(("kind", "gain"), [("ble", 1), ("tone", 1), ("wifi", 2)])
def test_interference_has_the_power_and_the_load_asked_for(kind, gain):
    scenario = PacketScenario.parse({"load": 0, "snr_db": 60, f"{kind}_db": 10, "interference_load": 0.3})
    power = np.abs(PacketEmulation(scenario, 1).emit(1_000_000)[0]) ** 2
    assert np.mean(power > 1e-3) == pytest.approx(0.3, abs=0.05)
    assert power[power > 1e-3].mean() == pytest.approx(10 * gain, rel=0.02)


def test_the_list_marks_the_packets_that_the_correlator_lost():
    report = receive(preset="zigbee-ble", symbols=100_000, seed=1, compare="correlator").report
    listing, baseline = Ieee802154().listing(report), report["compared"]["correlator"]
    assert len(listing.rows) == report["packets"] + report["packets_bad"] and listing.rows[0][1] == "11"
    assert len(listing.marked) == report["packets"] - baseline["packets"] > 0
    assert all(baseline["recent_packets"][-1 - row]["fault"] for row in listing.marked)
    assert Ieee802154().listing({}).rows == []


@pytest.mark.parametrize("echo_db", [None, -3])
def test_under_ofdm_on_one_antenna_the_default_outdoes_the_correlator(echo_db):
    scenario = PacketScenario(ofdm_db=6, echo_db=echo_db, shortest=40, longest=40, interference_load=0.5)
    emulation = PacketEmulation(scenario, 1)
    result = heard(emulation.emit(480_000)[0], compare="correlator")
    assert len(result.packets) > result.report["compared"]["correlator"]["packets"] > 10
    assert {found.data for found in result.packets} <= {frame.packet for frame in emulation.sent}


def test_the_emulators_ofdm_has_its_prefix_its_band_and_its_power():
    wave = transmitters.ofdm(40_000, 40e6, 0.0, np.random.default_rng(0))
    symbols = wave[640:].reshape(-1, 160)
    assert np.mean(abs(symbols[:, 4:28] - symbols[:, 132:156]) ** 2) < 0.01 * np.mean(abs(wave) ** 2)
    powers = np.mean(abs(np.fft.fft(symbols[:, 16:144]) / 128) ** 2, axis=0)
    used = np.r_[-26:0, 1:27]
    np.testing.assert_allclose(powers[used], 312.5e3 / 2e6, rtol=0.2)
    assert np.delete(powers, used).max() < 1e-3
    narrow = transmitters.ofdm(8000, 4e6, 7e6, np.random.default_rng(0))
    below, above = (abs(np.fft.fft(narrow)[part]).mean() for part in (slice(4000, 5000), slice(0, 4000)))
    assert below < 0.3 * above


def test_echoes_have_the_power_and_the_delays_asked_for():
    def tones(**changes):
        scenario = PacketScenario(load=0, snr_db=80, tone_db=0, interference_load=0.2, **changes)
        power = abs(PacketEmulation(scenario, 1).emit(3_000_000)[0]) ** 2
        return power[power > 1e-4].mean()

    assert tones(echo_db=3) == pytest.approx(3, rel=0.2)
    pulse = np.sinc((np.arange(64) - 30) / 2) * np.hanning(64)
    late = transmitters.delayed(pulse, np.array([0.0, 2.5]))
    assert (np.arange(67) @ abs(late) ** 2 / (abs(late) ** 2).sum(axis=0)) @ [-1, 1] == pytest.approx(
        2.5, abs=0.01
    )
