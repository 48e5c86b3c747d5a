import math

import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from receiver import Link, make_detector
from receiver.link.modulation import CONSTELLATIONS, count_bit_errors, decide_labels
from tests.receiver.detectors.solvers.direct import correlations, gaussian


def one_user(link, taps, noise, count):
    """Vectors and labels, and the matrix that takes the (J, L) taps to the signature."""
    rng = np.random.default_rng(2)
    labels = rng.integers(2**link.bits_per_symbol, size=count, dtype=np.uint8)
    spreading = np.kron(np.eye(link.antennas), convolution_matrix(link.codes[0], link.delay_span))
    vectors = np.outer(CONSTELLATIONS[link.modulation][labels], spreading @ taps.ravel())
    return vectors + noise * gaussian(rng, *vectors.shape), labels, spreading


def sparse_channel():
    rng = np.random.default_rng(3)
    taps = np.zeros((2, 6), complex)
    taps[:, [1, 3]] = gaussian(rng, 2, 2)
    return Link(np.exp(2j * np.pi * rng.random((1, 8))), 2, 6), taps


def test_the_filter_is_the_code_through_the_least_squares_channel():
    link, taps = sparse_channel()
    vectors, labels, spreading = one_user(link, taps, 0.5, 100)
    symbols = CONSTELLATIONS["qpsk"][labels]
    detector = make_detector("rake", link, forgetting=0.95, finger_threshold=0)
    detector.process(vectors, symbols)
    _, p, energy = correlations(vectors, symbols, 0.95)
    signature = spreading @ np.linalg.lstsq(spreading, p / energy, rcond=None)[0]
    np.testing.assert_allclose(detector.weights, signature / np.vdot(signature, signature), atol=1e-12)


def test_empty_fingers_fade_out():
    link, taps = sparse_channel()
    vectors, labels, spreading = one_user(link, taps, 0.7, 60)
    strays = []
    for settings in ({"finger_threshold": 0}, {}):
        detector = make_detector("rake", link, **settings)
        detector.process(vectors, CONSTELLATIONS["qpsk"][labels])
        fingers = np.linalg.lstsq(spreading, detector.weights, rcond=None)[0].reshape(taps.shape)
        strays.append(np.linalg.norm(fingers[taps == 0]) / np.linalg.norm(fingers))
    assert strays[1] < 0.4 * strays[0]


@pytest.mark.parametrize("despread", [False, True])
def test_one_user_in_white_noise_meets_the_matched_filter_bound(despread):
    link, taps = sparse_channel()
    if despread:
        link, taps = Link(np.ones((1, 1)), 4, 1, "bpsk"), taps[:, [1, 3]]
    signature_norm = np.linalg.norm(one_user(link, taps, 0.0, 1)[0])
    noise = signature_norm / math.sqrt(2.0 * link.bits_per_symbol)
    vectors, labels, _ = one_user(link, taps, noise, 30_000)
    known = np.where(np.arange(len(labels)) < 500, CONSTELLATIONS[link.modulation][labels], 0)
    estimates = make_detector("rake", link).process(vectors, known)
    errors = count_bit_errors(decide_labels(estimates, link.modulation), labels)
    assert errors[500:].mean() / link.bits_per_symbol == pytest.approx(
        math.erfc(math.sqrt(2.0)) / 2, rel=0.12
    )
