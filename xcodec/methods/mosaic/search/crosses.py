"""The candidates that maxvol picks: a column block in either orientation, with or without a row block."""

import numpy as np

from xcodec import kernel
from xcodec.coding import dct
from xcodec.methods.mosaic.format import prior
from xcodec.methods.mosaic.format.crosses import complement, each, gain, interpolator, row_block_term
from xcodec.methods.mosaic.format.tiles import MEAN_DIVISOR
from xcodec.methods.mosaic.search import even, rate
from xcodec.methods.mosaic.search.rate import LAMBDA, energy
from xcodec.methods.mosaic.search.sweep import Batch
from xcodec.model.arrays import Floats, Integers, even_picks

RANKS = (8, 16, 24, 32)
# A row block is tried only if a lower bound on its cost beats the best so far. The bound is this many times the error
# of projecting on the tile's strongest rows, plus this many bits for each entry of A_IJ. Lower values try more tiles,
# which gains nothing on photographs.
CROSS_OVER_PROJECTION, ROW_BLOCK_BITS = 3, 6
# A looser tolerance is quicker and moves fewer picks, which then cost fewer bits.
MAXVOL_TOL = 0.1
MAXVOL_SOLVES = 6
# The weight, in steps, of the term that keeps flat tiles nonsingular and their picks evenly spread.
SPREAD = 4.0
# The bits for a pick whose offset from the even skeleton differs from the previous pick's, and for one whose does not.
MOVED_BITS, UNMOVED_BITS = 4.0, 0.4
# A ridge that keeps the row block small in directions that the inverse of A_IJ nearly ignores.
ROW_BLOCK_DAMPING = 0.05
# The sweep assumes that the trellis search will zero a coefficient below this many steps.
DEAD_ZONE = 0.62

_maxvol = kernel.bind("maxvol_tiles", "uint8 float32 int int int int int float int")
_left_by_rank = kernel.bind("left_by_rank", "float32 float32 int int int int")


def swept(batch: Batch, h: int | None = None) -> None:
    """Even columns show each tile's most promising rank and orientation, and maxvol then picks the real ones."""
    ranks = [rank for rank in RANKS if rank < min(batch.sides)]
    if not ranks:
        return
    even_costs = np.array([[_even_cost(batch, rank, turned) for turned in (False, True)] for rank in ranks])
    best = even_costs.reshape(-1, len(batch.tiles)).argmin(axis=0)
    hopeful = even_costs.min(axis=(0, 1)) < batch.cost
    low_rank = _low_rank(batch, ranks, np.minimum(batch.cost, even_costs.min(axis=(0, 1))))
    for place, rank in enumerate(ranks):
        plain = hopeful & (best // 2 == place)
        if len(members := np.flatnonzero(plain | low_rank[place])):
            picks = skeletons(batch.tiles[members], rank, h)
            for turned, (rows, cols) in enumerate((picks, picks[::-1])):
                some = (plain & (best % 2 == turned))[members]
                _consider_columns(batch, turned, members[some], cols[some])
                some = low_rank[place, members]
                _consider_both_blocks(batch, turned, members[some], rows[some], cols[some])


def fixed_rank(batch: Batch, rank: int, h: int | None = None) -> None:
    """Only the crosses of one rank, or full rank for tiles too small for it."""
    if rank >= min(batch.sides):
        return even.full_rank(batch)
    picks = skeletons(batch.tiles, rank, h)
    for turned, (rows, cols) in enumerate((picks, picks[::-1])):
        _consider_columns(batch, turned, batch.everyone, cols)
        _consider_both_blocks(batch, turned, batch.everyone, rows, cols)


def skeletons(tiles: Floats, rank: int, h: int | None) -> tuple[Integers, Integers]:
    """`I` and `J` by alternating h-greedy maxvol, started from the even skeleton."""
    _, height, width = tiles.shape
    distance = np.abs(np.subtract.outer((np.arange(height) + 0.5) / height, (np.arange(width) + 0.5) / width))
    picks = np.sort(maxvol(tiles + (SPREAD * np.exp(-2 * distance)).astype(np.float32), rank, h))
    return picks[:, 0], picks[:, 1]


def maxvol(matrices: Floats, rank: int, h: int | None) -> Integers:
    """Shaped (n, 2, rank): the rows and the columns that `linalg.maxvol_batch` picks from the even start."""
    start = np.array([even_picks(side, rank) for side in matrices.shape[1:]], np.uint8)
    picks = np.tile(start, (len(matrices), 1, 1))
    _maxvol(picks, matrices, *matrices.shape, rank, min(h or rank, rank), MAXVOL_TOL, MAXVOL_SOLVES)
    return picks


def row_difference(missed: Floats, column_block: Floats, rows: Integers, cols: Integers) -> Floats:
    """`M(I,Jᶜ)` less its prediction, refitted to what the decoded column block `missed`. Scaled and transposed."""
    _, height, width = missed.shape
    rank = cols.shape[1]
    weights = interpolator(column_block, rows).astype(np.float64)
    normal = weights.mT @ weights + ROW_BLOCK_DAMPING * np.eye(rank)
    fitted = np.linalg.solve(normal, weights.mT @ _columns(missed, complement(cols, width)))
    return np.asarray(fitted.mT * gain(height, rank), np.float32)


def _even_cost(batch: Batch, rank: int, turned: bool) -> Floats:
    """The cost with that many even rows or columns, or infinity where the energy lost already rules them out."""
    block = even.lowered(batch.tiles, rank) if turned else even.narrowed(batch.tiles, rank)
    cost = batch.energy - energy(block)
    hopeful = cost + rate.COSTS[-1] * block[0].size / 64 < batch.cost
    cost[hopeful] += rate.estimate(block[hopeful])
    return np.where(hopeful, cost, np.inf)


def _low_rank(batch: Batch, ranks: list[int], costs: Floats) -> Integers:
    """For each rank, the tiles that a cross with a row block might code for less than `costs`."""
    least = LAMBDA * ROW_BLOCK_BITS * np.square(ranks)
    affordable = (costs > least[:, None]).sum(axis=0)
    tails = np.full((len(ranks), len(costs)), np.inf)
    for count in range(1, len(ranks) + 1):
        members = np.flatnonzero(affordable == count)
        left = np.empty((len(members), ranks[count - 1]), np.float32)
        _left_by_rank(left, batch.tiles[members], len(members), *batch.sides, left.shape[1])
        tails[:count, members] = left[:, np.subtract(ranks[:count], 1)].T
    return np.asarray(CROSS_OVER_PROJECTION * tails + least[:, None] < costs)


def _columns(tiles: Floats, cols: Integers) -> Floats:
    return tiles.mT[each(cols), cols].mT


def _skeleton_cost(picks: Integers, side: int) -> Floats:
    moved = np.diff(picks - even_picks(side, picks.shape[1]), prepend=0) != 0
    return np.asarray(LAMBDA * np.where(moved, MOVED_BITS, UNMOVED_BITS).sum(axis=1))


def _consider_columns(batch: Batch, turned: int, members: Integers, cols: Integers) -> None:
    """The block is `M·F⁺`, from which the prior `F` predicts the tile best."""
    if len(members):
        tiles = batch.tiles[members].mT if turned else batch.tiles[members]
        predictor = prior.predictor(cols, tiles.shape[2])
        block = tiles @ predictor.mT @ np.linalg.inv(predictor @ predictor.mT)
        cost = energy(tiles - block @ predictor) + _skeleton_cost(cols, tiles.shape[2])
        block *= gain(tiles.shape[2], cols.shape[1])
        batch.consider(members, cost + rate.estimate(block), block, picked=1, transposed=turned, cols=cols)


def _consider_both_blocks(batch: Batch, turned: int, members: Integers, rows: Integers, cols: Integers) -> None:
    """The block is `M(:,J)` itself, since the row block adds nothing at `J`.

    The mean is stored apart to save a rank.
    """
    if len(members):
        means = np.rint(batch.means[members] * MEAN_DIVISOR)
        tiles = batch.tiles[members] + (batch.means[members] - means / MEAN_DIVISOR)[:, None, None]
        tiles = tiles.mT if turned else tiles
        _, height, width = tiles.shape
        scale = gain(width, cols.shape[1])
        block = _columns(tiles, cols) * scale
        column_block, cost = _rounded(block)
        column_block /= scale
        missed = tiles - column_block @ prior.predictor(cols, width)
        difference, row_cost = _rounded(row_difference(missed, column_block, rows, cols))
        cost += row_cost + energy(missed - row_block_term(column_block, difference, rows, cols))
        cost += _skeleton_cost(cols, width) + _skeleton_cost(rows, height)
        batch.consider(members, cost, block, picked=1, transposed=turned, row_block=1, cols=cols, rows=rows, mean=means)


def _rounded(block: Floats) -> tuple[Floats, Floats]:
    """The blocks roughly as they would decode, and the cost of their bits. Their error is measured on the tile."""
    coefficients = dct.forward(block)
    levels = np.trunc(coefficients + np.copysign(1 - DEAD_ZONE, coefficients))
    decoded = dct.inverse(levels)[:, : block.shape[1], : block.shape[2]]
    return decoded, rate.estimate(block) - energy(block - decoded)
