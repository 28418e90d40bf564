"""Masked, mapped, sparse and lazy matrices, and arguments of the wrong kind."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

from tests.support.hard_matrices import low_rank, normal
from xcodec import XcodecError
from xcodec.linalg import LazyMatrix, classic_bound, cross, dominant_bound, maxvol, maxvol_batch, pivotal_system, tucker

SMALL = normal(9, 4)


def lazy(matrix, **options):
    return LazyMatrix(matrix.shape, matrix.__getitem__, lambda cols: matrix[:, cols], **options)


@pytest.mark.parametrize(
    "call",
    [
        maxvol,
        pivotal_system,
        lambda matrix: maxvol(list(matrix)),
        lambda matrix: cross(matrix, 2),
        lambda matrix: cross(lazy(matrix), 2),
        lambda matrix: tucker(matrix, 2),
        lambda matrix: maxvol_batch(matrix[None], ([0], [0])),
        lambda matrix: pivotal_system(SMALL).solve(matrix),
    ],
)
def test_masked_entries_are_refused_and_an_empty_mask_is_not(call):
    call(np.ma.masked_greater(SMALL, 99))
    with pytest.raises(XcodecError, match="masked"):
        call(np.ma.masked_greater(SMALL, 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda mapped: cross(mapped, rtol=1e-3),
        lambda mapped: cross(mapped.T, 2),
        lambda mapped: pivotal_system(mapped, 2),
        lambda mapped: tucker(mapped.reshape(400, 50, 500).T, rtol=1e-3),
    ],
)
def test_a_memory_map_is_read_in_pieces(tmp_path, call):
    mapped = np.memmap(tmp_path / "matrix", np.float32, "w+", shape=(4000, 2500))
    np.add.outer(np.arange(4000, dtype=np.float32), np.arange(2500, dtype=np.float32), out=mapped)
    tracemalloc.start()
    try:
        call(mapped)
        assert tracemalloc.get_traced_memory()[1] < mapped.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.coo_matrix, scipy.sparse.dia_array])
@pytest.mark.parametrize("factor", [1, 1e-300j])
def test_a_sparse_matrix_gives_what_its_array_gives(kind, factor):
    matrix = np.where(normal(40, 12, seed=1) > 0.5, normal(40, 12), 0) * factor
    for call in maxvol, pivotal_system, lambda given: cross(given, 5), lambda given: cross(given, rtol=0.3):
        assert list(call(kind(matrix)).rows) == list(call(matrix).rows)
    assert cross(kind((5, 4)), 2).rank == 0


def test_a_sparse_matrix_too_large_to_form_is_approximated():
    picks = np.arange(6) * 50_000
    matrix = scipy.sparse.coo_array((10.0 ** -np.arange(6), (picks, picks + 1)), shape=(300_000, 300_000))
    assert sorted(cross(matrix, rtol=5e-4).rows) == sorted(cross(matrix, 4).rows) == list(picks[:4])


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("centre", [(-1e-3, -1e-3), (0.4003, 0.7003)])
@pytest.mark.parametrize("rtol", [1e-5, 1e-8])
def test_a_lazy_matrix_meets_its_tolerance_at_a_singularity(rtol, centre, shuffled):
    points = np.linspace(0, 1, 1500)
    points = np.random.default_rng(0).permutation(points) if shuffled else points
    matrix = 1 / np.hypot(points[:, None] - centre[0], points - centre[1])
    assert np.abs(cross(lazy(matrix), rtol=rtol).to_array() - matrix).max() <= rtol * matrix.max()


def test_a_lazy_matrix_reaches_a_fixed_rank():
    assert cross(lazy(np.eye(120)), 120).rank == 120
    assert cross(lazy(np.diag(normal(200) > 0.5)), 50).rank == 50


def test_a_lazy_matrix_is_as_precise_as_its_coarser_side():
    matrix = low_rank(60, 50, 4)
    assert cross(LazyMatrix((60, 50), lambda rows: np.float32(matrix[rows]), lambda cols: matrix[:, cols]), 9).rank == 4


@pytest.mark.parametrize("options", [{"rank": 3}, {"rtol": 1e-3}])
def test_a_lazy_matrix_whose_rows_and_columns_disagree_does_not_converge(options):
    matrix = low_rank(30, 30, 3)
    with pytest.warns(RuntimeWarning, match="disagree"):
        assert not cross(LazyMatrix(matrix.shape, matrix.__getitem__, lambda cols: matrix[cols].T), **options).converged


@pytest.mark.filterwarnings("error")
def test_narrow_numbers_mean_what_plain_ones_do():
    ties = np.array([[1], [1.0004], [0.5]])
    assert all(maxvol(ties, h, [0], np.float16(1e-4)).rows == [1] for h in (None, 1, True))
    assert maxvol(np.array([[1], [1.0106]]), 1, [0], np.float16(0.0105)).rows == [1]
    small = LazyMatrix(tuple(np.uint8(SMALL.shape)), SMALL.__getitem__, lambda cols: SMALL[:, cols], np.uint8(255))
    assert cross(small, 4).rank == 4
    assert classic_bound(np.ones(300), np.uint8(255)) == 256


def test_enough_probes_miss_nothing():
    matrix = np.ones((400, 500))
    matrix[123, 234] = 1.5
    assert cross(lazy(matrix, probes=400), rtol=1e-3).rank == 2


@pytest.mark.parametrize("corner", [1j, 1e250])
def test_a_lazy_matrix_may_turn_out_complex_or_huge(corner):
    matrix = 1e-250 * low_rank(60, 50, 2).astype(complex)
    matrix[31] *= corner

    def plain(block):
        return block if block.imag.any() else block.real

    found = cross(LazyMatrix((60, 50), lambda rows: plain(matrix[rows]), lambda cols: plain(matrix[:, cols])), 2)
    assert np.abs(found.to_array() - matrix).max() <= 1e-13 * np.abs(matrix).max()


@pytest.mark.parametrize("factor", [0, 1, 1e-300, 1e300j])
def test_the_core_completes_a_cur_decomposition(factor):
    matrix = low_rank(30, 20, 4) * factor
    found = cross(matrix, 6)
    np.testing.assert_allclose(found.column_block @ found.core @ found.row_block, matrix, atol=1e-12 * abs(factor))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cross(SMALL, start=3), "pair"),
        (lambda: cross(SMALL, start=([1],)), "pair"),
        (lambda: cross(SMALL, start=([[1], [2, 3]], [0])), "rectangular"),
        (lambda: cross(None, 1), "not NoneType"),
        (lambda: cross(LazyMatrix((3,), abs, abs), 1), "pair"),
        (lambda: cross(LazyMatrix((3, 2.5), abs, abs), 1), "whole number"),
        (lambda: cross(LazyMatrix((3, 3), None, abs), 1), "functions"),
        (lambda: cross(lazy(SMALL, probes=0), 1), "probes"),
        (lambda: cross(scipy.sparse.csr_array([[np.nan]]), 1), "NaN"),
        (lambda: cross(np.full((2, 2), 1.5e308 + 1.5e308j), 1), "range of double"),
        (lambda: maxvol_batch(SMALL[None], None), "pair"),
        (lambda: maxvol(SMALL, max_solves=None), "max_solves"),
        (lambda: maxvol(lazy(SMALL)), "must be an array, not LazyMatrix"),
        (lambda: pivotal_system(lazy(SMALL)), "must be an array, not LazyMatrix"),
        (lambda: pivotal_system(SMALL).solve([[1], [2, 3]]), "rectangular"),
        (lambda: classic_bound([2, 1], None), "rank"),
        (lambda: classic_bound([2, 1j], 1), "complex"),
        (lambda: dominant_bound([2, 1], 1, None), "volume_ratio"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused_with_their_cause(call, cause):
    with pytest.raises(XcodecError, match=cause):
        call()
