# Frozen: released files depend on what this module computes.
"""The smoothness prior, which predicts all of a tile's columns from a few."""

from functools import cache

import numpy as np

from xcodec import kernel
from xcodec.methods.mosaic.format.tiles import TILE, Table
from xcodec.model.arrays import Array, Floats, Integers

# The distance in pixels over which columns are taken to be alike.
REACH = 8
# The prior variance of a tile's mean. It is large so that a constant tile is predicted as constant.
MEAN_VARIANCE = 10_000


def matern(first: Array, second: Array, mean_variance: float) -> Floats:
    """Matérn's covariance of order 3/2 between two sets of positions, plus a constant for the mean."""
    distance = np.abs(np.subtract.outer(first, second)) / REACH
    return np.asarray((1 + distance) * np.exp(-distance) + mean_variance)


COVARIANCE = matern(np.arange(TILE), np.arange(TILE), MEAN_VARIANCE)

_predictors = kernel.bind("predictors", "float32 float64 uint8 int int")
_bases = np.zeros((TILE // 8, TILE // 8, TILE, TILE), np.float32)


def predictor(cols: Integers, side: int, covariance: Floats = COVARIANCE) -> Floats:
    """`F = K(J,J)⁻¹ K(J,:)` for each `J` in (n, r), shaped (n, r, side)."""
    result = np.empty((*cols.shape, TILE), np.float32)
    _predictors(result, covariance, np.ascontiguousarray(cols, np.uint8), *cols.shape)
    return result[:, :, :side]


@cache
def even_basis(side: int, rank: int) -> Floats:
    """Orthonormal rows, shaped (rank, side), that take a line's lowest `rank` cosines to as many even samples."""
    return (_cosines(rank).T @ _cosines(side)[:rank]).astype(np.float32)


def even_bases(tiles: Table) -> Floats:
    """The kernel's table of even bases, with at least those filled in that these tiles use."""
    even = tiles[(tiles["down"] > 0) & (tiles["picked"] == 0)]
    for side, rank in {*even[["height", "down"]].tolist(), *even[["width", "across"]].tolist()}:
        _bases[side // 8 - 1, rank // 8 - 1, :rank, :side] = even_basis(side, rank)
    return _bases


def _cosines(length: int) -> Floats:
    """The orthonormal DCT."""
    index = np.arange(length)
    return np.asarray(
        np.cos(np.outer(index, index + 0.5) * np.pi / length) * np.sqrt((1 + (index > 0)) / length)[:, None]
    )
