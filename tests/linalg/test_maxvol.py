import itertools

import numpy as np
import pytest
from scipy.linalg import hilbert

from tests.support.maxvol import dominance, uniform, volume
from xcodec import XcodecError
from xcodec.linalg import cross, maxvol, maxvol_batch
from xcodec.linalg._pool import screened_maxvol

PATHS = [None, 1, 2, 3, 50]


@pytest.mark.parametrize("h", PATHS)
@pytest.mark.parametrize("shape", [(2000, 20), (300, 60), (13, 12), (7, 7), (40, 1)])
@pytest.mark.parametrize("started", [False, True])
def test_rows_are_dominant_and_the_input_is_untouched(h, shape, started):
    tall = uniform(*shape)
    tall.flags.writeable = False
    found = maxvol(tall, h, np.arange(shape[1]) if started else None)
    assert found.converged and len(set(found.rows)) == shape[1]
    assert dominance(tall, found.rows) <= 1 + 2e-8


@pytest.mark.parametrize("h", PATHS)
@pytest.mark.filterwarnings("ignore:maxvol stopped")
def test_the_volume_grows_at_every_step(h):
    tall, start = uniform(2000, 12), np.arange(12)
    solves = maxvol(tall, h, start).solves
    steps = [maxvol(tall, h, start, max_solves=count).rows for count in range(1, solves)]
    volumes = [volume(tall[rows]) for rows in ([start] if h else []) + steps]
    assert len(volumes) > 1 and (np.diff(volumes) >= 0).all()
    assert h is None or (np.diff(volumes) > 0).all()


def greedy_step_by_determinants(tall, rows, h):
    """The paper's text, with no Schur complement."""
    table, rows, used = tall @ np.linalg.inv(tall[rows]), rows.copy(), ([], [])
    size, before = np.abs(table), 1
    size[rows] = 0
    for _ in range(h):
        i, j = np.unravel_index(size.argmax(), size.shape)
        after = volume(table[np.ix_([*used[0], i], [*used[1], j])])
        if after <= before:
            break
        used, before, rows[j] = ([*used[0], i], [*used[1], j]), after, i
        size[i] = size[:, j] = 0
    return rows


@pytest.mark.parametrize("h", [1, 2, 3, 8])
@pytest.mark.filterwarnings("ignore:maxvol stopped")
def test_a_greedy_step_swaps_while_the_bordered_determinant_grows(h):
    most = 0
    for seed in range(30):
        tall, start = uniform(200, 8, seed=seed), np.arange(8)
        rows = maxvol(tall, h, start, max_solves=1).rows
        assert list(rows) == list(greedy_step_by_determinants(tall, start, h))
        most = max(most, np.count_nonzero(rows != start))
    assert most >= min(h, 4)


@pytest.mark.parametrize(("h", "paper"), [(1, 33.92), (30, 19.84)])
def test_mean_solves_are_the_papers(h, paper):
    solves = [maxvol(uniform(5000, 30, seed=seed), h, np.arange(30)).solves for seed in range(30)]
    assert np.mean(solves) == pytest.approx(paper, rel=0.1)


def test_a_dominant_volume_is_within_the_papers_factor_of_the_maximal():
    tall = uniform(12, 3)
    best = max(volume(tall[list(rows)]) for rows in itertools.combinations(range(12), 3))
    assert best / 3**1.5 <= volume(tall[maxvol(tall).rows]) <= best * (1 + 1e-12)


@pytest.mark.parametrize("h", [None, 4])
@pytest.mark.parametrize(
    "tall",
    [
        uniform(500, 6) * 10.0 ** np.array([-200, -40, 0, 3, 60, 200]),
        uniform(500, 6) * 1e-300,
        np.tile(uniform(50, 6), (20, 1)),
        np.vander(np.linspace(0, 1, 400), 12),
        hilbert(200)[:, :7],
        np.random.default_rng(0).integers(0, 256, (300, 9), np.uint8),
        np.random.default_rng(0).random((300, 9)) > 0.5,
    ],
    ids=["scaled columns", "tiny", "repeated rows", "Vandermonde", "Hilbert", "uint8", "bool"],
)
def test_awkward_matrices_get_dominant_rows(tall, h):
    found = maxvol(tall, h, tol=0)
    basis = np.linalg.qr(tall / np.abs(tall).max(axis=0).astype(float)).Q
    assert found.converged and dominance(basis, found.rows) <= 1 + 1e-5


@pytest.mark.parametrize("h", [None, 2])
@pytest.mark.parametrize(
    ("tall", "options", "cause"),
    [
        (np.full((5, 2), np.nan), {}, "NaN"),
        (np.zeros((5, 2)), {}, "numerical rank"),
        (uniform(90, 2) @ uniform(2, 5), {}, "numerical rank"),
        (uniform(2, 5), {}, "tall"),
        (uniform(5), {}, "2-dimensional"),
        (np.array([["a"], ["b"]]), {}, "real or complex"),
        (np.array([[1, 2], [2, 4], [0, 1]]), {"start": [0, 1]}, "singular"),
        (uniform(5, 2), {"start": [1, 1]}, "repeats"),
        (uniform(5, 2), {"start": [0, 5]}, "between"),
        (uniform(5, 2), {"start": [0]}, "shape"),
        (uniform(5, 2), {"tol": -1}, "tol"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tall, options, cause, h):
    with pytest.raises(XcodecError, match=cause):
        maxvol(tall, h, **options)


@pytest.mark.parametrize("h", [None, 1])
def test_stopping_early_is_reported(h):
    with pytest.warns(RuntimeWarning, match="without converging"):
        found = maxvol(uniform(2000, 20), h, max_solves=1)
    assert not found.converged and found.solves == 1


@pytest.mark.parametrize("h", [1, 3, None])
def test_a_batch_gives_what_each_matrix_gives_alone(h):
    stack, start = uniform(20, 30, 24), (np.arange(5), np.arange(5))
    found = maxvol_batch(stack, start, h=h, tol=1e-6)
    assert found.converged.all()
    for matrix, rows, cols, solves in zip(stack, found.rows, found.cols, found.solves, strict=True):
        alone = cross(matrix, start=start, h=h or 5, tol=1e-6)
        assert (list(rows), list(cols), solves) == (list(alone.rows), list(alone.cols), alone.solves)


def test_a_singular_matrix_does_not_spoil_its_batch():
    stack = uniform(3, 16, 16).astype(np.float32)
    stack[1] = 1
    assert list(maxvol_batch(stack, (np.arange(4), np.arange(4))).converged) == [True, False, True]


def test_a_gain_too_slight_for_single_precision_is_taken_without_starting_again():
    random = np.random.default_rng(0)
    tall = random.uniform(-0.1, 0.1, (300, 6))
    tall[:6] = np.eye(6)
    # LU starts from the first six rows. Row 7 then has 1.000006 of row 0, though no entry of L exceeds 1.
    tall[1, 0], tall[7] = -0.9, [0.5, 0.500006 / 0.9, 0, 0, 0, 0]
    rows, _ = screened_maxvol(tall, 1e-8, 100)
    assert 7 in rows and np.abs(tall @ np.linalg.inv(tall[rows])).max() <= 1 + 1e-8
