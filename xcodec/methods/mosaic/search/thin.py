"""Thin crosses: a few rank-1 terms stored as integer vectors, alone or under a full-rank block.

DCT blocks would waste bits on so few columns. These candidates win on charts and tables.
"""

import numpy as np

from xcodec.methods.mosaic.format.synthesis import unit
from xcodec.methods.mosaic.format.tiles import MEAN_DIVISOR, TILE
from xcodec.methods.mosaic.search import rate
from xcodec.methods.mosaic.search.rate import LAMBDA, energy
from xcodec.methods.mosaic.search.sweep import Batch
from xcodec.model.arrays import Floats

LARGEST_RANK = 12
# A vector keeps its value until it is this many steps off. Larger means fewer changes and more error.
DEAD_ZONE = 0.75
# Bits for an entry that repeats the one before, for one that does not, and for each doubling of the change.
# They are set high, since the estimate for a block misses that the context model also sees such repeats.
REPEAT_BITS, CHANGE_BITS, SIZE_BITS = 0.17, 7.0, 1.7
MEAN_BITS = 6
# No term takes fewer bits, so cheaper tiles are not tried.
LEAST_BITS = 30
# A tile drops out once a further term leaves it this many times as costly as its best.
PATIENCE = 1.2


def thin_crosses(batch: Batch) -> None:
    members = np.flatnonzero(batch.cost > LAMBDA * LEAST_BITS)
    if not len(members):
        return
    # The median is taken as the constant, since it finds the background. With the mean, the background would cost a
    # term.
    means = np.rint((np.median(batch.tiles[members, ::3, ::3], axis=(1, 2)) + batch.means[members]) * MEAN_DIVISOR)
    residual = batch.tiles[members] + (batch.means[members] - means / MEAN_DIVISOR)[:, None, None]
    height, width = batch.sides
    vectors = np.zeros((len(members), LARGEST_RANK, 2, TILE), np.int32)
    spent = np.full(len(members), LAMBDA * MEAN_BITS)
    for rank in range(1, min(LARGEST_RANK, height, width) + 1):
        column, row = _eliminate(residual)
        vectors[:, rank - 1, 0, :height], vectors[:, rank - 1, 1, :width] = column, row
        spent += _rate_cost(column) + _rate_cost(row)
        alone, covered = spent + energy(residual), spent + rate.estimate(residual)
        batch.consider(members, alone, None, vectors=vectors[:, :rank], thin=rank, mean=means)
        batch.consider(members, covered, residual, vectors=vectors[:, :rank], thin=rank, mean=means)
        going = (np.minimum(alone, covered) < batch.cost[members] * PATIENCE) & (spent < batch.cost[members])
        members, means, residual, vectors, spent = (part[going] for part in (members, means, residual, vectors, spent))
        if not len(members):
            break


def _eliminate(residual: Floats) -> tuple[Floats, Floats]:
    """Take one term off each residual, in place: a pivot's column and row, refitted and quantised."""
    pivot = np.einsum("nij,nij->nj", residual, residual).argmax(axis=1)
    column = residual[np.arange(len(residual)), :, pivot]
    for _ in range(2):
        row = np.vecmat(unit(column), residual)
        column = np.matvec(residual, unit(row))
    column = _follow(column)
    row = _follow(np.vecmat(unit(column), residual))
    residual -= unit(column)[:, :, None] * row[:, None, :]
    return column, row


def _follow(vectors: Floats) -> Floats:
    """Round each entry, or repeat the one before while that is near enough."""
    levels = np.rint(vectors.T)
    before = np.zeros(len(vectors), np.float32)
    for level, wanted in zip(levels, vectors.T, strict=True):
        np.copyto(level, before, where=np.abs(wanted - before) < DEAD_ZONE)
        before = level
    return levels.T


def _rate_cost(vectors: Floats) -> Floats:
    change = np.abs(np.diff(vectors, prepend=0))
    bits = np.where(change > 0, CHANGE_BITS + SIZE_BITS * np.log2(np.maximum(change, 1)), REPEAT_BITS)
    return np.asarray(LAMBDA * bits.sum(axis=1))
