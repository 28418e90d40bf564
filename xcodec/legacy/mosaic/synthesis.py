# Frozen: released files depend on what this module computes.
"""From what is stored for a group of tiles back to the tiles."""

import numpy as np

from xcodec.coding import dct
from xcodec.legacy.mosaic import prior
from xcodec.legacy.mosaic.tiles import Group, Kind, Steps
from xcodec.methods.mosaic.format.crosses import correction, gain
from xcodec.methods.mosaic.format.prior import predictor
from xcodec.methods.mosaic.format.synthesis import unit
from xcodec.methods.mosaic.format.tiles import MEAN_DIVISOR
from xcodec.model.arrays import Floats, Integers


def tiles(group: Group, steps: Steps) -> Floats:
    """The group's tiles, shaped (n, height, width)."""
    kind = group.kind
    if group.levels is None or kind.down == 0:
        return np.broadcast_to(underlay(group, steps.base), (len(group.places), kind.height, kind.width))
    block = decoded(group.levels, kind.down, kind.across)
    if group.cols is None:
        result = spread(block, kind)
    else:
        difference = None if group.row_levels is None else decoded(group.row_levels, *kind.row_block_shape)
        result = kind.orient(cross(block, group.cols, kind.sides[1], group.rows, difference))
    result *= steps.sheet
    result += underlay(group, steps.base)
    return result


def decoded(levels: Integers, down: int, across: int) -> Floats:
    """Blocks from their levels, without what was added to fill the last squares."""
    return dct.inverse(levels)[:, :down, :across]


def cross(block: Floats, cols: Integers, width: int, rows: Integers | None, difference: Floats | None) -> Floats:
    """`C·F + C·A_IJ⁺·D` from the two blocks as the sheet holds them. `D` acts outside `J` only."""
    column_block = block / gain(width, block.shape[2])
    result = column_block @ predictor(cols, width, prior.KERNEL)
    if rows is not None and difference is not None:
        result += correction(column_block, difference, rows, cols)
    return result


def underlay(group: Group, step: float) -> Floats:
    """The mean and the thin cross, on which the block is laid. Broadcasts to the tiles' shape."""
    result = (group.means * (step / MEAN_DIVISOR))[:, None, None]
    if group.vectors is not None:
        columns, rows = np.split(group.vectors.astype(np.float64), [group.kind.height], axis=2)
        result = result + (unit(columns) * step).mT @ rows
    return result.astype(np.float32)


def spread(block: Floats, kind: Kind) -> Floats:
    """Tiles from their blocks on an even skeleton."""
    if kind.across < kind.width:
        wide = block.reshape(-1, kind.across) @ prior.even_basis(kind.width, kind.across)
        block = wide.reshape(-1, kind.down, kind.width)
    return prior.even_basis(kind.height, kind.down).T @ block if kind.down < kind.height else block
