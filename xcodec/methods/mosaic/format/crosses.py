# Frozen: released files depend on what this module computes.
"""The part of a cross that inverts `A_IJ`, for tiles that have a row block."""

import numpy as np

from xcodec.model.arrays import Floats, Integers

# The ridge of the inverse of A_IJ, in steps. A larger one is less exact, and amplifies quantisation noise less.
RIDGE = 1.0


def gain(side: int, rank: int) -> float:
    """A stored line stands for `side / rank` lines, so it is quantised this much more finely."""
    return float((side / rank) ** 0.5)


def row_block_term(column_block: Floats, difference: Floats, rows: Integers, cols: Integers) -> Floats:
    """`C·A_IJ⁺·D` outside `J`, and zeros at `J`. `difference` is `D` as it is stored: transposed, with its gain."""
    count, height, rank = column_block.shape
    result = np.zeros((count, rank + difference.shape[1], height), np.float32)
    weights = interpolator(column_block, rows)
    result[each(result), complement(cols, result.shape[1])] = difference / gain(height, rank) @ weights.mT
    return result.mT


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


def complement(picks: Integers, side: int) -> Integers:
    return np.nonzero(membership(picks, side) == 0)[1].reshape(len(picks), side - picks.shape[1])


def each(batch: Floats | Integers) -> Integers:
    """The index that pairs every member of a batch with its own picks."""
    return np.arange(len(batch))[:, None]
