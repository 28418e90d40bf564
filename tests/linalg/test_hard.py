"""The gallery of hard matrices, against the SVD and exact arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import integers, nothing
from scipy.linalg import hilbert

from tests.support.hard_matrices import (
    DTYPES,
    REGULAR,
    SINGULAR,
    as_type,
    exact_coefficients,
    grades,
    low_rank,
    normal,
    triangle,
    unit,
    wilkinson,
    with_spectrum,
)
from xcodec import XcodecError
from xcodec.linalg import cross, maxvol, maxvol_batch, pivotal_system

GALLERY = REGULAR | SINGULAR
each_type = pytest.mark.parametrize("dtype", DTYPES)


def dominance(tall, rows):
    """By the SVD, which knows no pivots."""
    basis = np.linalg.svd(unit(tall) / np.abs(unit(tall)).max(axis=0), full_matrices=False).U
    return np.abs(basis @ np.linalg.pinv(basis[rows], rcond=0)).max()


def error(found, matrix):
    return np.abs(unit(found.to_array(), matrix) - unit(matrix)).max()


@each_type
@pytest.mark.parametrize("name", REGULAR)
def test_maxvol_finds_dominant_rows_and_their_coefficients(name, dtype):
    for end, h in [(0, None), (0, 64), (-1, None), (1, None), (-1, 3), (1, 3)]:
        tall = as_type(REGULAR[name], dtype, end)
        found = maxvol(tall, h)
        assert found.converged and dominance(tall, found.rows) <= 1 + 1e-7
        weights = found.coefficients()
        assert np.abs(weights).max() <= 1 + 1e-7
        np.testing.assert_allclose(weights @ unit(tall)[found.rows], unit(tall), atol=1e-13)


@pytest.mark.parametrize("h", [None, 1, 64])
@pytest.mark.parametrize("others", [20, 200])
@pytest.mark.parametrize(
    "top",
    [wilkinson(64), wilkinson(64).T, triangle(40), triangle(40).T, hilbert(10), normal(9, 9) * grades(9, 100)[:, None]],
    ids=["Wilkinson", "Wilkinson transposed", "triangle", "triangle transposed", "Hilbert", "graded"],
)
def test_a_hard_start_is_overcome(top, others, h):
    tall = np.vstack([top / np.abs(top).max(), normal(others, len(top)) / 8])
    found = maxvol(tall, h, start=range(len(top)))
    assert found.converged and dominance(tall, found.rows) <= 1 + 1e-7
    np.testing.assert_allclose(found.coefficients() @ tall[found.rows], tall, atol=1e-13)


@pytest.mark.parametrize("h", [None, 2])
@pytest.mark.parametrize("top", [wilkinson(64), wilkinson(64).T], ids=["Wilkinson", "transposed"])
def test_growth_does_not_hide_that_a_start_is_dominant(top, h):
    weights = np.sin(normal(30, 64))
    found = maxvol(np.vstack([top, weights @ top]), h, start=range(64))
    assert list(found.rows) == list(range(64))
    np.testing.assert_allclose(found.coefficients()[64:], weights, atol=1e-12)


def test_a_start_whose_coefficients_overflow_is_replaced_or_refused():
    tall = normal(20, 3) * np.repeat([1e-155, 1e155], 10)[:, None]
    assert dominance(tall, maxvol(tall, start=range(3)).rows) <= 1 + 1e-7
    with pytest.raises(XcodecError, match="singular"):
        maxvol(tall, 1, start=range(3))


@given(arrays(np.int8, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=integers(-2, 2), fill=nothing()))
def test_small_integer_matrices_get_their_exact_rank_and_dominant_picks(matrix):
    found, rank = cross(matrix, min(matrix.shape)), np.linalg.matrix_rank(matrix)
    assert found.converged and found.rank == rank
    np.testing.assert_allclose(found.to_array(), matrix, atol=1e-13)
    for tall, rows in (found.column_block, found.rows), (found.row_block.T, found.cols):
        assert np.abs(exact_coefficients(tall, rows)).max(initial=0) <= 1
    if rank == matrix.shape[1]:
        assert np.abs(exact_coefficients(matrix, maxvol(matrix).rows)).max() <= 1
    else:
        with pytest.raises(XcodecError, match=r"tall|numerical rank"):
            maxvol(matrix)


@pytest.mark.parametrize("h", [None, 2])
@pytest.mark.parametrize(
    "tall",
    [
        hilbert(90)[:, :13],
        np.vander(np.linspace(1, 1.4, 150), 10),
        normal(12, 5) * grades(12, 300)[:, None],
        normal(30, 5) * grades(5, 600),
        normal(30, 5) * grades(30, 200)[:, None] * grades(5, 200),
        normal(30, 5) * 1e-315,
        (1 + 1e-12 * normal(4, 4))[[0, 1, 2, *[3] * 9]] * np.r_[1, 1e-5, 1e-10, 1e-15 + 1e-20 * normal(9)][:, None],
    ],
    ids=[
        "Hilbert",
        "Vandermonde",
        "graded rows",
        "graded columns",
        "graded both ways",
        "subnormal",
        "graded and close",
    ],
)
def test_dominance_holds_in_exact_arithmetic_at_any_condition(tall, h):
    found = maxvol(tall, h)
    exact = exact_coefficients(tall, found.rows)
    assert found.converged and np.abs(exact).max() <= 1 + 2e-8
    np.testing.assert_allclose(found.coefficients(), exact, atol=1e-9)


@each_type
@pytest.mark.parametrize("options", [{}, {"h": 2}, {"count": 20}, {"keep": [3]}, {"avoid": [3]}])
def test_maxvol_refuses_a_rank_that_is_only_rounding(dtype, options):
    for matrix in low_rank(80, 9, 8), low_rank(80, 9, 8) * grades(9, 8), np.vstack([triangle(70), triangle(70) / 3]):
        with pytest.raises(XcodecError, match="numerical rank"):
            maxvol(as_type(matrix, dtype), **options | {"count": matrix.shape[1] + options.get("count", 0)})


@each_type
@pytest.mark.parametrize("name", GALLERY)
def test_a_cross_has_the_svds_numerical_rank(name, dtype):
    for end, h in [(0, None), (-1, 4), (1, None)]:
        matrix, epsilon = as_type(GALLERY[name], dtype, end), np.finfo(dtype).eps
        found, values = cross(matrix, min(matrix.shape), h=h), np.linalg.svdvals(unit(matrix))
        assert found.converged and error(found, matrix) < 3000 * epsilon
        assert np.count_nonzero(values > 3000 * epsilon) <= found.rank <= np.count_nonzero(values > epsilon)


@each_type
@pytest.mark.parametrize("name", GALLERY)
def test_a_cross_meets_its_tolerance(name, dtype):
    for end, rtol in [(0, 1e-2), (-1, 1000 * np.finfo(dtype).eps), (1, 1000 * np.finfo(dtype).eps)]:
        matrix = as_type(GALLERY[name], dtype, end)
        found = cross(matrix, rtol=rtol)
        assert found.converged and error(found, matrix) <= rtol
        assert found.error == pytest.approx(error(found, matrix), abs=1e-14)


@pytest.mark.parametrize("options", [{}, {"h": 1, "alternate": False}, {"h": 5}])
@pytest.mark.parametrize("name", [*GALLERY, "nearly a triangle"])
def test_a_fixed_rank_is_near_the_best(name, options):
    matrix = unit(GALLERY.get(name, np.vstack([triangle(30), 1e-6 * normal(5, 30)]))).real
    values = np.linalg.svdvals(matrix)
    for rank in 2, len(values) // 2, len(values) - 1:
        assert error(cross(matrix, rank, **options), matrix) <= 2 * (rank + 1) * values[rank] + 1e-12


def test_a_tolerance_is_a_share_of_the_largest_entry_and_not_of_a_pivot():
    matrix = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 0.015]])  # The second pivot is 2.
    assert cross(matrix, rtol=0.01).rank == 3


def test_a_tolerance_near_rounding_is_met():
    matrix = with_spectrum(150, np.logspace(0, -20, 150))
    assert error(cross(matrix, rtol=1e-13), matrix) <= 1e-13


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-18), (np.float32, 1e-10)])
def test_a_tolerance_below_rounding_warns(dtype, rtol):
    with pytest.warns(RuntimeWarning, match="out of reach") as caught:
        found = cross(low_rank(60, 40, 5).astype(dtype), rtol=rtol)
    assert not found.converged and found.rank == 5 and found.error > rtol
    assert caught[0].filename == __file__


def test_a_cap_on_the_rank_shows_in_the_result():
    found = cross(normal(20, 20), 3, rtol=1e-6)
    assert found.rank == 3 and not found.converged and found.error > 0.1


@pytest.mark.filterwarnings("ignore:maxvol stopped")
@pytest.mark.parametrize("h", [None, 2])
def test_a_search_cut_short_never_claims_dominance(h):
    matrix, verdicts = normal(70, 60), set()
    for most in range(1, 30):
        found = cross(matrix, start=(range(5), range(5)), h=h, max_solves=most)
        sides = dominance(found.column_block, found.rows), dominance(found.row_block.T, found.cols)
        assert not found.converged or max(sides) <= 1 + 1e-7
        verdicts.add(found.converged)
    assert verdicts == {False, True}


@each_type
def test_entries_may_be_as_large_as_their_type_allows(dtype):
    matrix = (unit(as_type(low_rank(40, 30, 6), dtype)) * (0.95 * float(np.finfo(dtype).max))).real.astype(dtype)
    assert error(cross(matrix, 20), matrix) < 100 * np.finfo(dtype).eps


def test_a_start_with_a_column_lost_beside_the_others_is_refused():
    with pytest.raises(XcodecError, match="singular"):
        cross(normal(20, 4) * grades(4, 600), start=(range(4), range(4)))


@each_type
@pytest.mark.parametrize("name", GALLERY)
def test_consistent_systems_are_solved_within_the_bound(name, dtype):
    for end in -1, 0, 1:
        matrix = as_type(GALLERY[name], dtype, end)
        rhs = matrix @ normal(matrix.shape[1])
        system = pivotal_system(matrix)
        residual = np.abs(matrix @ system.solve(rhs) - rhs).max()
        assert residual <= min(system.residual_bound(rhs), 1e4 * float(np.finfo(dtype).eps) * np.abs(rhs).max())


def test_the_units_of_the_unknowns_do_not_matter():
    matrix, unknowns, units = normal(50, 6), normal(6, 2) + 1j, grades(6, 400)
    solution = pivotal_system(matrix * units).solve(matrix @ unknowns)
    np.testing.assert_allclose(solution * units[:, None], unknowns)


@pytest.mark.parametrize("dtype", [*DTYPES, np.float16])
def test_rounding_is_not_rank_in_any_precision(dtype):
    matrix = as_type(low_rank(200, 30, 5), dtype)
    assert cross(matrix, 30).rank == len(pivotal_system(matrix).rows) == 5
    with pytest.raises(XcodecError, match="singular"):
        cross(matrix, start=(range(8), range(8)))


BATCHES = {
    "ties": np.tile(normal(12, 10, 10), (1, 3, 3)),
    "graded rows": normal(12, 30, 30) * grades(30, 10)[:, None],
    "graded columns": normal(12, 30, 30) * grades(30, 10),
    "tiny": normal(12, 30, 30) * 1e-38,
    "huge": normal(12, 30, 30) * 5e37,
}


@each_type
@pytest.mark.parametrize("tol", [0, 1e-2])
@pytest.mark.parametrize("name", BATCHES)
def test_a_batch_converges_on_ties_and_at_any_scale(name, tol, dtype):
    stack = (BATCHES[name] + 1j * BATCHES[name][::-1] * (np.dtype(dtype).kind == "c")).astype(complex)
    stack = (stack if np.dtype(dtype).kind == "c" else stack.real).astype(dtype)
    found = maxvol_batch(stack, (range(6), range(6)), tol=tol)
    assert found.converged.all()
    for matrix, rows, cols in zip(stack, found.rows, found.cols, strict=True):
        assert max(dominance(matrix[:, cols], rows), dominance(matrix[rows].T, cols)) <= 1 + 1.1 * tol + 1e-7


def test_a_batch_overcomes_growth_and_flags_a_rank_that_is_only_rounding():
    matrix = np.kron([[1, 0.9], [0.8, 2]], wilkinson(60) + 1e-3 * np.tri(60)[::-1, ::-1])
    found = maxvol_batch(np.stack([matrix, matrix.T, low_rank(120, 120, 59)]), (range(60), range(60)))
    assert list(found.converged) == [True, True, False]
    assert dominance(matrix[:, found.cols[0]], found.rows[0]) <= 1.01
