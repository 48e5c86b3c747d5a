import numpy as np
import pytest

from receiver.errors import InputError
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.state import clone
from receiver.studies.trial import simulate

PLAIN = Scenario(
    bursts=True,
    users=1,
    antennas=2,
    paths=1,
    fading="none",
    frame_symbols=100,
    burst_gap=150,
    samples_per_chip=4,
)


def test_each_burst_carries_its_labels_at_its_own_time_and_carrier():
    emulator = Emulator(PLAIN.changed({"ebn0_db": 120, "carrier_offset": 0.05}), 1)
    samples, sent = emulator.emit(1000)
    code, carriers, gains = np.repeat(emulator.link.codes[0], 4), set(), set()
    for number, labels in enumerate(sent.reshape(4, 100)):
        truth = emulator.bursts.burst(number)
        start = round(4 * truth.start)
        assert 0 <= start / 64 - 250 * number <= 150
        assert np.abs(samples[max(start - 200, 0) : start - 1]).max() < 1e-4
        turn = np.exp(2j * np.pi * truth.carrier * np.arange(6400) / 64)
        despread = (samples[start : start + 6400, 0] / turn).reshape(100, 64) @ code / 4
        gain = despread / CONSTELLATIONS["qpsk"][labels]
        assert np.abs(gain - gain.mean()).max() < 0.05 and 0.85 < abs(gain.mean()) < 1.01
        carriers.add(truth.carrier)
        gains.add(round(np.angle(samples[start + 9, 1] / samples[start + 9, 0]), 2))
    assert len(carriers) == len(gains) == 4
    assert np.array_equal(emulator.labels(1, 300, [0])[:, 0], sent[100:])


def test_noise_and_strangers_have_their_stated_powers():
    quiet = PLAIN.changed({"start_delay": 1e6, "ebn0_db": 10, "pulse": "rrc"})
    noise = Emulator(quiet, 2).emit(500).samples
    stranger = Emulator(quiet.changed({"strangers": 1, "delay_span": 1}), 2).emit(500).samples - noise
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(4 / (2 * 10), rel=0.02)
    assert np.mean(np.abs(stranger) ** 2) == pytest.approx(10 / 16, rel=0.1)


def test_chunks_jumps_and_checkpoints_change_nothing():
    scenario = PLAIN.changed({"strangers": 2, "jammer_db": 0, "clock_ppm": 50, "pulse": "rrc", "users": 3})
    whole, emulator, parts = Emulator(scenario, 3).emit(1200), Emulator(scenario, 3), []
    for count in (1, 0, 249, 1, 600, 349):
        parts.append(emulator.emit(count))
        emulator = clone(emulator)
    for expected, pieces in zip(whole, zip(*parts, strict=True), strict=True):
        assert np.array_equal(np.concatenate(pieces), expected)
    emulator.symbol = 250
    assert np.array_equal(emulator.emit(1).samples, parts[3].samples)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(InputError, match="strangers need bursts"):
        Scenario.parse({"strangers": 1})
    with pytest.raises(InputError, match="one unbroken run"):
        simulate(PLAIN, 1, 100)
