"""The smoothness prior, which predicts all of a tile's columns from a few."""

from functools import cache

import numpy as np

from xcodec.arrays import Array, Floats, Integers
from xcodec.methods.mosaic.tiles import TILE

# The distance in pixels over which columns are taken to be alike.
REACH = 8


def kernel(first: Array, second: Array) -> Floats:
    """A Matérn covariance between two sets of positions, plus a constant for the mean."""
    distance = np.abs(np.subtract.outer(first, second)) / REACH
    return np.asarray((1 + distance) * np.exp(-distance) + 1)


KERNEL = kernel(np.arange(TILE), np.arange(TILE))


def predictor(cols: Integers, side: int) -> Floats:
    """`F = K(J,J)⁻¹ K(J,:)` for each `J` in (n, r), shaped (n, r, side)."""
    # Many tiles share a skeleton, and the solve is the dear part.
    keys = (np.uint64(1) << cols.astype(np.uint64)).sum(axis=1)
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    distinct = cols[first]
    solved = np.linalg.inv(KERNEL[distinct[:, :, None], distinct[:, None, :]]) @ KERNEL[distinct, :side]
    return solved.astype(np.float32)[copies]


@cache
def even_basis(side: int, rank: int) -> Floats:
    """The orthonormal rows nearest to `F`, for columns at the exact middles of `rank` equal parts.

    Projecting on them is the least-squares refit, and leaves quantisation noise its size.
    """
    middles = (np.arange(rank) + 0.5) * side / rank - 0.5
    predicting = np.linalg.solve(kernel(middles, middles), kernel(middles, np.arange(side)))
    left, _, right = np.linalg.svd(predicting, full_matrices=False)
    return np.asarray(left @ right, np.float32)
