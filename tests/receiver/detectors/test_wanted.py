"""Several users at once."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from receiver import InputError, Link
from receiver.detectors.core.handover import RecentVectors, Seen
from receiver.detectors.core.registry import detector_class
from receiver.detectors.core.wanted import detector_for_users
from receiver.link.frame import Frame
from receiver.link.modulation import CONSTELLATIONS, count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.state import clone
from tests.receiver.detectors.streams import EVERY_DETECTOR, EXAMPLE, FRAME, SMALL, TRAINING, stream


def build(name, run, wanted, **settings):
    kind = detector_class(EXAMPLE if name == "example" else name)
    detector = detector_for_users(kind, run.link, kind.Settings.parse(settings), wanted)
    if detector.is_bound:
        detector.reveal(run.channel, 0)
    return detector


def error_rates(estimates, users, first=TRAINING):
    sent = Emulator(SMALL, 1).labels(0, len(estimates), users)
    wrong = count_bit_errors(decide_labels(estimates.ravel(), "qpsk"), sent.ravel()).reshape(sent.shape)
    return wrong[first:].mean(axis=0) / 2


def test_the_emulator_tells_what_every_user_sent():
    run, emulator = stream(2, pilot_every=20), Emulator(SMALL.changed({"pilot_every": 20}), 1)
    labels = emulator.labels(50, 700, [2, 0])
    np.testing.assert_array_equal(labels[:, 1], run.sent[50:750])
    known = run.known[50:750, 2]
    np.testing.assert_array_equal(CONSTELLATIONS["qpsk"][labels[:, 0]][known != 0], known[known != 0])
    emulator.update({"users": 1})
    np.testing.assert_array_equal(emulator.labels(50, 700, [2, 0]), labels)


@pytest.mark.parametrize("name", EVERY_DETECTOR)
def test_each_column_is_its_user_however_the_stream_is_cut_and_saved(name):
    run = stream(2)
    whole = build(name, run, [2, 0, 1])
    x = whole.process(run.vectors, run.known)
    assert x.shape == (2 * FRAME, 3) and whole.wanted == (2, 0, 1) and whole.selector is None
    assert error_rates(x, [2, 0, 1]).max() < (0.25 if name == "rake" else 0.1)
    assert [health.locked for health in whole.healths()] == [True] * 3
    detector, pieces = build(name, run, "2,0,1"), []
    for start, end in pairwise([0, 1, 7, 130, 131, 417, 2 * FRAME]):
        pieces.append(detector.process(run.vectors[start:end], run.known[start:end]))
        detector = clone(detector)
    np.testing.assert_array_equal(np.concatenate(pieces), x)
    detector.update({"lock_guard": False})
    assert not detector.settings.lock_guard and detector.weights.shape == (run.link.vector_length,)


@pytest.mark.parametrize("name", ["rls", "mswf", "multiuser"])
def test_a_user_without_code_or_training_is_refused_by_name(name):
    run = stream(1)
    with pytest.raises(InputError, match=r"user 3 has no code.*users 0 to 2"):
        build(name, run, [0, 3])
    with pytest.raises(InputError, match="user 1 has no training"):
        build(name, run._replace(link=replace(run.link, untrained=(1,))), "all")
    with pytest.raises(InputError, match="user 2 has no training"):
        build(name, run, [0, 2]).process(run.vectors, run.known[:, 0])


@pytest.mark.parametrize("wanted", ["some", [], [-1], [0.5], True, "0,x", [1, 1]])
def test_a_list_that_names_no_users_is_refused(wanted):
    with pytest.raises(InputError, match="wanted"):
        build("rls", stream(1), wanted)


def test_too_many_copies_are_refused():
    with pytest.raises(InputError, match="MB for 512 wanted users"):
        detector_for_users(detector_class("mswf"), Link(np.ones((512, 512))), None, "all")


def test_a_frame_says_who_is_untrained():
    training, pilots = np.array([[1, 0, 0]]), np.array([[0, 0, 1]])
    assert Frame(9, training).untrained == (1, 2) and Frame(9, training, 3, pilots).untrained == (1,)


def test_a_hand_over_in_mid_frame_teaches_every_wanted_user():
    run, rows = stream(1), slice(TRAINING + 30, FRAME)
    recent = RecentVectors(FRAME)
    heard = build("rls", run, [1, 2]).process(run.vectors, run.known)
    recent.add(Seen(run.vectors[rows], run.known[rows], heard[rows]))
    successor = build("mswf", run, [1, 2])
    successor.process(*recent.lesson(CONSTELLATIONS["qpsk"], (1, 2)))
    assert error_rates(successor.process(run.vectors), [1, 2]).max() < 0.1


@pytest.mark.parametrize(
    ("name", "settings"), [("rls", {}), ("jio-rls", {}), ("jio-rls", {"rank_rule": "multiple"})]
)
def test_users_who_share_a_covariance_get_what_each_would_alone(name, settings):
    run = stream(2)
    together = build(name, run, "all", loading=1, **settings).process(run.vectors, run.known)
    for user in range(3):
        alone = build(name, run, [user], loading=1, **settings).process(run.vectors, run.known)
        np.testing.assert_allclose(together[:, user], alone[:, 0], atol=1e-9)


@pytest.mark.parametrize("name", ["rls", "jio-rls"])
def test_one_lost_user_restarts_alone_and_is_found_within_a_training(name):
    run = stream(2)
    known = run.known.copy()
    known[:FRAME, 2] = known[:FRAME, 1]
    detector = build(name, run, "all")
    x = detector.process(run.vectors, known)
    assert [health.resets for health in detector.healths()] == [0, 0, 1]
    assert error_rates(x, [0, 1, 2], FRAME + TRAINING).max() < 0.04


@pytest.mark.parametrize("name", ["rls", "jio-rls"])
def test_when_all_users_are_lost_the_covariance_restarts_too(name):
    run = stream(2)
    r = run.vectors.copy()
    r[FRAME - 50 :] *= 0.02
    x = build(name, run, "all").process(r, run.known)
    assert error_rates(x, [0, 1, 2], FRAME + TRAINING).max() < 0.04
