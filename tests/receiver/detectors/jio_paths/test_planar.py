import numpy as np
import pytest

from receiver.detectors.jio_paths.planar import back_substitute, factorise, planar_zeros


def to_planar(matrix):
    planar = planar_zeros(*matrix.shape)
    planar[:, 0], planar[:, 1] = matrix.real, matrix.imag
    return planar


@pytest.mark.parametrize(("size", "columns"), [(8, 8), (24, 16), (72, 32)])
def test_a_factor_solves_as_lapack_does_from_the_upper_triangle(size, columns):
    random = np.random.default_rng(size)
    samples, right = (random.normal(size=(size, width, 2)) @ [1, 1j] for width in (2 * size, columns))
    matrix = samples @ samples.conj().T
    factor = to_planar(np.hstack([np.triu(matrix), right]))
    assert factorise(factor)
    solution = factor[:, :, size:].copy()
    back_substitute(factor, solution)
    np.testing.assert_allclose(solution[:, 0] + 1j * solution[:, 1], np.linalg.solve(matrix, right))


@pytest.mark.parametrize("last", [0.0, -1.0, np.nan, np.inf])
def test_a_matrix_that_is_not_definite_is_reported(last):
    assert not factorise(to_planar(np.diag([1.0] * 7 + [last])))
