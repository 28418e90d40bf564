# Frozen: released files depend on what this module computes.
"""The smoothness prior, which predicts all of a tile's columns from a few."""

from functools import cache

import numpy as np

from xcodec.methods.mosaic.format.tiles import TILE
from xcodec.model.arrays import Array, Floats

# The distance in pixels over which columns are taken to be alike.
REACH = 8


def kernel(first: Array, second: Array) -> Floats:
    """A Matérn covariance between two sets of positions, plus a constant for the mean."""
    distance = np.abs(np.subtract.outer(first, second)) / REACH
    return np.asarray((1 + distance) * np.exp(-distance) + 1)


KERNEL = kernel(np.arange(TILE), np.arange(TILE))


@cache
def even_basis(side: int, rank: int) -> Floats:
    """The orthonormal rows nearest to `F`, for columns at the exact middles of `rank` equal parts.

    Projecting on them is the least-squares refit, and leaves quantisation noise its size.
    """
    middles = (np.arange(rank) + 0.5) * side / rank - 0.5
    predicting = np.linalg.solve(kernel(middles, middles), kernel(middles, np.arange(side)))
    left, _, right = np.linalg.svd(predicting, full_matrices=False)
    return np.asarray(left @ right, np.float32)
