"""The detectors that solve from R and p, against their textbook forms."""

import numpy as np
import pytest

from receiver import make_detector
from tests.receiver.detectors.solvers import direct
from tests.receiver.detectors.solvers.direct import DESIGNS, FORGETTING, correlations, mixture, plain_link

LENGTH = 11
EIGEN_BASES = {"principal": direct.principal_basis, "cross-spectral": direct.cross_spectral_basis}


def build(name, length=LENGTH, **settings):
    exact = {} if name == "jio-ls" else {"solve_every": 1}
    settings = {"forgetting": FORGETTING, "lock_guard": False, **exact, **settings}
    return make_detector(name, plain_link(length), **settings)


def textbook(name, vectors, symbols, rank):
    return DESIGNS[name](*correlations(vectors, symbols), rank)


@pytest.mark.parametrize("rank", [1, 4])
@pytest.mark.parametrize("name", DESIGNS)
def test_every_output_is_that_of_the_textbook_filter(name, rank):
    vectors, symbols = mixture(LENGTH, 60)
    detector = build(name, rank=rank)
    estimates = detector.process(vectors, symbols)
    expected = [np.vdot(textbook(name, vectors[:i], symbols[:i], rank), vectors[i]) for i in range(5, 60)]
    np.testing.assert_allclose(estimates[5:], expected, atol=1e-9)
    np.testing.assert_allclose(detector.weights, textbook(name, vectors, symbols, rank), atol=1e-9)


@pytest.mark.parametrize("jammer", [0.0, 1000.0])
@pytest.mark.parametrize("name", ["mswf", "principal", "cross-spectral", "jio-ls"])
def test_full_rank_is_least_squares(name, jammer):
    vectors, symbols = mixture(24, 150, users=12, jammer=jammer)
    detector = build(name, 24, rank=24, loading=1e-5)
    detector.process(vectors, symbols)
    expected = direct.least_squares(*correlations(vectors, symbols, loading=1e-5))
    assert np.linalg.norm(detector.weights - expected) < 1e-6 * np.linalg.norm(expected)


def test_mswf_keeps_to_the_krylov_space_under_a_jammer_that_defeats_plain_conjugate_gradients():
    vectors, symbols = mixture(24, 150, users=12, jammer=1000.0)
    detector = build("mswf", 24, rank=8, loading=1e-6)
    detector.process(vectors, symbols)
    R, p, _ = correlations(vectors, symbols, loading=1e-6)
    basis = p[:, None] / np.linalg.norm(p)
    for _ in range(7):
        basis = np.linalg.qr(np.column_stack([basis, R @ basis[:, -1]]))[0]
    expected = direct.within(basis, R, p)
    assert np.linalg.norm(detector.weights - expected) < 1e-6 * np.linalg.norm(expected)
    assert np.linalg.norm(direct.conjugate_gradients(R, p, 0, 8) - expected) > 1e-2 * np.linalg.norm(expected)


def test_avf_tends_to_the_mvdr_filter():
    vectors, symbols = mixture(LENGTH, 200, noise=1.0)
    R, p, energy = correlations(vectors, symbols)
    mvdr = energy * np.linalg.solve(R, p) / np.vdot(p, np.linalg.solve(R, p))
    distances = []
    for rank in (4, 16, 64, 256):
        detector = build("avf", rank=rank)
        detector.process(vectors, symbols)
        assert np.vdot(detector.weights, p) == pytest.approx(energy)
        distances.append(np.linalg.norm(detector.weights - mvdr) / np.linalg.norm(mvdr))
    assert distances == sorted(distances, reverse=True)
    assert distances[0] > 0.05 and distances[-1] < 1e-5


@pytest.mark.parametrize("name", ["mswf", "avf"])
def test_a_krylov_filter_is_held_between_solutions(name):
    vectors, symbols = mixture(LENGTH, 48)
    detector = build(name, rank=3, solve_every=10)
    detector.process(vectors, symbols)
    np.testing.assert_allclose(detector.weights, textbook(name, vectors[:41], symbols[:41], 3), atol=1e-10)


@pytest.mark.parametrize("name", EIGEN_BASES)
def test_between_decompositions_the_filter_is_least_squares_on_the_held_eigenvectors(name):
    vectors, symbols = mixture(LENGTH, 130)
    detector = build(name, rank=3)
    detector.process(vectors[:100], symbols[:100])
    detector.update({"solve_every": 50})
    detector.process(vectors[100:120], symbols[100:120])
    basis = EIGEN_BASES[name](*correlations(vectors[:100], symbols[:100])[:2], 3)
    expected = direct.within(basis, *correlations(vectors[:120], symbols[:120])[:2])
    np.testing.assert_allclose(detector.weights, expected, atol=1e-10)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_new_rank_takes_effect_at_once_with_nothing_forgotten(name):
    vectors, symbols = mixture(LENGTH, 80)
    detector = build(name, rank=2)
    detector.process(vectors, symbols)
    detector.update({"rank": 5})
    np.testing.assert_allclose(detector.weights, textbook(name, vectors, symbols, 5), atol=1e-9)


@pytest.mark.parametrize("rule", ["cross-validation", "prediction", "extended", "multiple"])
@pytest.mark.parametrize("name", DESIGNS)
def test_evidence_is_the_error_of_each_rank_without_or_with_the_newest_vector(name, rule):
    vectors, symbols = mixture(LENGTH, 40)
    detector = build(name, rank_rule=rule, min_rank=1, max_rank=5)
    _, evidence = detector.process_scheduled(vectors, symbols, np.zeros(40, np.int16))
    R, p, energy = correlations(
        *(part[: 40 if rule in ("extended", "multiple") else 39] for part in (vectors, symbols))
    )
    for rank in range(1, 6):
        if name in EIGEN_BASES:
            w = direct.within(EIGEN_BASES[name](*correlations(vectors[:39], symbols[:39])[:2], rank), R, p)
        else:
            w = DESIGNS[name](R, p, energy, rank)
        assert evidence[-1, rank - 1] == pytest.approx(abs(symbols[-1] - np.vdot(w, vectors[-1])) ** 2)


@pytest.mark.parametrize("name", ["mswf", "avf"])
def test_stopping_evidence_is_the_new_share_of_each_column(name):
    vectors, symbols = mixture(LENGTH, 40)
    detector = build(name, rank_rule="stopping", min_rank=1, max_rank=5)
    _, evidence = detector.process_scheduled(vectors, symbols, np.zeros(40, np.int16))
    R, p, energy = correlations(vectors, symbols)
    columns = [p]
    for d in range(5):
        if name == "mswf":
            columns.append(R @ np.linalg.qr(np.transpose(columns))[0][:, -1])
        else:
            columns.append(np.subtract(*(direct.auxiliary_vectors(R, p, energy, n) for n in (d, d + 1))))
    shares = np.abs(np.diag(np.linalg.qr(np.transpose(columns))[1])) / np.linalg.norm(columns, axis=1)
    np.testing.assert_allclose(evidence[-1], shares[:5] if name == "mswf" else shares[1:], rtol=1e-7)
