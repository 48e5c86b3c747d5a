import numpy as np
import pytest

from receiver import make_detector
from receiver.detectors.jio_ls import design_jointly
from receiver.errors import InputError
from tests.receiver.detectors.solvers.direct import FORGETTING, correlations, gaussian, mixture, plain_link

VECTORS, SYMBOLS = mixture(12, 80)


@pytest.mark.parametrize("rank", [1, 4, 12])
@pytest.mark.parametrize("scales", [(1, 1), (1e-6, 1e6), (1e4, 1e-8), (0, 1), (1, 0)])
def test_one_round_reaches_least_squares_from_any_start(rank, scales):
    rng = np.random.default_rng(rank)
    T, w = scales[0] * gaussian(rng, 12, rank), scales[1] * gaussian(rng, rank)
    design = design_jointly(*correlations(VECTORS, SYMBOLS, 1.0, 0.0), T, w, rounds=3)
    best, (least,) = np.linalg.lstsq(VECTORS, SYMBOLS, rcond=None)[:2]
    np.testing.assert_allclose(design.projection @ design.weights, best.conj(), atol=1e-9)
    start = np.sum(np.abs(SYMBOLS - VECTORS @ (T @ w).conj()) ** 2)
    np.testing.assert_allclose(design.errors, [start, least, least, least], rtol=1e-8)


def test_the_stream_is_the_batch_design_on_the_running_correlations():
    detector = make_detector("jio-ls", plain_link(12), rank=4, forgetting=FORGETTING)
    detector.process(VECTORS, SYMBOLS)
    design = design_jointly(*correlations(VECTORS, SYMBOLS), np.eye(12, 4), np.eye(4)[0])
    np.testing.assert_allclose(detector.weights, design.projection[:, 0], atol=1e-10)
    np.testing.assert_allclose(design.weights, np.eye(4)[0], atol=1e-10)


@pytest.mark.parametrize(
    ("projection", "weights", "message"),
    [(np.zeros((12, 2)), np.zeros(2), "passes no signal"), (np.ones((12, 2)), np.ones(3), "shapes")],
)
def test_a_useless_start_is_refused(projection, weights, message):
    with pytest.raises(InputError, match=message):
        design_jointly(*correlations(VECTORS, SYMBOLS), projection, weights)
