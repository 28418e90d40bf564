"""The candidates whose lines are evenly spaced: no block at all, one DCT block, full rank, and all between."""

import numpy as np

from xcodec.methods.mosaic.format import prior
from xcodec.methods.mosaic.search import rate
from xcodec.methods.mosaic.search.sweep import Batch
from xcodec.model.arrays import Floats

EVEN_RANKS = (8, 16, 24, 32, 40, 48)


def narrowed(tiles: Floats, across: int) -> Floats:
    """The least-squares refit on that many even columns."""
    count, height, width = tiles.shape
    if across == width:
        return tiles
    return (tiles.reshape(-1, width) @ prior.even_basis(width, across).T).reshape(count, height, across)


def lowered(tiles: Floats, down: int) -> Floats:
    return tiles if down == tiles.shape[1] else prior.even_basis(tiles.shape[1], down) @ tiles


def flat(batch: Batch) -> None:
    """No block, which leaves the origin's colour; or a single DCT block, for a tile that is nearly flat."""
    batch.consider(batch.everyone, batch.energy + batch.tiles[0].size * np.square(batch.means), None)
    block = narrowed(lowered(batch.tiles, 8), 8)
    batch.consider(batch.everyone, batch.energy - rate.energy(block) + rate.estimate(block), block)


def full_rank(batch: Batch) -> None:
    members = np.flatnonzero(batch.cost > rate.COSTS[-1] * batch.tiles[0].size / 64)
    tiles = batch.tiles if len(members) == len(batch.tiles) else batch.tiles[members]
    batch.consider(members, rate.estimate(tiles), tiles)


def even_skeletons(batch: Batch) -> None:
    """Tiles downsampled in one direction or both."""
    height, width = batch.sides
    for across in [*(rank for rank in EVEN_RANKS if rank < width), width]:
        narrow = narrowed(batch.tiles, across)
        # The energy that downsampling loses is a lower bound on the cost, so most blocks need no transform.
        hopeful = np.flatnonzero(batch.energy - rate.energy(narrow) < batch.cost)
        narrow = narrow[hopeful]
        for down in [*(rank for rank in EVEN_RANKS if rank < height), *[height] * (across < width)]:
            block = lowered(narrow, down)
            lost = batch.energy[hopeful] - rate.energy(block)
            keep = lost + rate.COSTS[-1] * down * across / 64 < batch.cost[hopeful]
            batch.consider(hopeful[keep], lost[keep] + rate.estimate(block[keep]), block[keep])
