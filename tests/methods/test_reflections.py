"""A basis can claim a thousand reflections in a few bytes, so building it must cost about what using it does."""

import time

import numpy as np
import pytest

from xcodec.methods.bands.format.transforms import Reflections, multiply, scales


def seconds(work):
    times = []
    for _ in range(2):
        start = time.thread_time()
        work()
        times.append(time.thread_time() - start)
    return min(times)


@pytest.mark.parametrize(("count", "rank", "length"), [(1, 1, 1), (3, 40, 40), (70, 70, 75), (33, 64, 90)])
def test_a_basis_is_the_product_of_its_reflections(count, rank, length):
    random = np.random.default_rng(0)
    tails = random.integers(-9, 9, (count, length)) * (np.arange(length) < random.integers(length + 1, size=(count, 1)))
    exponents, expected = random.integers(6, 14, count), np.eye(length)
    for normal in np.triu(tails, 1) / scales(exponents)[:, None] + np.eye(count, length):
        expected -= 2 * np.outer(expected @ normal, normal) / (normal @ normal)
    np.testing.assert_allclose(Reflections(False, exponents, tails).matrix(rank), expected[:, :rank], atol=1e-6)


def test_empty_reflections_cost_little_more_than_the_samples():
    basis = Reflections(False, np.full(1024, 12), np.zeros((1024, 4096), np.int32))
    matrix, coefficients = np.ones((4096, 1024), "f4"), np.ones((1024, 1024), "f4")
    assert seconds(lambda: basis.matrix(1024)) < 5 * seconds(lambda: multiply(matrix, coefficients, 0))
