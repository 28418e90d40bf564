"""The smoothness prior, which predicts all of a tile's columns from a few."""

from functools import cache

import numpy as np

from xcodec.arrays import Floats, Integers
from xcodec.methods.mosaic.tiles import TILE

# The distance in pixels over which columns are taken to be alike.
REACH = 8

_distance = np.abs(np.subtract.outer(np.arange(TILE), np.arange(TILE))) / REACH
KERNEL = (1 + _distance) * np.exp(-_distance) + 1


def even_skeleton(side: int, rank: int) -> Integers:
    """The middles of `rank` equal parts of a side."""
    return (2 * np.arange(rank) + 1) * side // (2 * rank)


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

    def kernel(points: Floats) -> Floats:
        distance = np.abs(np.subtract.outer(middles, points)) / REACH
        return np.asarray((1 + distance) * np.exp(-distance) + 1)

    left, _, right = np.linalg.svd(
        np.linalg.solve(kernel(middles), kernel(np.arange(side, dtype=float))), full_matrices=False
    )
    return np.asarray(left @ right, np.float32)
