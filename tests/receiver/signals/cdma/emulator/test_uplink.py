import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver import InputError
from receiver.detectors.core.registry import detector_names
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.presets import PRESETS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.state import clone
from tests.receiver.signals.cdma.emulator.reference import signature

BUSY = Scenario(doppler=2e-3, jammer_db=10, jammer_sweep=300, frame_symbols=90, pilot_every=7)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fractional_delays": True, "modulation": "bpsk", "paths": 9},
        {"gain": 2, "delay_span": 150, "paths": 100, "users": 2, "path_decay_db": 0},
        {"gain": 31, "code_family": "gold", "antennas": 1, "delay_span": 1},
    ],
)
def test_chips_follow_the_signal_model(changes):
    scenario = Scenario(**{"users": 3, "ebn0_db": 120, "doppler": 4e-3, **changes})
    emulator, gain = Emulator(scenario, 5), scenario.gain
    symbols = emulator.description.frame.known(0, 70)
    expected = np.zeros((scenario.antennas, 71 * gain + scenario.delay_span), complex)
    for i, k in np.ndindex(symbols.shape):
        chips = signature(emulator.channel, k, i)
        expected[:, i * gain : i * gain + chips.shape[1]] += symbols[i, k] * chips
    np.testing.assert_allclose(emulator.emit(70).samples, expected[:, : 70 * gain].T, atol=5e-4)


@given(st.lists(st.integers(0, 150), min_size=1, max_size=5))
def test_any_chunking_and_any_checkpoint_give_the_same_bits(sizes):
    whole = Emulator(BUSY, 1).emit(sum(sizes))
    emulator, parts = Emulator(BUSY, 1), []
    for size in sizes:
        parts.append(emulator.emit(size))
        emulator = clone(emulator)
    np.testing.assert_array_equal(np.concatenate([part.samples for part in parts]), whole.samples)
    np.testing.assert_array_equal(np.concatenate([part.sent for part in parts]), whole.sent)


def test_known_symbols_recur_and_data_does_not():
    emulator = Emulator(Scenario(training_symbols=30, frame_symbols=500, pilot_every=3), 2)
    sent = CONSTELLATIONS["qpsk"][emulator.emit(20_000).sent]
    known = emulator.description.frame.known(0, 20_000)[:, 0]
    np.testing.assert_array_equal(sent[known != 0], known[known != 0])
    assert np.count_nonzero(known[:500]) == 30 + 470 // 3
    data = sent[known == 0].reshape(40, -1)
    assert np.mean(data[1:] == data[:-1]) == pytest.approx(0.25, abs=0.02)
    assert abs(data.mean()) < 0.03


@pytest.mark.parametrize("family", ["random", "walsh"])
def test_more_users_change_no_earlier_user(family):
    few, many = (Emulator(Scenario(users=users, code_family=family), 3) for users in (3, 11))
    for name in ("codes", "amplitudes", "delays", "angles"):
        np.testing.assert_array_equal(getattr(few.channel, name), getattr(many.channel, name)[:3])
    symbols = np.array([9, 9000])
    np.testing.assert_array_equal(few.channel.gains(symbols), many.channel.gains(symbols)[:, :3])
    np.testing.assert_array_equal(few.emit(400).sent, many.emit(400).sent)


def test_unknown_users_transmit_all_the_same():
    half, full = Emulator(Scenario(known_users=4), 1), Emulator(Scenario(), 1)
    assert half.link.users == half.description.frame.training.shape[1] == 4
    np.testing.assert_array_equal(half.emit(50).samples, full.emit(50).samples)


@pytest.mark.parametrize(
    "changes", [{"users": 2}, {"users": 12}, {"ebn0_db": "20"}, {"jammer_db": 5}, {"interferer_db": 9}]
)
def test_after_a_live_change_the_stream_is_that_of_the_new_scenario(changes):
    emulator = Emulator(Scenario(), 4)
    emulator.emit(100)
    emulator.update(changes)
    expected = Emulator(Scenario.parse(changes), 4).emit(150).samples[1600:]
    np.testing.assert_array_equal(emulator.emit(50).samples, expected)
    assert emulator.link.users == 8


def test_fading_carries_on_across_a_doppler_change():
    emulator = Emulator(Scenario(doppler=1e-3), 1)
    emulator.symbol = now = 10**10 + 5
    before = emulator.channel
    emulator.update({"doppler": 3e-3})
    steps = np.arange(100)
    np.testing.assert_allclose(emulator.channel.gains(now + steps), before.gains(now + 3 * steps), atol=1e-5)


def test_a_moving_jammer_turns_back_at_the_axis_and_can_be_stopped_and_dragged():
    emulator = Emulator(Scenario(jammer_db=60, jammer_angle=170, jammer_sweep=40), 1)
    emulator.symbol = 4000
    emulator.update({"ebn0_db": 5})
    assert emulator.channel.directions(4000)["jammer"] == pytest.approx(150)
    samples = emulator.emit(1).samples
    assert np.angle(np.vdot(samples[:, 1], samples[:, 0])) == pytest.approx(np.pi * -np.sqrt(0.75), abs=0.01)
    emulator.update({"jammer_sweep": 0})
    assert emulator.channel.directions(99_000)["jammer"] == pytest.approx(150, abs=0.02)
    emulator.update({"jammer_angle": 170})
    assert emulator.channel.directions(99_000)["jammer"] == pytest.approx(170)
    emulator.update({"jammer_db": "off"})
    markers = emulator.channel.directions(99_000)
    assert (markers["jammer"], len(markers["wanted"]), len(markers["others"])) == (None, 3, 21)


@pytest.mark.parametrize("changes", [{"antennas": 2}, {"users": 0}, {"dopler": 1}, {"users": 17}])
def test_a_refused_change_changes_nothing(changes):
    scenario = Scenario(code_family="walsh")
    emulator = Emulator(scenario, 1)
    with pytest.raises(InputError):
        emulator.update({"ebn0_db": 30, **changes})
    assert emulator.scenario == scenario
    np.testing.assert_array_equal(emulator.emit(9).samples, Emulator(scenario, 1).emit(9).samples)


@pytest.mark.parametrize("fractional", [False, True])
@pytest.mark.parametrize(("span", "paths"), [(2, 2), (3, 3), (4, 3), (9, 5), (9, 9)])
def test_paths_fit_the_span_with_unit_energy(span, paths, fractional):
    channel = Emulator(
        Scenario(users=60, delay_span=span, paths=paths, fractional_delays=fractional), 1
    ).channel
    assert channel.delays.max() <= span - 1
    assert (np.diff(channel.delays) > 0).all()
    assert (channel.delays % 1).any() == fractional
    assert np.mean(np.sum(channel.waveforms() ** 2, axis=2)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_run(name):
    assert set(PRESETS[name].compare) <= set(detector_names())
    assert np.isfinite(Emulator(Scenario.parse(PRESETS[name].scenario), 0).emit(10).samples).all()


def test_a_negative_seed_is_refused():
    with pytest.raises(InputError, match="seed"):
        Emulator(Scenario(), -1)
