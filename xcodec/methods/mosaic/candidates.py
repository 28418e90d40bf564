"""The candidates whose blocks go into the sheet: flat, full rank, maxvol crosses and even skeletons."""

from dataclasses import replace

import numpy as np

from xcodec.arrays import Floats, Integers, Mask, even_picks
from xcodec.blocks import dct
from xcodec.linalg import maxvol_batch
from xcodec.methods.mosaic import analysis, prior, rate, synthesis
from xcodec.methods.mosaic.rate import PRICE
from xcodec.methods.mosaic.sweep import Batch, energy
from xcodec.methods.mosaic.synthesis import gain
from xcodec.methods.mosaic.tiles import Kind

RANKS = (8, 16, 24, 32)
EVEN_RANKS = (8, 16, 24, 32, 48)
# A row block is tried only on tiles that could afford this times the SVD's error, and this many
# bits for each entry of A_IJ. Lower values try more tiles, in vain on photographs.
CROSS_OVER_SVD, ROW_BLOCK_BITS = 6, 6
# A looser tolerance is quicker and moves fewer picks, which then cost fewer bits.
MAXVOL_TOL = 0.1
MAXVOL_SOLVES = 6
# The weight, in steps, of the term that keeps flat tiles nonsingular and their picks evenly spread.
SPREAD = 4.0
# Bits for a byte of a skeleton's mask that differs from the even skeleton's, and for one that does not.
MOVED_BITS, UNMOVED_BITS = 8.0, 0.5


def flat(batch: Batch) -> None:
    everyone = np.arange(len(batch.tiles))
    batch.offer(everyone, batch.group(batch.flat, everyone), batch.energy)


def full_rank(batch: Batch) -> None:
    everyone = np.arange(len(batch.tiles))
    kind = replace(batch.flat, down=batch.flat.height, across=batch.flat.width)
    batch.offer(everyone, batch.group(kind, everyone), batch.energy + rate.estimate(dct.forward(batch.tiles)))


def even_skeletons(batch: Batch) -> None:
    """Thinned in one direction or both."""
    height, width = batch.flat.sides
    for across in [*(rank for rank in EVEN_RANKS if rank < width), width]:
        narrow = analysis.even_block(batch.tiles, replace(batch.flat, down=height, across=across))
        # What thinning loses is a floor for the cost, so most blocks need no transform.
        hopeful = np.flatnonzero(batch.energy - energy(narrow) < batch.cost)
        narrow = narrow[hopeful]
        for down in [*(rank for rank in EVEN_RANKS if rank < height), height]:
            kind = replace(batch.flat, down=down, across=across)
            if not kind.full:
                block = analysis.even_block(narrow, replace(kind, width=across))
                keep = batch.energy[hopeful] - energy(block) < batch.cost[hopeful]
                if len(members := hopeful[keep]):
                    cost = batch.energy[members] + rate.estimate(dct.forward(block[keep]))
                    batch.offer(members, batch.group(kind, members), cost)


def crosses(batch: Batch, h: int | None = None) -> None:
    """Maxvol's skeletons in either orientation, with and without a row block."""
    spectrum = _spectrum(batch)
    for rank in (rank for rank in RANKS if rank < min(batch.flat.sides)):
        kinds = _cross_kinds(batch.flat, rank)
        plain = [_promising(batch, kind) for kind in kinds]
        two_blocks = _least_two_block_cost(spectrum[:, rank:].sum(axis=1), rank) < batch.cost
        members = np.flatnonzero(plain[0] | plain[1] | two_blocks)
        if len(members):
            picks = _skeletons(batch.tiles[members], rank, h)
            for kind, wanted, (rows, cols) in zip(kinds, plain, (picks, picks[::-1]), strict=True):
                some = wanted[members]
                _offer_columns(batch, kind, members[some], cols[some])
                some = two_blocks[members]
                _offer_both_blocks(batch, kind, members[some], rows[some], cols[some])


def fixed_rank(batch: Batch, rank: int, h: int | None = None) -> None:
    """Only the crosses of one rank, or full rank for tiles too small for it."""
    if rank >= min(batch.flat.sides):
        return full_rank(batch)
    everyone = np.arange(len(batch.tiles))
    picks = _skeletons(batch.tiles, rank, h)
    for kind, (rows, cols) in zip(_cross_kinds(batch.flat, rank), (picks, picks[::-1]), strict=True):
        _offer_columns(batch, kind, everyone, cols)
        _offer_both_blocks(batch, kind, everyone, rows, cols)


def _cross_kinds(flat: Kind, rank: int) -> tuple[Kind, Kind]:
    return (
        replace(flat, down=flat.height, across=rank, skeleton="columns"),
        replace(flat, down=flat.width, across=rank, skeleton="rows"),
    )


def _promising(batch: Batch, kind: Kind) -> Mask:
    """Whether a column block alone may win, judged by the even skeleton of the same rank."""
    block = kind.orient(batch.tiles) @ prior.even_basis(kind.sides[1], kind.across).T
    wanted: Mask = batch.energy - energy(block) < batch.cost
    if wanted.any():
        wanted[wanted] = batch.energy[wanted] + rate.estimate(dct.forward(block[wanted])) < batch.cost[wanted]
    return wanted


def _spectrum(batch: Batch) -> Floats:
    """Each tile's squared singular values, largest first. Zeros where no row block could win."""
    spectrum = np.zeros((len(batch.tiles), batch.flat.height))
    dear = batch.cost > _least_two_block_cost(np.zeros(1), RANKS[0])
    tiles = batch.tiles[dear].astype(np.float64)
    spectrum[dear] = np.linalg.eigvalsh(tiles @ tiles.mT)[:, ::-1]
    return spectrum


def _least_two_block_cost(tail: Floats, rank: int) -> Floats:
    """An optimistic cost for a cross with a row block, from the error `tail` of the SVD at its rank."""
    return CROSS_OVER_SVD * tail + PRICE * ROW_BLOCK_BITS * rank**2


def _skeletons(tiles: Floats, rank: int, h: int | None) -> tuple[Integers, Integers]:
    """`I` and `J` by alternating h-greedy maxvol, started from the even skeleton."""
    _, height, width = tiles.shape
    distance = np.abs(np.subtract.outer((np.arange(height) + 0.5) / height, (np.arange(width) + 0.5) / width))
    start = even_picks(height, rank), even_picks(width, rank)
    spread = (SPREAD * np.exp(-2 * distance)).astype(np.float32)
    found = maxvol_batch(tiles + spread, start, h=h, tol=MAXVOL_TOL, max_solves=MAXVOL_SOLVES)
    return np.sort(found.rows), np.sort(found.cols)


def _skeleton_cost(picks: Integers, side: int) -> Floats:
    moved = synthesis.skeleton_bytes(picks, side) > 0
    return np.asarray(PRICE * np.where(moved, MOVED_BITS, UNMOVED_BITS).sum(axis=1))


def _offer_columns(batch: Batch, kind: Kind, members: Integers, cols: Integers) -> None:
    if len(members):
        tiles, width = kind.orient(batch.tiles[members]), kind.sides[1]
        predictor, scale = prior.predictor(cols, width), gain(width, kind.across)
        block, cost = _rounded(analysis.refitted_columns(tiles, predictor) * scale)
        cost += energy(tiles - block / scale @ predictor) + _skeleton_cost(cols, width)
        batch.offer(members, replace(batch.group(kind, members), cols=cols), cost)


def _offer_both_blocks(batch: Batch, kind: Kind, members: Integers, rows: Integers, cols: Integers) -> None:
    if len(members):
        tiles, (height, width) = kind.orient(batch.tiles[members]), kind.sides
        scale = gain(width, kind.across)
        block, cost = _rounded(analysis.plain_columns(tiles, cols) * scale)
        difference, row_cost = _rounded(analysis.row_difference(tiles, block / scale, rows, cols))
        decoded = synthesis.cross(block, cols, width, rows, difference)
        cost += row_cost + energy(tiles - decoded) + _skeleton_cost(cols, width) + _skeleton_cost(rows, height)
        group = batch.group(replace(kind, row_block=True), members)
        batch.offer(members, replace(group, rows=rows, cols=cols), cost)


def _rounded(block: Floats) -> tuple[Floats, Floats]:
    """The blocks as they would decode, and the price of their bits.

    `F` is not orthogonal for maxvol's picks, so the error has to be measured on the tile.
    """
    coefficients = dct.forward(block)
    levels = rate.trellis_all([coefficients])[0]
    decoded = synthesis.decoded(levels, *block.shape[1:])
    return decoded, rate.estimate(coefficients) + energy(block) - energy(block - decoded)
