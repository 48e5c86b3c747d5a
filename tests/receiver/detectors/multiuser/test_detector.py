"""What `multiuser` must do beyond the contract of every detector."""

import numpy as np
import pytest

from receiver import InputError, Link, make_detector
from receiver.detectors.multiuser.detector import JOINT, RESERVE
from receiver.link.modulation import CONSTELLATIONS, decide_labels
from receiver.signals.cdma.aligned import AlignedFrontEnd
from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.state import freeze
from receiver.studies.trial import Run, simulate
from tests.receiver.detectors.multiuser.draws import gaussian, symbols
from tests.receiver.detectors.streams import error_rate

STEADY = REFERENCE["slow"].changed({"users": 8, "antennas": 3, "fading": "none", "frame_symbols": 1000})
DATA = slice(600, 1000)


def detect(run, name="multiuser", **settings):
    detector = make_detector(name, run.link, **settings)
    return detector, detector.process(run.vectors, run.known)


def changing(steps):
    """A run in which each (symbols, changes) step ends with its changes to the scenario."""
    emulator, parts = Emulator(STEADY, 3), []
    front_end, link = AlignedFrontEnd(emulator.description, STEADY.antennas), emulator.link
    for count, changes in steps:
        parts.append(emulator.emit(count))
        emulator.update(changes)
    samples, sent = map(np.concatenate, zip(*parts, strict=True))
    (batch,) = front_end.push(0, samples)
    return Run(link, batch.vectors, batch.known, sent[: len(batch.vectors)], emulator.channel)


@pytest.mark.parametrize(
    ("there", "back"),
    [
        ({"jammer_db": 30}, {"jammer_db": None}),
        ({"interferer_db": 20}, {"interferer_db": 0}),
        ({"users": 2}, {"users": 8}),
        ({"users": 14}, {"users": 8}),
    ],
    ids=["jammer", "louder users", "users fall silent", "strangers"],
)
def test_it_rides_out_sudden_changes_without_training(there, back):
    run = changing([(500, there), (1000, back), (501, {})])
    detector, x = detect(run)
    assert error_rate(run, x, DATA) < 0.01 and error_rate(run, x, slice(1600, 2000)) < 0.01
    assert detector.health() == (True, 0, 0)


@pytest.mark.parametrize("fault", ["gain up", "gain down", "dead antenna", "impulses", "tone"])
def test_it_rides_out_faults_of_the_radio_without_training(fault):
    run = simulate(STEADY, 3, 1000)
    later = run.vectors[500:]
    if fault.startswith("gain"):
        later *= 4 if fault == "gain up" else 1 / 4
    elif fault == "dead antenna":
        later[:, : run.link.window] = 0
    elif fault == "impulses":
        later[::50] *= 30
    else:
        later += 10 * np.exp(0.3j * (16 * np.arange(500)[:, None] + np.arange(72) % 24))
    assert error_rate(run, detect(run)[1], DATA) < 0.01


def test_a_slip_of_one_user_or_of_all_is_repaired_from_two_pilots():
    run = simulate(STEADY.changed({"pilot_every": 20}), 3, 1000)
    run.known[550:, 3] *= -1
    assert detect(run)[0].health() == (True, 0, 0)
    run.vectors[550:] *= 1j
    detector, x = detect(run)
    assert error_rate(run, x, slice(580, None)) < 0.005 and detector.health() == (True, 1, 0)
    assert error_rate(run, detect(run, lock_guard=False)[1], slice(580, 700)) > 0.3


def test_it_starts_again_when_training_finds_it_worse_than_nothing():
    run = simulate(STEADY, 3, 2000)
    run.vectors[1050:] = np.roll(run.vectors[1050:], run.link.window, axis=1) / 2
    detector, x = detect(run)
    assert detector.health().resets == 1 and error_rate(run, x, slice(1200, None)) < 0.005


def test_users_without_training_are_suppressed_as_strangers_until_it_comes():
    run = simulate(STEADY.changed({"users": 16, "antennas": 2, "ebn0_db": 5}), 3, 2000)
    run.known[:1000, 1:] = 0
    x, linear = detect(run)[1], detect(run, "rls")[1]
    assert error_rate(run, x, slice(0, 1000)) < 1.5 * error_rate(run, linear, slice(0, 1000))
    assert error_rate(run, x, slice(1000, None)) < 0.3 * error_rate(run, linear, slice(1000, None))


def test_it_waits_for_the_first_known_symbol():
    run = simulate(STEADY, 3, 1100)
    detector = make_detector("multiuser", run.link)
    assert not detector.process(run.vectors[400:1000], run.known[400:1000]).any()
    x = detector.process(run.vectors[1000:], run.known[1000:])
    np.testing.assert_array_equal(decide_labels(x, "qpsk")[20:], run.sent[1020:])


@pytest.mark.parametrize("coded", [True, False], ids=["complex codes", "signatures unrelated to the codes"])
def test_vectors_need_not_be_windows_of_one_stream(coded):
    random = np.random.default_rng(5)
    link = Link(gaussian(random, 6, 16), antennas=2, delay_span=5)
    taps = gaussian(random, 6, 2, 5) / np.sqrt(5)
    signatures = np.array(
        [[np.convolve(code, row) for row in rows] for code, rows in zip(link.codes, taps, strict=True)]
    )
    sent = symbols(random, "qpsk", 2000, 6)
    vectors = sent @ (signatures.reshape(6, 40) if coded else gaussian(random, 6, 40) / np.sqrt(20))
    known = sent * (np.arange(2000) < 200)[:, None]
    run = Run(
        link, vectors + 0.6 * gaussian(random, 2000, 40), known, decide_labels(sent[:, 0], "qpsk"), None
    )
    detector, x = detect(run)
    assert error_rate(run, x, slice(None)) < 1.2 * error_rate(run, detect(run, "rls")[1], slice(None))
    assert detector.leader == (JOINT if coded else RESERVE)


def test_its_weights_approach_those_of_the_linear_bound():
    run = simulate(STEADY.changed({"jammer_db": 20}), 3, 1000)
    bound = make_detector("mmse", run.link)
    bound.reveal(run.channel, 0)
    bound.process(run.vectors, run.known)
    ours, best = (
        np.mean(np.abs(run.vectors @ detector.weights.conj() - CONSTELLATIONS["qpsk"][run.sent]) ** 2)
        for detector in (detect(run)[0], bound)
    )
    assert ours < 1.15 * best


def test_its_state_does_not_grow():
    run = simulate(STEADY.changed({"known_users": 5}), 3, 4000)
    detector, sizes = make_detector("multiuser", run.link), []
    for rows in np.split(np.arange(4000), 4):
        detector.process(run.vectors[rows], run.known[rows])
        sizes.append(sum(array.nbytes for array in freeze(detector)[1]))
    assert max(sizes) < 1.01 * min(sizes)


@pytest.mark.parametrize(("shape", "antennas", "delay_span"), [((4, 500), 8, 9), ((500, 1), 1, 2000)])
def test_huge_links_are_refused(shape, antennas, delay_span):
    with pytest.raises(InputError, match=r"multiuser would need about \d+ MB .* choose another detector"):
        make_detector("multiuser", Link(np.ones(shape), antennas, delay_span))
