# Frozen: released files depend on what this module computes.
"""From what is stored for a group of tiles back to the tiles."""

from functools import cache

import numpy as np

from xcodec.coding import dct
from xcodec.legacy.mosaic.tiles import Group, Kind
from xcodec.methods.mosaic.format.crosses import gain, row_block_term
from xcodec.methods.mosaic.format.prior import matern, predictor
from xcodec.methods.mosaic.format.synthesis import unit
from xcodec.methods.mosaic.format.tiles import MEAN_DIVISOR, TILE, Steps
from xcodec.model.arrays import Floats, Integers

# The constant in the covariance. Format 2 has a far larger one.
MEAN_VARIANCE = 1
COVARIANCE = matern(np.arange(TILE), np.arange(TILE), MEAN_VARIANCE)


def tiles(group: Group, steps: Steps) -> Floats:
    """The group's tiles, shaped (n, height, width)."""
    kind = group.kind
    if group.levels is None or kind.down == 0:
        return np.broadcast_to(base_layer(group, steps.base), (len(group.places), kind.height, kind.width))
    block = decoded(group.levels, kind.down, kind.across)
    if group.cols is None:
        result = spread(block, kind)
    else:
        difference = None if group.row_levels is None else decoded(group.row_levels, *kind.row_block_shape)
        result = cross(block, group.cols, kind.sides[1], group.rows, difference)
        result = result.mT if kind.skeleton == "rows" else result
    result *= steps.level
    result += base_layer(group, steps.base)
    return result


def decoded(levels: Integers, down: int, across: int) -> Floats:
    """Blocks from their levels, without the padding to whole DCT blocks."""
    return dct.inverse(levels)[:, :down, :across]


def cross(block: Floats, cols: Integers, width: int, rows: Integers | None, difference: Floats | None) -> Floats:
    """`C·F + C·A_IJ⁺·D` from the two blocks as the atlas holds them. `D` acts outside `J` only."""
    column_block = block / gain(width, block.shape[2])
    result = column_block @ predictor(cols, width, COVARIANCE)
    if rows is not None and difference is not None:
        result += row_block_term(column_block, difference, rows, cols)
    return result


def base_layer(group: Group, step: float) -> Floats:
    """The mean and the thin cross, on which the block is laid. Broadcasts to the tiles' shape."""
    result = (group.means * (step / MEAN_DIVISOR))[:, None, None]
    if group.vectors is not None:
        columns, rows = np.split(group.vectors.astype(np.float64), [group.kind.height], axis=2)
        result = result + (unit(columns) * step).mT @ rows
    return result.astype(np.float32)


def spread(block: Floats, kind: Kind) -> Floats:
    """Tiles from their blocks on an even skeleton."""
    if kind.across < kind.width:
        wide = block.reshape(-1, kind.across) @ even_basis(kind.width, kind.across)
        block = wide.reshape(-1, kind.down, kind.width)
    return even_basis(kind.height, kind.down).T @ block if kind.down < kind.height else block


@cache
def even_basis(side: int, rank: int) -> Floats:
    """The orthonormal rows nearest to `F`, for columns at the exact middles of `rank` equal parts.

    Projecting on them is the least-squares refit, and does not amplify quantisation noise.
    """
    middles = (np.arange(rank) + 0.5) * side / rank - 0.5
    among, across = (matern(middles, points, MEAN_VARIANCE) for points in (middles, np.arange(side)))
    left, _, right = np.linalg.svd(np.linalg.solve(among, across), full_matrices=False)
    return np.asarray(left @ right, np.float32)
