import itertools

import numpy as np
import pytest
from scipy.linalg import hilbert, svdvals

from tests.support.maxvol import dominance, uniform, volume
from xcodec import XcodecError
from xcodec.linalg import LazyMatrix, classic_bound, cross, dominant_bound, improved_bound, pivotal_system

ALGORITHMS = [{}, {"h": 1, "alternate": False}, {"h": 1}, {"h": 2}, {"h": 8}]


@pytest.mark.parametrize("options", ALGORITHMS)
def test_the_submatrix_is_dominant_in_rows_and_columns(options):
    matrix = uniform(90, 70)
    found = cross(matrix, 8, **options)
    assert found.converged and found.rank == 8
    assert max(dominance(matrix[:, found.cols], found.rows), dominance(matrix[found.rows].T, found.cols)) <= 1 + 2e-8
    formula = matrix[:, found.cols] @ np.linalg.inv(matrix[np.ix_(found.rows, found.cols)]) @ matrix[found.rows]
    np.testing.assert_allclose(found.to_array(), formula, atol=1e-10)


@pytest.mark.parametrize("options", ALGORITHMS)
@pytest.mark.filterwarnings("ignore:maxvol stopped")
def test_the_volume_never_falls(options):
    matrix, start = uniform(60, 60), (np.arange(6), np.arange(6))
    steps = [cross(matrix, start=start, max_solves=count, **options) for count in range(1, 25)]
    volumes = [volume(step.column_block[step.rows]) for step in steps]
    assert (np.diff(volumes) >= -1e-12).all() and volumes[-1] > 2 * volume(matrix[:6, :6])


@pytest.mark.parametrize("rank", [0, 1, 3, 17])
def test_the_rank_drops_to_the_numerical_rank(rank):
    matrix = uniform(80, rank) @ uniform(rank, 50, seed=1)
    found = cross(matrix, 30)
    assert found.rank == rank
    np.testing.assert_allclose(found.to_array(), matrix, atol=1e-10)


def test_an_isolated_entry_is_found():
    matrix = np.zeros((300, 200), int)
    matrix[:5, :5], matrix[250, 150] = 9, 1
    np.testing.assert_allclose(cross(matrix, 5).to_array(), matrix)


@pytest.mark.parametrize("rtol", [1e-1, 1e-4, 1e-11])
@pytest.mark.parametrize("matrix", [hilbert(150), uniform(40, 30)])
def test_a_tolerance_holds_for_every_entry(matrix, rtol):
    found = cross(matrix, rtol=rtol)
    assert np.abs(found.to_array() - matrix).max() <= rtol * matrix.max()
    assert found.rank <= np.count_nonzero(svdvals(matrix) > rtol / 10) + 2


def test_a_lazy_matrix_is_approximated_from_a_few_of_its_lines():
    points, lines = np.linspace(1, 2, 20_000), []

    def rows(picks):
        lines.extend(picks)
        return 1 / (points[picks, None] + points)

    found = cross(LazyMatrix((20_000, 20_000), rows, lambda picks: rows(picks).T), rtol=1e-9)
    assert len(lines) < 400
    left, right = found.factors()
    np.testing.assert_allclose(left[::999] @ right, rows(np.arange(0, 20_000, 999)), atol=1e-9)


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        (uniform(5, 4), {"rank": 5}, "impossible"),
        (uniform(5, 4), {"rank": 0}, "at least 1"),
        (uniform(5, 4), {}, "give a rank"),
        (np.ones((5, 4)), {"start": ([0, 1], [0, 1])}, "singular"),
        (np.full((3, 3), np.inf), {"rank": 1}, "infinity"),
        (LazyMatrix((5, 4), lambda _: np.ones((1, 1)), lambda _: np.ones((1, 1))), {"rank": 1}, "shape"),
    ],
)
def test_bad_input_is_refused_with_its_cause(matrix, options, cause):
    with pytest.raises(XcodecError, match=cause):
        cross(matrix, **options)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_bounds_hold_against_brute_force(seed, rank):
    matrix = np.random.default_rng(seed).normal(size=(6, 5)) * 0.6 ** np.arange(5)
    values = svdvals(matrix)
    skeletons = itertools.product(itertools.combinations(range(6), rank), itertools.combinations(range(5), rank))
    rows, cols = max(skeletons, key=lambda picks: volume(matrix[np.ix_(*picks)]))
    core = matrix[np.ix_(rows, cols)]
    error = np.abs(matrix - matrix[:, cols] @ np.linalg.solve(core, matrix[rows, :])).max()
    assert error <= improved_bound(values, rank) < classic_bound(values, rank)
    found = cross(matrix, rank)
    ratio = min(1, volume(found.column_block[found.rows]) / volume(core))
    assert np.abs(matrix - found.to_array()).max() <= dominant_bound(values, rank, ratio)


def test_the_bounds_give_the_papers_example():
    assert classic_bound([1, 0.5], 1) == 1
    assert improved_bound([1, 0.5], 1) == pytest.approx(2 / 5**0.5)
    assert dominant_bound([1, 0.5], 1, 0.5) == pytest.approx(4 / 5**0.5)
    assert improved_bound([1, 0.5], 2) == improved_bound([1, 0, 0], 1) == 0


@pytest.mark.parametrize("rank", [4, 9])
def test_consistent_systems_are_solved_from_their_pivotal_rows(rank):
    matrix = uniform(200, rank) @ uniform(rank, 9, seed=1)
    rhs, system = matrix @ uniform(9, 3, seed=2), pivotal_system(matrix)
    assert len(system.rows) == rank
    np.testing.assert_allclose(matrix @ system.solve(rhs), rhs, rtol=1e-8)
    np.testing.assert_allclose(system.solve_pivotal(rhs[system.rows, 0]), system.solve(rhs)[:, 0])


@pytest.mark.parametrize("rank", [2, 5, 8])
def test_the_residual_bound_holds(rank):
    matrix, rhs = uniform(100, 8), uniform(100, 20, seed=1)
    system = pivotal_system(matrix, rank)
    assert (np.abs(matrix @ system.solve(rhs) - rhs).max(axis=0) <= system.residual_bound(rhs)).all()


def test_the_first_line_of_the_papers_table_4_is_reproduced():
    def design(side):
        x, y = np.reshape(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), (2, -1))
        return np.stack([x**i * y**j for i in range(11) for j in range(11 - i)], axis=1), np.exp(x**2 + y**2)

    (coarse, values), (fine, truth) = design(51), design(201)
    error = np.linalg.norm(fine @ pivotal_system(coarse).solve(values) - truth) / np.linalg.norm(truth)
    assert error < 1.25 * 4.59e-5
