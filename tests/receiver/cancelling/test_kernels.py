"""Each kernel against the plain sums that it stands for."""

import numpy as np
import pytest

from receiver.cancelling import kernels
from receiver.cancelling.kernels import GROUP

BLOCKS, ANTENNAS, POINTS, GROUPS = 3, 2, 12, 16
SIZE, BINS = POINTS * GROUP, GROUPS * GROUP
ALIAS = np.arange(-BINS // 2, BINS // 2) % SIZE


@pytest.fixture
def draw():
    draws = np.random.default_rng(0)
    return lambda *shape: (draws.normal(size=shape) + 1j * draws.normal(size=shape)).astype(np.complex64)


def fine(response):
    places, edges = np.arange(BINS) / GROUP, np.arange(GROUPS + 1)
    return np.apply_along_axis(lambda row: np.interp(places, edges, row), -1, response)


def test_combining_and_subtracting(draw):
    residual, response = draw(BLOCKS, ANTENNAS, BINS), draw(BLOCKS, ANTENNAS, GROUPS + 1)
    old, new, out = draw(BLOCKS, SIZE), draw(BLOCKS, SIZE), draw(BLOCKS, SIZE)
    kernels.combine(residual, response, old, out)
    folded = (fine(response).conj() * residual).sum(axis=1) @ np.eye(SIZE)[ALIAS]
    assert np.allclose(out, old + folded, atol=1e-4)

    left = residual - fine(response) * new[:, None, ALIAS]
    kernels.subtract(residual, response, old)
    sums, energies = draw(BLOCKS, ANTENNAS, GROUPS), np.empty(BLOCKS, np.float32)
    kernels.replace(residual, response, old, new, sums, energies)
    assert np.allclose(residual, left, atol=1e-4)
    products = left * new[:, None, ALIAS].conj()
    assert np.allclose(sums, products.reshape(BLOCKS, ANTENNAS, GROUPS, GROUP).sum(axis=3), atol=1e-3)
    assert np.allclose(energies, (abs(new) ** 2).sum(axis=1), rtol=1e-5)


def test_covariance_and_equaliser(draw):
    residual, stretch = draw(BLOCKS, ANTENNAS, BINS), np.array([0, -1, 0])
    sums = np.zeros((1, POINTS, 2 * ANTENNAS, 2 * ANTENNAS), complex)
    kernels.cross_powers(residual, stretch, sums)
    wide = np.pad(residual[stretch == 0], ((0, 0), (0, 0), (0, 2 * SIZE - BINS)))
    wide = wide.reshape(2, ANTENNAS, 2, POINTS, GROUP).transpose(3, 2, 1, 0, 4).reshape(POINTS, 4, -1)
    assert np.allclose(sums[0], wide @ wide.conj().transpose(0, 2, 1), atol=1e-3)

    inverses, response = np.linalg.inv(sums + np.eye(4)).astype(np.complex64), draw(1, ANTENNAS, GROUPS + 1)
    weights, gains = np.empty_like(response), np.empty(1)
    kernels.equaliser(response, inverses, stretch, weights, gains)
    paired = np.pad(response[0], ((0, 0), (0, 2 * POINTS - GROUPS - 1))).reshape(ANTENNAS, 2, POINTS)
    solved = np.einsum("pij,jp->ip", inverses[0], paired.transpose(1, 0, 2).reshape(4, POINTS))
    solved = solved.reshape(2, ANTENNAS, POINTS).transpose(1, 0, 2).reshape(ANTENNAS, -1)[:, : GROUPS + 1]
    assert gains[0] == pytest.approx(np.vdot(solved, response[0]).real / POINTS, rel=1e-4)
    assert np.allclose(weights[0], solved / gains[0], atol=1e-4)


def test_blocks_are_cut_and_joined(draw):
    chips, turns, blocks = draw(3 * 40 + 8), draw(3), draw(3, 48)
    taper = draw(48)
    kernels.cut_blocks(chips, taper, turns, blocks)
    assert np.allclose(blocks, [chips[40 * k :][:48] * taper * turns[k] for k in range(3)], atol=1e-4)
    joined = np.zeros_like(chips)
    kernels.join_blocks(blocks, 1 / taper, 1 / turns, joined)
    assert np.allclose(joined, chips, atol=1e-3)
