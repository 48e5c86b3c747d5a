import dataclasses

import numpy as np
import pytest

from receiver.dsp.resampling import to_planes
from receiver.errors import InputError, NoSignal
from receiver.link.frame import Frame
from receiver.signals.cdma.sync import SynchronisingFrontEnd
from receiver.signals.cdma.sync.correlation import Candidate
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.wide_search import resolve_alias
from tests.receiver.signals.cdma.sync.signals import Recording, indices, loss_db, synchronise

SIGNALS = {
    "limits of carrier and clock": {"carrier": -0.02, "ppm": 50},
    "drifting carrier": {"carrier": -0.01, "drift": 2e-6},
    "chips as they are, from sample 0": {"pulse": "rect", "samples_per_chip": 1, "ppm": 0, "lead": 0},
    "one sample a chip, clock off": {"samples_per_chip": 1},
    "odd ratio": {"samples_per_chip": 1.37, "rolloff": 0.35},
    "heavy oversampling": {"samples_per_chip": 20.3, "antennas": 1, "users": 2},
    "rect": {"pulse": "rect", "samples_per_chip": 5, "ppm": -50},
    "real at an IF": {"samples_per_chip": 8, "real": True, "if_chip_rates": 2.1},
    "bpsk, short training": {"modulation": "bpsk", "training": 32},
    "strong interferers": {"users": 12, "interferer_db": 10},
    "strong interferers, all known": {"users": 12, "known_users": 12, "interferer_db": 10},
    "strong interferers, short training": {"users": 6, "interferer_db": 10, "training": 48},
    "jammer": {"antennas": 4, "jammer_db": 30},
    "one weak user": {"users": 1, "antennas": 1, "ebn0_db": 3},
    "single path": {"delay_span": 1},
    "long codes": {"gain": 127, "antennas": 3, "ebn0_db": 5, "symbols": 900},
    "short frames": {"frame": 100, "training": 40},
    "training that repeats itself": {"training_period": 13},
    "fewest training symbols": {"training": 8, "frame": 200, "users": 1, "ebn0_db": 20},
    "carrier 6 % off": {"carrier": 0.06},
    "carrier half a symbol rate off, bpsk": {"carrier": -0.5, "modulation": "bpsk", "training": 64},
    "carrier a symbol rate off, clean": {"carrier": 0.99, "users": 1, "ebn0_db": 20},
    "carrier far off, strong interferers": {"carrier": -0.61, "users": 12, "interferer_db": 10},
    "carrier far off, short code": {"carrier": 0.8, "gain": 7, "users": 1, "delay_span": 3},
    "after long noise": {"lead": 100_000.4},
}


@pytest.mark.parametrize("name", SIGNALS)
def test_every_symbol_comes_out_within_1_db_of_perfect_synchronisation(name):
    recording = Recording(**{"symbols": 1800, **SIGNALS[name]})
    front_end, runs = synchronise(recording)
    assert abs(recording.symbol_at(runs[0].sample)) < 1
    assert np.array_equal(indices(runs), np.arange(recording.symbols))
    assert loss_db(recording, front_end, runs) < 1
    if not recording.drift:
        offset = front_end.status()["carrier_offset_hz"] / front_end.symbol_rate
        assert offset == pytest.approx(recording.carrier, abs=1e-3)
    assert not front_end.status()["warnings"]
    known = np.concatenate([run.known for run in runs])
    assert np.array_equal(known, recording.description.frame.known(0, recording.symbols))


@pytest.mark.parametrize("modulation", ["qpsk", "bpsk"])
def test_carrier_is_steady_from_the_first_frame(modulation):
    recording = Recording(seed=1, symbols=1000, training=48, carrier=0.0191, modulation=modulation)
    front_end, runs = synchronise(recording)
    vectors, sent = np.concatenate([run.vectors for run in runs]), recording.sent[:, 0]
    estimates = vectors @ np.linalg.lstsq(vectors, sent, rcond=None)[0]
    phases = np.angle((estimates * sent.conj()).reshape(10, 100).sum(axis=1))
    assert abs(np.polyfit(100 * np.arange(10), phases, 1)[0]) / (2 * np.pi) < 2e-5
    status = front_end.status()
    assert status["carrier_offset_hz"] == pytest.approx(0.0191 * front_end.symbol_rate, abs=10)
    assert status["clock_offset_ppm"] == pytest.approx(recording.ppm, abs=2)


@pytest.mark.parametrize("case", [{}, {"carrier": 0.7}, {"carrier": -0.2, "complex_codes": True}])
def test_swapped_i_and_q_are_received_with_a_warning(case):
    recording = Recording(symbols=1500, **case)
    swapped = (recording.samples.imag + 1j * recording.samples.real).astype(np.complex64)
    front_end, runs = synchronise(recording, [(0, swapped)])
    assert np.array_equal(indices(runs), np.arange(1500))
    assert loss_db(recording, front_end, runs) < 1
    status = front_end.status()
    assert status["iq_swapped"] and "I and Q are swapped" in status["warnings"][0]
    assert status["carrier_offset_hz"] / front_end.symbol_rate == pytest.approx(recording.carrier, abs=1e-3)


@pytest.mark.parametrize("seen", [0.98, -0.02, -1.02])
def test_the_code_picks_the_true_alias_of_a_frequency(seen):
    recording = Recording(symbols=300, carrier=0.98, users=1, lead=100)
    params = SyncParameters(recording.description, recording.info)
    store = SampleStore(params, 0)
    store.append(to_planes(recording.samples))
    resolved = resolve_alias(params, store, Candidate(50.0, 104.0, seen))
    assert resolved.frequency == pytest.approx(0.98) and resolved.position == pytest.approx(102, abs=2)


def test_a_stated_centre_frequency_says_where_the_carrier_is():
    recording = Recording(symbols=600, samples_per_chip=4, if_chip_rates=-0.9)
    description = dataclasses.replace(recording.description, carrier_hz=915e6)
    recording.info = dataclasses.replace(recording.info, if_hz=0.0, centre_hz=915.9e6)
    front_end, runs = synchronise(recording, description=description)
    assert loss_db(recording, front_end, runs) < 1
    with pytest.raises(InputError, match="outside the source's band"):
        SynchronisingFrontEnd(description, dataclasses.replace(recording.info, centre_hz=868e6))


def test_no_signal_says_what_was_searched_and_seen():
    recording = Recording(symbols=900, lead=0)
    with pytest.raises(NoSignal, match=r"within 62,500 Hz of 0 Hz.*closest match.*chance could give"):
        synchronise(recording, [(0, recording.samples[recording.sample_of(250) :])])


@pytest.mark.parametrize("delays", [(0, 8), (8, 0), (6, 3, 0)])
def test_window_holds_the_weak_paths_too(delays):
    recording = Recording(symbols=1000, delays=delays)
    front_end, runs = synchronise(recording)
    opens = recording.symbol_at(runs[0].sample) * recording.gain
    assert opens < min(delays) + 0.3
    assert opens + front_end.link.delay_span - 1 > max(delays) - 0.3


@pytest.mark.parametrize("skipped", [3, 150, 600])
def test_a_recording_that_starts_inside_a_frame_begins_at_the_next(skipped):
    recording = Recording(symbols=1600)
    start = recording.sample_of(skipped)
    _, runs = synchronise(recording, [(0, recording.samples[start:])])
    assert round(recording.symbol_at(runs[0].sample + start)) in (999, 1000)
    assert np.array_equal(indices(runs), np.arange(600))


def test_a_first_frame_too_weak_to_find_alone_is_recovered_from_the_next():
    recording = Recording(users=1, antennas=1, delays=(0,), ebn0_db=10, dc=0)
    faint = dataclasses.replace(recording, ebn0_db=-11.5)
    split = recording.sample_of(900)
    samples = np.concatenate([faint.samples[:split], recording.samples[split:]])
    _, runs = synchronise(recording, [(0, samples)])
    assert abs(recording.symbol_at(runs[0].sample)) < 1


def test_a_recording_of_little_more_than_the_training():
    recording = Recording(symbols=230, lead=0)
    assert np.array_equal(indices(synchronise(recording)[1]), np.arange(230))


@pytest.mark.parametrize("level", [1e-25, 1e25])
def test_any_level(level):
    recording = Recording(symbols=800)
    plain = synchronise(recording)[1]
    scaled = synchronise(recording, [(0, recording.samples * np.float32(level))])[1]
    assert np.allclose(scaled[-1].vectors / np.float32(level), plain[-1].vectors, atol=0.02)


@pytest.mark.parametrize("kind", ["noise", "tone", "zeros", "nan", "nothing", "another link"])
def test_no_signal_found(kind):
    recording = Recording(symbols=1500, training=32, modulation="bpsk")
    time = np.arange(len(recording.samples))[:, None]
    samples = {
        "noise": np.random.default_rng(1).standard_normal((len(time), 4)).view(complex),
        "tone": np.exp(0.001j * time) * [1, 1j],
        "zeros": np.zeros((len(time), 2)),
        "nan": np.full((len(time), 2), np.nan),
        "nothing": np.zeros((0, 2)),
        "another link": dataclasses.replace(recording, seed=1, ebn0_db=30).samples,
    }[kind]
    front_end = SynchronisingFrontEnd(recording.description, recording.info)
    assert front_end.push(0, samples.astype(np.complex64)) == []
    assert not front_end.status()["locked"]
    with pytest.raises(NoSignal, match=r"^no signal found"):
        front_end.finish()


def test_the_right_training_under_another_code_is_no_signal():
    recording = Recording(symbols=1300)
    wrong = dataclasses.replace(recording.description, codes=Recording(seed=1, symbols=1).description.codes)
    with pytest.raises(NoSignal, match=r"no signal found.*check the codes"):
        synchronise(recording, description=wrong)


def test_a_delay_span_stated_too_short_is_still_received():
    recording = Recording(symbols=1000, delays=(0, 3))
    short = dataclasses.replace(recording.description, delay_span=1)
    assert np.array_equal(indices(synchronise(recording, description=short)[1]), np.arange(1000))


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_a_clean_signal_is_not_locked_on_a_sidelobe_of_its_code(seed):
    recording = Recording(seed, 900, users=1, delay_span=1, training=32, ebn0_db=20, lead=100 + seed / 8)
    _, runs = synchronise(recording)
    assert abs(recording.symbol_at(runs[0].sample) * recording.gain) < 1.3


def test_what_cannot_work_is_refused_with_its_cause():
    recording = Recording(symbols=300)
    description, info = recording.description, recording.info
    with pytest.raises(InputError, match="--sample-rate"):
        SynchronisingFrontEnd(description, dataclasses.replace(info, sample_rate=5e5))
    with pytest.raises(InputError, match="--if-hz"):
        SynchronisingFrontEnd(description, dataclasses.replace(info, real=True))
    with pytest.raises(InputError, match="at least 8 training symbols"):
        SynchronisingFrontEnd(dataclasses.replace(description, frame=Frame(100, np.ones((4, 1)))), info)
    with pytest.raises(InputError, match=r"\(n, 2\)"):
        SynchronisingFrontEnd(description, info).push(0, recording.samples[:, :1])
