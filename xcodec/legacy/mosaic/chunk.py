# Frozen: released files depend on what this module computes.
"""A chunk's groups of tiles from its bytes: a list of integers, then the atlas."""

from dataclasses import replace

import numpy as np

from xcodec.coding import atlas, integers
from xcodec.container.fields import Reader
from xcodec.errors import DamagedError
from xcodec.legacy.mosaic.tiles import TILE_SIZES, Group, Kind, by_shape
from xcodec.methods.mosaic.format.crosses import membership
from xcodec.methods.mosaic.format.payload import Chunk
from xcodec.methods.mosaic.format.side_info import LARGEST_THIN, LARGEST_VALUE
from xcodec.methods.mosaic.format.tiles import extent
from xcodec.model.arrays import Integers, even_picks

# A tile's code is SPLIT; or 9·down/8 + across/8 for an even skeleton; or, from FIRST_CROSS on, four codes for each rank
# from 1 to 63, whose two lowest bits are these flags.
SPLIT = 1
FIRST_CROSS = 81
LAST_CODE = FIRST_CROSS + 4 * 63 - 1
HAS_ROW_BLOCK, TRANSPOSED = 1, 2

Shape = tuple[int, int, int]


def read_groups(chunk: Chunk) -> list[Group]:
    reader, shape = Reader(chunk.data, "a chunk"), (len(chunk.weights), *extent(chunk.window))
    numbers = integers.Decoder(reader.field(), 4 * shape[0] * shape[1] * shape[2])
    groups = sorted(_read_tiles(numbers, shape), key=lambda group: group.kind)
    groups = [_read_skeletons(numbers, group) for group in groups]
    groups = [_read_vectors(numbers, group) for group in groups]
    numbers.finish()
    shapes = [
        (len(group.places), -(-down // 8), -(-across // 8))
        for group in groups
        for down, across in ((group.kind.down, group.kind.across), group.kind.row_block_shape)
        if down
    ]
    stacks = iter(atlas.decode(reader.rest(), shapes))
    return [
        replace(
            group,
            levels=next(stacks) if group.kind.down else None,
            row_levels=next(stacks) if group.kind.row_block else None,
        )
        for group in groups
    ]


def _kind(flat: Kind, code: int, thin: int) -> Kind:
    if code < FIRST_CROSS:
        kind = replace(flat, down=8 * (code // 9), across=8 * (code % 9), thin=thin)
        possible = kind.down <= kind.height and kind.across <= kind.width and (kind.down > 0) == (kind.across > 0)
    else:
        rank, flags = divmod(code - FIRST_CROSS, 4)
        kind = replace(flat, across=rank + 1, skeleton="rows" if flags & TRANSPOSED else "columns")
        kind = replace(kind, down=kind.sides[0], row_block=bool(flags & HAS_ROW_BLOCK), thin=thin)
        possible = kind.across < min(kind.sides)
    if not possible:
        raise DamagedError(f"tile code {code} gives a rank that a {flat.height}×{flat.width} tile cannot have")
    return kind


def _read_tiles(numbers: integers.Decoder, shape: Shape) -> list[Group]:
    groups = []
    split = None
    for size in TILE_SIZES:
        places = np.mgrid[: shape[0], : shape[1] : size, : shape[2] : size].reshape(3, -1).T
        cells = places // (1, size, size)
        if split is not None:
            present = split[tuple((cells // (1, 2, 2)).T)]
            places, cells = places[present], cells[present]
        codes = numbers.take("the tile codes", len(places), LAST_CODE)
        split = np.zeros((shape[0], -(-shape[1] // size), -(-shape[2] // size)), bool)
        split[tuple(cells.T)] = codes == SPLIT
        places, codes = places[codes != SPLIT], codes[codes != SPLIT]
        keys = codes + (LAST_CODE + 1) * numbers.take("the thin ranks", len(places), LARGEST_THIN)
        means = np.cumsum(numbers.signed("the tile means", len(places), LARGEST_VALUE))
        for height, width, members in by_shape(places, shape[1], shape[2], size):
            for key in set(keys[members].tolist()):
                thin, code = divmod(key, LAST_CODE + 1)
                same = members[keys[members] == key]
                groups.append(Group(_kind(Kind(size, height, width, 0, 0), code, thin), places[same], means[same]))
    if split is not None and split.any():
        raise DamagedError("a tile of the smallest size is split")
    return groups


def _read_skeletons(numbers: integers.Decoder, group: Group) -> Group:
    count, rank = len(group.places), group.kind.across

    def picks(side: int) -> Integers:
        changes = numbers.take("the skeleton bytes", count * side // 8, 255).astype(np.uint8)
        members = np.unpackbits(changes).reshape(count, side) ^ membership(even_picks(side, rank)[None], side)
        if (members.sum(axis=1) != rank).any():
            raise DamagedError(f"a skeleton of rank {rank} has another number of indices")
        return np.nonzero(members)[1].reshape(count, rank)

    if group.kind.skeleton == "even":
        return group
    height, width = group.kind.sides
    return replace(group, rows=picks(height) if group.kind.row_block else None, cols=picks(width))


def _read_vectors(numbers: integers.Decoder, group: Group) -> Group:
    count, kind = len(group.places), group.kind
    if not kind.thin:
        return group
    changes = [
        numbers.signed("the thin vectors", count * kind.thin * side, LARGEST_VALUE).reshape(count, kind.thin, side)
        for side in (kind.height, kind.width)
    ]
    return replace(group, vectors=np.concatenate([np.cumsum(half, axis=2) for half in changes], axis=2))
