"""The rank sweep: every tile takes the candidate of least cost."""

from collections.abc import Callable, Sequence

import numpy as np

from xcodec import kernel
from xcodec.coding import dct
from xcodec.methods.mosaic.format import levels
from xcodec.methods.mosaic.format.tiles import (
    LARGEST_LEVEL,
    SMALL_TILE,
    TILE,
    SideInfo,
    Steps,
    Table,
    alike,
    blocks_of,
    coding_order,
    parents,
    uniform_tiles,
    windows_on,
)
from xcodec.methods.mosaic.search import rate
from xcodec.methods.mosaic.search.rate import LAMBDA
from xcodec.model.arrays import Array, Floats, Integers
from xcodec.runtime.immutable import immutable

# The bits for a tile's form, its rank and its first DC. Splitting a tile must save more than it adds of these.
TILE_BITS = 16
# Rate control and trellis coding can make the step finer, so a DC must stay this factor within 16 bits.
HEADROOM = 3

_transform = kernel.bind("transform_blocks", "float32 float32 uint8 int")


class Batch:
    """Tiles of one shape, in steps and less their means, with the best candidate so far for each."""

    def __init__(self, planes: Floats, records: Table, step: float) -> None:
        view, index = windows_on(planes, records)
        self.tiles = view[index]
        self.tiles *= 1 / step
        self.means = self.tiles.mean(axis=(1, 2))
        self.tiles -= self.means[:, None, None]
        self.energy = rate.energy(self.tiles)
        self.everyone, self.sides = np.arange(len(records)), self.tiles.shape[1:]
        self.cost = np.full(len(records), np.inf)
        self.records, self._blank = records.copy(), records
        self.blocks = np.empty((len(records), TILE, TILE), np.float32)
        self.vectors = np.empty(len(records), object)

    def consider(
        self,
        members: Integers,
        cost: Floats,
        block: Floats | None,
        *,
        vectors: Integers | None = None,
        **fields: Array | int,
    ) -> None:
        """Take a candidate for those `members` whose cost it lowers.

        `fields` go into the tiles' records, and each is a number or an array over `members`. Unless they include a
        `mean`, the tile's mean is added to the block.
        """
        better = cost < self.cost[members]
        if block is not None and "mean" not in fields:
            gain = (self.tiles[0].size / (block.shape[1] * block.shape[2])) ** 0.5
            if gain > 1:
                reach = np.abs(self.means[members]) + np.sqrt(self.energy[members] / self.tiles[0].size)
                better &= 8 * gain * reach < LARGEST_LEVEL / HEADROOM
        if not len(winners := members[better]):
            return
        records = self._blank[winners]
        for name, value in fields.items():
            if np.ndim(value) == 2:
                records[name][:, : np.shape(value)[1]] = np.asarray(value)[better]
            else:
                records[name] = value[better] if isinstance(value, np.ndarray) else value
        if fields.get("transposed"):
            records["width"], records["height"] = self.sides
        if block is not None:
            records["down"], records["across"] = block.shape[1:]
            whole = dct.padded(block[better])
            if "mean" not in fields:
                whole += gain * self.means[winners, None, None]
            self.blocks[winners, : whole.shape[1], : whole.shape[2]] = whole
        self.cost[winners], self.records[winners] = cost[better], records
        for winner, own in zip(winners, () if vectors is None else vectors[better], strict=False):
            self.vectors[winner] = own


# A family of candidates calls `Batch.consider` for each of them.
Family = Callable[[Batch], None]
# The families for large tiles, and then for small ones if tiles may be split.
Families = Sequence[Sequence[Family]]


@immutable
class Swept:
    """A chunk's side information, and its coefficients in steps of the sweep. Those of row blocks are still zeros."""

    info: SideInfo
    coefficients: Floats


def sweep(planes: Floats, step: float, families: Families) -> Swept:
    by_size = [uniform_tiles(planes.shape, size) for size in (TILE, SMALL_TILE)[: len(families)]]
    tiles = np.concatenate(by_size)
    costs, batches = np.empty(len(tiles)), []
    for members in alike(tiles, "size", "height", "width"):
        batch = Batch(planes, tiles[members], step)
        for family in families[int(tiles["size"][members[0]] < TILE)]:
            family(batch)
        tiles[members], costs[members] = batch.records, batch.cost + LAMBDA * TILE_BITS
        batches.append((members, batch.blocks, batch.vectors))
    order: Integers = np.arange(len(tiles))
    if len(by_size) > 1:
        large = len(by_size[0])
        split = np.bincount(parents(by_size[1], planes.shape), costs[large:]) < costs[:large]
        order = coding_order(by_size[0], by_size[1], split, planes.shape)
    blocks = blocks_of(tiles[order], Steps(step, step, False))
    placed, vectors = np.zeros_like(tiles), np.empty(len(tiles), object)
    placed[order] = blocks[: len(order)]
    coefficients = np.zeros(levels.empty(blocks).shape, np.float32)
    for members, samples, own in batches:
        _transform(coefficients, samples, placed[members].view(np.uint8), len(members))
        vectors[members] = own
    terms = [np.zeros((0, 2, TILE), np.int32), *vectors[order[tiles["thin"][order] > 0]]]
    return Swept(SideInfo(tiles[order], np.concatenate(terms)), coefficients)
