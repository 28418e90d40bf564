"""The kernel's coder of grids, and its trellis."""

import numpy as np
import pytest

import xcodec
from tests.support import clouds
from tests.support.second_decoder import reference_grid
from tests.support.second_decoder.reference_decoder import Reader
from xcodec.coding.grid import search
from xcodec.coding.grid.coder import LARGEST, MOST_WEIGHT, Grid, pack_list
from xcodec.container.fields import prefixed, varint
from xcodec.methods.bands.search.trellis import Trellis

SHAPES = [(1,), (300,), (9, 50), (1, 7, 1, 33), (4, 6, 35), (3, 3, 4, 18), (2, 2, 2, 3, 17)]


def patchy(shape, size):
    """Signed numbers of very unequal sizes, with stretches of zeros."""
    return np.random.default_rng(0).laplace(size=shape) * size * (clouds(shape, "f8") - 0.4).clip(0) ** 2


def random_weights(grid, seed):
    random = np.random.default_rng(seed)
    weights = random.integers(-40, 40, (3, *grid.plain_weights().shape[1:]), np.int32)
    weights[:, 0] = weights[:, 0].clip(0) // 4
    weights[:, 1, 3:][:, grid.taps[:, 4] > 0] = 0
    return weights


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [5, 1e8])
def test_numbers_come_back_through_the_kernel_and_through_its_twin(shape, size):
    numbers, masked = patchy(shape, size).astype(np.int32), clouds(shape, seed=3) > 190
    grid = Grid(shape, masked=masked)
    for data in (search.encode(grid, numbers), grid.pack(grid.padded(numbers), random_weights(grid, 0))):
        assert np.array_equal(grid.unpack(data)[~masked], numbers[~masked])
        assert np.array_equal(reference_grid.read_grid(Reader(data), shape, masked=masked), grid.unpack(data))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [5, 1e8])
def test_the_trellis_stays_near_and_its_levels_come_back(shape, size):
    coefficients, parent_axes = patchy(shape, size).astype("f4"), ((len(shape) - 1,), (0,), tuple(range(len(shape))))
    grid = Grid(shape, trellis_coded=True, parent_axes=parent_axes)
    levels = Trellis(coefficients, grid, 1).quantise(1)
    data = grid.pack(grid.padded(levels), random_weights(grid, 1))
    assert np.abs(levels - coefficients).max() < 4
    assert np.array_equal(grid.unpack(data), levels)
    assert np.array_equal(reference_grid.read_grid(Reader(data), shape, True, parent_axes), levels)


def test_noise_is_coded_closer_to_the_limit_than_any_plain_quantiser_can():
    noise, grid = np.random.default_rng(0).normal(0, 12, (300, 300)).astype("f4"), Grid((300, 300), trellis_coded=True)
    levels = Trellis(noise, grid, 1).quantise(1)
    limit = np.log2(144 / np.mean((levels - noise) ** 2)) / 2
    assert limit < 8 * len(search.encode(grid, levels)) / noise.size < limit + 0.16  # Plain rounding loses 0.25.


def test_a_slope_is_predicted():
    y, x = np.mgrid[:100, :100]
    assert len(search.encode(Grid(y.shape), 7 * y + x * x)) < 500


@pytest.mark.parametrize("trellis_coded", [False, True])
@pytest.mark.parametrize("fill", [b"", b"\x01"])
def test_any_stream_under_the_heaviest_weights_decodes_as_the_twin_does(trellis_coded, fill):
    grid = Grid((3, 4, 20), trellis_coded)
    weights = np.full_like(grid.plain_weights(), MOST_WEIGHT)
    weights[0, 0, 1:] = 0
    expected = reference_grid.decode(fill, grid.shape, weights.tolist(), trellis_coded)
    assert np.array_equal(grid.decode(fill, weights), expected)
    assert np.abs(expected).max() <= LARGEST


@pytest.mark.parametrize(("kind", "tap", "weight"), [(0, 0, -1), (0, 5, MOST_WEIGHT), (1, 0, -5000), (1, -1, 1)])
def test_weights_that_could_overflow_or_look_ahead_are_refused(kind, tap, weight):
    grid = Grid((5, 40), trellis_coded=True, parent_axes=((1,),))
    weights = grid.plain_weights()
    weights[0, kind, tap] = weight
    with pytest.raises(xcodec.DamagedError, match="weights"):
        grid.unpack(varint(1) + pack_list(weights.ravel()) + prefixed(b""))
