import numpy as np
import pytest

from tests.support.hard_matrices import DTYPES, normal, unit
from xcodec import XcodecError
from xcodec.linalg import tucker


def reciprocal(*shape):
    return 1 / sum(np.ix_(*(np.arange(1.0, side + 1) for side in shape)))


def of_ranks(shape, ranks):
    tensor = normal(*ranks)
    for axis, side in enumerate(shape):
        tensor = np.tensordot(tensor, normal(ranks[axis], side, seed=axis + 1), (0, 0))
    return tensor


def error(approximation, tensor):
    return np.abs(unit(approximation, tensor) - unit(tensor)).max()


def hosvd_error(tensor, rank):
    projected = tensor
    for axis, side in enumerate(tensor.shape):
        basis = np.linalg.svd(np.moveaxis(tensor, axis, 0).reshape(side, -1), full_matrices=False).U[:, :rank]
        projected = np.tensordot(projected, basis @ basis.T, (0, 0))
    return error(projected, tensor)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("end", [-1, 0, 1])
@pytest.mark.parametrize("options", [{"ranks": 9}, {"rtol": 1e-4}])
def test_exact_ranks_are_found_in_any_type_and_at_any_scale(dtype, end, options):
    tensor = of_ranks((20, 31, 17), (3, 6, 4))
    if np.dtype(dtype).kind == "c":
        tensor = tensor * np.exp(1j * sum(np.ix_(*map(normal, tensor.shape))))
    tensor = (tensor * 10.0 ** (end * (300 if np.finfo(dtype).bits == 64 else 30))).astype(dtype)
    found = tucker(tensor, **options)
    assert found.converged and found.ranks == (3, 6, 4)
    assert error(found.to_array(), tensor) < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_the_core_is_a_subtensor_that_the_factors_interpolate(axes):
    tensor = reciprocal(20, 30, 25).transpose(axes)
    found = tucker(tensor, (4, 5, 6))
    assert found.ranks == (4, 5, 6) and found.error is None
    np.testing.assert_array_equal(found.core, tensor[np.ix_(*found.indices)])
    for factor, picks in zip(found.factors, found.indices, strict=True):
        assert np.abs(factor).max() <= 1 + 2e-8 and (factor[picks] == np.eye(len(picks))).all()
    np.testing.assert_allclose(found.to_array(), np.einsum("abc,ia,jb,kc->ijk", found.core, *found.factors))
    assert error(found.to_array(), tensor) < 5 * hosvd_error(tensor, 4)


@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-12])
def test_ranks_are_within_two_of_the_hosvds(rtol):
    tensor = reciprocal(50, 50, 50)
    found = tucker(tensor, rtol=rtol)
    assert error(found.to_array(), tensor) <= rtol < hosvd_error(tensor, max(found.ranks) - 3)


def test_a_tolerance_near_rounding_is_met_though_the_sample_skips_fibres():
    tensor = reciprocal(40, 120, 120)
    assert error(tucker(tensor, rtol=1e-13).to_array(), tensor) <= 1e-13


def test_an_error_off_the_searched_subtensor_is_caught():
    tensor = reciprocal(60, 60, 60) + 1e-6 * normal(60, 60, 60)
    for rtol in 1.7e-5, 1.96e-5, 3e-5:
        assert error(tucker(tensor, rtol=rtol).to_array(), tensor) <= rtol


def spiked():
    tensor = reciprocal(30, 70, 80)
    tensor[17, 41, 58] += 1e-3
    return tensor


@pytest.mark.parametrize("rtol", [0.3, 1e-6])
@pytest.mark.parametrize(
    "tensor",
    [
        spiked(),
        normal(30, 9, 28),
        normal(60, 2, 3),
        of_ranks((40, 45, 8), (30, 30, 2)),
        reciprocal(7, 8, 1, 9, 10),
        reciprocal(40, 50)[::-1, ::2],
        np.eye(40),
        np.arange(5),
        np.random.default_rng(0).integers(-128, 128, (6, 7, 8), np.int8),
    ],
    ids=["spike", "noise", "long axis", "high ranks", "five axes", "strided", "identity", "vector", "int8"],
)
def test_a_tolerance_holds_for_every_entry(tensor, rtol):
    found, exact = tucker(tensor, rtol=rtol), tensor.astype(float)
    assert found.converged and error(found.to_array(), exact) <= rtol
    assert found.error == pytest.approx(error(found.to_array(), exact), abs=1e-14)


@pytest.mark.parametrize("options", [{"ranks": 2}, {"rtol": 1e-3}])
def test_a_zero_tensor_has_no_rank(options):
    found = tucker(np.zeros((4, 5, 6)), **options)
    assert found.converged and found.ranks == (0, 0, 0)
    np.testing.assert_array_equal(found.to_array(), np.zeros((4, 5, 6)), strict=True)


def test_a_missed_tolerance_is_reported():
    tensor = reciprocal(30, 30, 30)
    capped = tucker(tensor, (3, 30, 30), 1e-8)
    assert not capped.converged and capped.ranks[0] == 3 and capped.error > 1e-8
    with pytest.warns(RuntimeWarning, match="out of reach"):
        found = tucker(tensor.astype(np.float32), rtol=1e-10)
    assert not found.converged and max(found.ranks) < 12 and found.error < 1e-6


@pytest.mark.parametrize(
    ("tensor", "options", "cause"),
    [
        (normal(3, 4), {}, "give ranks"),
        (normal(3, 4), {"ranks": (1, 2, 3)}, "2 axes"),
        (normal(3, 4), {"ranks": (4, 2)}, "impossible"),
        (normal(3, 4), {"ranks": 0}, "at least 1"),
        (normal(3, 4), {"ranks": (1, 1.5)}, "whole number"),
        (normal(3, 4), {"rtol": -1}, "rtol"),
        (normal(3, 0), {"ranks": 1}, "not empty"),
        (np.full((2, 2, 2), np.inf), {"ranks": 1}, "infinity"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tensor, options, cause):
    with pytest.raises(XcodecError, match=cause):
        tucker(tensor, **options)
