"""`count`, `keep` and `avoid`, against brute force."""

import numpy as np
import pytest

from tests.support.hard_matrices import DTYPES, REGULAR, as_type, grades, normal, unit
from xcodec import XcodecError
from xcodec.linalg import DominantRows, maxvol


def sample(kind):
    return normal(30, 5) + 1j * normal(30, 5, seed=1) if kind is complex else normal(30, 5)


def volume(tall, rows):
    return np.linalg.svdvals(tall[list(rows)]).prod()


def assert_each_row_is_the_best_addition(tall, rows, first):
    for count in range(first, len(rows)):
        best = max(volume(tall, [*rows[:count], row]) for row in np.setdiff1d(range(len(tall)), rows[:count]))
        assert volume(tall, rows[: count + 1]) >= best * (1 - 1e-7)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [5, 6, 12, 30])
def test_rows_are_added_greedily_to_the_dominant_ones(kind, count):
    tall = sample(kind)
    found = maxvol(tall, count=count)
    assert found.converged and len(set(found.rows)) == count and list(found.rows[:5]) == list(maxvol(tall).rows)
    assert_each_row_is_the_best_addition(tall, found.rows, 5)
    np.testing.assert_allclose(found.coefficients(), tall @ np.linalg.pinv(tall[found.rows]), atol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", REGULAR)
def test_hard_matrices_are_grown_and_reproduced(name, dtype):
    for end in -1, 1:
        tall = as_type(REGULAR[name], dtype, end)
        rank = tall.shape[1]
        found = maxvol(tall, count=rank + 5)
        np.testing.assert_allclose(found.coefficients() @ unit(tall)[found.rows], unit(tall), atol=1e-12)
        basis = np.linalg.svd(unit(tall) / np.abs(unit(tall)).max(axis=0), full_matrices=False).U
        leverages = np.linalg.norm(basis @ np.linalg.pinv(basis[found.rows[:-1]]), axis=1)
        assert leverages[found.rows[-1]] >= np.delete(leverages, found.rows[:-1]).max() * (1 - 1e-6)


def test_tiny_rows_are_added_in_order_and_zero_rows_last():
    sizes = np.append(grades(9, 80), [0, 0])
    assert list(sizes[maxvol(sizes[:, None], count=11).rows]) == sorted(sizes, reverse=True)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("h", [None, 2])
@pytest.mark.parametrize("start", [None, [20, 7, 3, 21, 22]])
@pytest.mark.parametrize(("keep", "avoid"), [([7, 3], []), ([], range(8, 20)), ([3], [0, 29, 15])])
def test_no_permitted_swap_raises_the_volume(kind, h, start, keep, avoid):
    tall = sample(kind)
    found = maxvol(tall, h, start, keep=keep, avoid=avoid)
    rows = list(found.rows)
    assert found.converged and rows[: len(keep)] == keep and not set(rows) & set(avoid)
    for slot in range(len(keep), 5):
        for row in set(range(30)) - set(avoid):
            assert volume(tall, [*rows[:slot], row, *rows[slot + 1 :]]) <= volume(tall, rows) * (1 + 1e-7)
    np.testing.assert_allclose(found.coefficients() @ tall[rows], tall, atol=1e-12)


@pytest.mark.parametrize("kept", [2, 5, 8])
def test_kept_rows_count_towards_a_larger_count(kept):
    tall = sample(complex)
    rows = maxvol(tall, count=11, keep=range(kept), avoid=np.arange(30) >= 25).rows
    assert list(rows[:kept]) == list(range(kept)) and len(set(rows)) == 11 and rows.max() < 25
    assert_each_row_is_the_best_addition(tall[:25], rows, max(kept, 5))


def test_dependent_rows_can_be_kept_if_count_leaves_room():
    tall = sample(float)
    tall[1], tall[2] = 0.3 * tall[0], 0
    with pytest.raises(XcodecError, match="rank 1, so count must be at least 7"):
        maxvol(tall, keep=[0, 1, 2], count=6)
    found = maxvol(tall, keep={0, 1, 2}, count=7)
    np.testing.assert_allclose(found.coefficients() @ tall[found.rows], tall, atol=1e-12)


def test_a_tiny_row_can_be_kept():
    tall = sample(float)
    tall[0] *= 1e-200
    rows = maxvol(tall, keep=[0], count=9).rows
    assert rows[0] == 0 and len(set(rows)) == 9
    assert_each_row_is_the_best_addition(tall, rows, 5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": 4}, "between 5 and 30"),
        ({"count": 30, "avoid": [1]}, "between 5 and 29"),
        ({"count": 7.0}, "whole number"),
        ({"keep": range(6)}, "raise count"),
        ({"keep": [30]}, "between 0 and 29"),
        ({"avoid": [0.5]}, "indices"),
        ({"avoid": [True, False]}, "30 booleans"),
        ({"avoid": range(26)}, "leaves 4 rows"),
        ({"keep": [1, 2], "avoid": [2]}, "row 2 is in both"),
        ({"keep": [9], "start": range(5)}, "start must hold"),
        ({"avoid": [1], "start": range(5)}, "start must hold"),
    ],
)
def test_impossible_choices_are_refused(options, cause):
    with pytest.raises(XcodecError, match=cause):
        maxvol(sample(float), **options)


def test_coefficients_are_not_made_from_a_changed_or_missing_matrix():
    tall = sample(float)
    found = maxvol(tall)
    tall += 1
    with pytest.raises(XcodecError, match="changed"):
        found.coefficients()
    with pytest.raises(XcodecError, match="knows its matrix"):
        DominantRows(found.rows, 1, True).coefficients()
