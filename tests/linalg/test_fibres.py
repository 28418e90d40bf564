from dataclasses import replace

import numpy as np
import pytest

from xcodec.linalg._fibres import axis_basis


def decaying(height, width, ratio, dtype):
    random, side = np.random.default_rng(0), min(height, width)
    left, right = (np.linalg.qr(random.normal(size=(length, side))).Q for length in (height, width))
    return (left * ratio ** np.arange(side) @ right.T).astype(dtype), ratio ** np.arange(side)


def missed(basis, matrix):
    return np.linalg.norm(matrix - basis.vectors.T @ (basis.vectors @ matrix))


@pytest.mark.parametrize(("dtype", "ratio"), [(np.float32, 0.4), (np.float64, 0.1)])
@pytest.mark.parametrize("shape", [(40, 9000), (300, 25), (12, 500)])
@pytest.mark.parametrize("h", [None, 2])
def test_the_basis_is_nearly_the_svds(shape, dtype, ratio, h):
    matrix, values = decaying(*shape, ratio, dtype)
    basis = axis_basis(matrix, 12, h)
    np.testing.assert_allclose(basis.vectors @ basis.vectors.T, np.eye(12), atol=1e-12)
    np.testing.assert_allclose(basis.strengths, values[:12], rtol=0.1)
    assert len(set(basis.picked)) == 12
    assert missed(replace(basis, vectors=basis.vectors[:11]), matrix) < 1.2 * np.linalg.norm(values[11:])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("shape", "rank"), [((9, 3), 5), ((9, 3), 20), ((1, 50), 1), ((6, 1), 2)])
@pytest.mark.parametrize("scale", [0, 1e-30, 1, 1e30])
def test_there_are_as_many_vectors_as_asked_for(shape, rank, scale, dtype):
    matrix = (scale * np.random.default_rng(0).random(shape)).astype(dtype)
    basis, count = axis_basis(matrix, rank), min(rank, shape[0])
    assert len(basis.strengths) == len(set(basis.picked)) == count
    np.testing.assert_allclose(basis.vectors @ basis.vectors.T, np.eye(count), atol=1e-12)
    assert missed(basis, matrix) <= 1e-5 * scale


def test_fibres_outside_the_sample_are_found():
    matrix = np.zeros((20, 30_000), np.float32)
    matrix[:, 1:4] = np.random.default_rng(0).random((20, 3))
    assert missed(axis_basis(matrix, 3), matrix) < 1e-5
