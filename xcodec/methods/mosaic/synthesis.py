"""From what is stored for a group of tiles back to the tiles."""

import numpy as np

from xcodec.arrays import Floats, Integers, even_picks
from xcodec.blocks import dct
from xcodec.methods.mosaic import prior
from xcodec.methods.mosaic.tiles import MEAN_DIVISOR, Group, Kind, Steps

# The ridge of the inverse of A_IJ, in steps. It trades exactness for calm under JPEG's noise.
RIDGE = 1.0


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
    _, height, rank = block.shape
    column_block = block / gain(width, rank)
    result = column_block @ prior.predictor(cols, width)
    if rows is not None and difference is not None:
        correction = difference / gain(height, rank) @ interpolator(column_block, rows).mT
        result.mT[each(result), complement(cols, width)] += correction
    return result


def underlay(group: Group, step: float) -> Floats:
    """The mean and the thin cross, on which the block is laid. Broadcasts to the tiles' shape."""
    result = (group.means * (step / MEAN_DIVISOR))[:, None, None]
    if group.vectors is not None:
        columns, rows = np.split(group.vectors.astype(np.float64), [group.kind.height], axis=2)
        result = result + (unit(columns) * step).mT @ rows
    return result.astype(np.float32)


def unit(vectors: Floats) -> Floats:
    """Scaled to length 1 along the last axis. Zero stays zero."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-6))


def spread(block: Floats, kind: Kind) -> Floats:
    """Tiles from their blocks on an even skeleton."""
    if kind.across < kind.width:
        wide = block.reshape(-1, kind.across) @ prior.even_basis(kind.width, kind.across)
        block = wide.reshape(-1, kind.down, kind.width)
    return prior.even_basis(kind.height, kind.down).T @ block if kind.down < kind.height else block


def gain(side: int, rank: int) -> float:
    """A stored line stands for `side / rank` lines, so it is quantised this much more finely."""
    return float((side / rank) ** 0.5)


def interpolator(column_block: Floats, rows: Integers) -> Floats:
    """`M(:,J) A_IJ⁺`, with the ridge inverse of the decoded `A_IJ`."""
    core = column_block[each(rows), rows].astype(np.float64)
    gram = core @ core.mT
    # The second term matters only when the core dwarfs the ridge, and keeps `gram` regular then.
    ridge = RIDGE**2 + 1e-10 * np.trace(gram, axis1=1, axis2=2)[:, None, None]
    return np.asarray(column_block @ np.linalg.solve(gram + ridge * np.eye(rows.shape[1]), core).mT, np.float32)


def membership(picks: Integers, side: int) -> Integers:
    """(n, side), with ones at the picks."""
    members = np.zeros((len(picks), side), np.uint8)
    members[each(picks), picks] = 1
    return members


def skeleton_bytes(picks: Integers, side: int) -> Integers:
    """One bit a line, set where the picks differ from the even skeleton of their rank."""
    even = membership(even_picks(side, picks.shape[1])[None], side)
    return np.packbits(membership(picks, side) ^ even, axis=1)


def complement(picks: Integers, side: int) -> Integers:
    return np.nonzero(membership(picks, side) == 0)[1].reshape(len(picks), side - picks.shape[1])


def each(batch: Floats | Integers) -> Integers:
    """The index that pairs every member of a batch with its own picks."""
    return np.arange(len(batch))[:, None]
