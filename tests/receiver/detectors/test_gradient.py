"""NLMS and JIO-LMS."""

import numpy as np
import pytest

from receiver import Link, make_detector
from receiver.errors import InputError
from tests.receiver.detectors.solvers.direct import correlations, mixture, plain_link

VECTORS, SYMBOLS = mixture(11, 300, noise=1.0)
# Equal energies, so that no step is limited.
VECTORS *= np.sqrt(11) / np.linalg.norm(VECTORS, axis=1, keepdims=True)


def run(name, **settings):
    detector = make_detector(name, plain_link(11), lock_guard=False, **settings)
    return detector, *detector.process_scheduled(VECTORS, SYMBOLS, np.zeros(len(VECTORS), np.int16))


def plain_jio_lms(rank, step):
    """The outputs, and the last T and w."""
    T, w, outputs = np.eye(11, rank, dtype=complex), np.eye(rank, dtype=complex)[0], []
    for r, d in zip(VECTORS, SYMBOLS, strict=True):
        reduced = T.conj().T @ r
        outputs.append(np.vdot(w, reduced))
        size = np.vdot(w, w).real
        push = step * np.conj(d - outputs[-1]) / (np.vdot(r, r).real * size + np.vdot(reduced, reduced).real)
        T, w = T + push * np.outer(r, w.conj()), w + push * reduced
        if not 0.5 < size < 2:
            T, w = T * np.sqrt(size), w / np.sqrt(size)
    return outputs, T, w


def test_nlms_is_the_textbook_recursion():
    w, expected = np.zeros(11, complex), []
    for r, d in zip(VECTORS, SYMBOLS, strict=True):
        expected.append(np.vdot(w, r))
        w = w + 0.25 * np.conj(d - expected[-1]) * r / np.vdot(r, r).real
    detector, estimates, _ = run("nlms", step=0.25)
    np.testing.assert_allclose(estimates, expected, atol=1e-12)
    np.testing.assert_allclose(detector.weights, w, atol=1e-12)


@pytest.mark.parametrize(("rank", "step"), [(1, 0.3), (4, 0.3), (4, 1.5)])
def test_jio_lms_is_the_joint_gradient_recursion(rank, step):
    expected, T, w = plain_jio_lms(rank, step)
    detector, estimates, _ = run("jio-lms", rank=rank, step=step, start="identity")
    np.testing.assert_allclose(estimates, expected, atol=1e-9)
    np.testing.assert_allclose(detector.weights, T @ w, atol=1e-9)


@pytest.mark.parametrize("rule", ["extended", "multiple", "stopping"])
def test_jio_lms_evidence(rule):
    evidence = run("jio-lms", rank_rule=rule, min_rank=2, max_rank=5, start="identity")[2][-1]
    for rank in range(2, 6):
        _, T, w = plain_jio_lms(rank if rule == "multiple" else 5, 0.3)
        error = abs(SYMBOLS[-1] - np.vdot(T[:, :rank] @ w[:rank], VECTORS[-1])) ** 2
        share = abs(np.linalg.qr(T)[1][rank - 1, rank - 1]) / np.linalg.norm(T[:, rank - 1])
        assert evidence[rank - 1] == pytest.approx(share if rule == "stopping" else error)


@pytest.mark.parametrize("name", ["nlms", "jio-lms"])
def test_small_steps_lead_to_the_wiener_filter(name):
    vectors, symbols = mixture(24, 30_000, noise=1.5)
    detector = make_detector(name, plain_link(24), step=0.01, lock_guard=False)
    estimates = detector.process(vectors, symbols)
    R, p, energy = correlations(vectors, symbols, 1.0)
    least = 1 - np.vdot(p, np.linalg.solve(R, p)).real / energy
    assert np.mean(np.abs(symbols - estimates)[-10_000:] ** 2) == pytest.approx(least, rel=0.05)


@pytest.mark.parametrize("name", ["nlms", "jio-lms"])
def test_a_faint_sample_does_not_throw_a_one_tap_filter(name):
    vectors, symbols = mixture(1, 201, users=1, noise=0.1)
    vectors[-1] *= 0.02
    detector = make_detector(name, plain_link(1))
    detector.process(vectors[:-1], symbols[:-1])
    before = detector.weights
    detector.process(vectors[-1:], symbols[-1:])
    np.testing.assert_allclose(detector.weights, before, rtol=0.05)


@pytest.mark.parametrize("change", [{"rank": 7}, {"rank": 2}, {"rank": "auto", "rank_rule": "multiple"}])
def test_jio_lms_keeps_its_filter_through_a_change_of_rank(change):
    detector = run("jio-lms", rank=4)[0]
    before = detector.weights
    detector.update(change)
    np.testing.assert_allclose(detector.weights, before, atol=1e-12)


def test_a_bank_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="sum of the ranks"):
        make_detector("jio-lms", Link(np.ones((1, 1024)), 4), rank_rule="multiple", max_rank=256)
