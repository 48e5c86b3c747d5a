import numpy as np
import pytest

from receiver import Link, make_detector


def random_problem(length, count, seed=0):
    """Correlated vectors that carry known QPSK symbols. The first has unit power, so the level is 1."""
    random = np.random.default_rng(seed)
    sent = random.choice([1, -1], (count, 2)) @ [1, 1j] / np.sqrt(2)
    mixing = random.normal(size=(4, length, 2)) @ [1, 1j]
    users = np.column_stack([sent, random.normal(size=(count, 3))])
    r = users @ mixing + random.normal(size=(count, length, 2)) @ [1, 1j]
    r[0] *= np.linalg.norm(r, axis=1).max() / np.linalg.norm(r[0])
    return Link(np.ones((1, length))), r / np.sqrt(np.mean(abs(r[0]) ** 2)), sent


def rls_step(P, r, forgetting):
    """The gain and the next inverse, by the textbook recursion."""
    k = P @ r / (forgetting + np.vdot(r, P @ r).real)
    return k, (P - np.outer(k, r.conj() @ P)) / forgetting


@pytest.mark.parametrize("length", [1, 5, 8, 17, 32, 37, 48, 72])
def test_it_equals_the_recursion_on_p(length):
    link, r, sent = random_problem(length, 150)
    P, w, expected = np.eye(length) / 0.5, np.zeros(length, complex), []
    for i, vector in enumerate(r):
        x = np.vdot(w, vector)
        d = sent[i] if i < 100 else (np.sign(x.real) + 1j * np.sign(x.imag)) / np.sqrt(2)
        k, P = rls_step(P, vector, 0.99)
        w = w + k * np.conj(d - x)
        expected.append(x)
    detector = make_detector("rls", link, forgetting=0.99, loading=0.5)
    x = detector.process(r, np.where(np.arange(150) < 100, sent, 0))
    np.testing.assert_allclose(x, expected, atol=1e-10)
    np.testing.assert_allclose(detector.weights, w, atol=1e-10)


@pytest.mark.parametrize("forgetting", [1.0, 0.998, 0.9])
def test_it_equals_the_direct_least_squares_solution(forgetting):
    link, r, sent = random_problem(21, 3000)
    weighted = r.T * forgetting ** np.arange(len(r))[::-1]
    covariance = weighted @ r.conj() + forgetting ** len(r) * np.eye(21)
    detector = make_detector("rls", link, forgetting=forgetting)
    detector.process(r, sent)
    np.testing.assert_allclose(
        detector.weights, np.linalg.solve(covariance, weighted @ sent.conj()), atol=1e-10
    )


@pytest.mark.parametrize("name", ["rls", "jio-rls"])
def test_directions_without_signal_never_overflow(name):
    """At this forgetting factor a plain inverse would overflow after 7,000 symbols."""
    link, r, sent = random_problem(12, 20_000)
    r[:, :3], r[:, 3:6] = 0, r[:, 6:9]
    detector = make_detector(name, link, forgetting=0.9)
    x = detector.process(r, sent)
    assert np.mean(abs(x - sent)[-1000:] ** 2) < 1.3 * np.mean(abs(x - sent)[100:1100] ** 2)
    assert abs(detector.weights).max() < 3 and detector.health().resets == 0
