# Frozen: released files depend on what this module computes.
"""Method 2: the mosaic with its blocks in a JPEG atlas, and a mean for each tile.

A chunk is a list of integers and then the atlas. Its tiles are read into the same table as those of later formats.
"""

import struct
from collections.abc import Iterator
from dataclasses import field
from functools import cache
from typing import Any

import numpy as np

from xcodec.coding import atlas, dct, integers
from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.methods.contents import Contents
from xcodec.methods.mosaic.format import rebuild
from xcodec.methods.mosaic.format.crosses import gain, membership, row_block_term
from xcodec.methods.mosaic.format.deblocking import Colours
from xcodec.methods.mosaic.format.payload import Chunk, Head, read_chunks, read_steps, read_table
from xcodec.methods.mosaic.format.prior import matern, predictor
from xcodec.methods.mosaic.format.side_info import LARGEST_THIN, LARGEST_VALUE
from xcodec.methods.mosaic.format.synthesis import unit
from xcodec.methods.mosaic.format.tiles import (
    MEAN_DIVISOR,
    SMALL_TILE,
    TILE,
    Steps,
    Table,
    alike,
    extent,
    parents,
    uniform_tiles,
    windows_on,
)
from xcodec.model.arrays import Array, Floats, Integers, even_picks
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# The base step and the level step.
STEPS = struct.Struct("<ff")
# The origin of the colours, and the deblocking threshold in level steps.
MIDDLE, THRESHOLD = 128, 0.56
# A tile's code is SPLIT; or 9·down/8 + across/8 for an even skeleton; or, from FIRST_CROSS on, four codes for each rank
# from 1 to 63, whose two lowest bits are these flags.
SPLIT = 1
FIRST_CROSS = 81
LAST_CODE = FIRST_CROSS + 4 * 63 - 1
HAS_ROW_BLOCK, TRANSPOSED = 1, 2
# The constant in the covariance. Later formats have a far larger one.
MEAN_VARIANCE = 1
COVARIANCE = matern(np.arange(TILE), np.arange(TILE), MEAN_VARIANCE)


@immutable
class Group:
    """The n tiles of a chunk that have one shape, one code and one thin rank."""

    tiles: Table
    means: Integers  # (n,)
    vectors: list[Floats] = field(default_factory=list)  # The thin cross's columns, then its rows: (n, thin, side)
    levels: list[Integers] = field(default_factory=list)  # For each of `block_shapes`: (n, down/8, across/8, 64)

    def shared(self, *fields: str) -> list[int]:
        return [int(self.tiles[name][0]) for name in fields]

    @property
    def sides(self) -> list[int]:
        """The tiles' height and width in the image."""
        return self.shared("width", "height") if self.tiles["transposed"][0] else self.shared("height", "width")

    @property
    def block_shapes(self) -> list[tuple[int, int]]:
        """Of the block and the row block, where there are any. `M(I,Jᶜ)` is stored transposed."""
        width, down, across, row_block = self.shared("width", "down", "across", "row_block")
        return [(down, across)] * (down > 0) + [(width - across, across)] * row_block

    def order(self) -> tuple[int, ...]:
        """Groups are stored in this order. Picked columns come before an even skeleton, and picked rows after it."""
        size, down, across, picked, transposed = self.shared("size", "down", "across", "picked", "transposed")
        return size, *self.sides, down, across, 2 * transposed if picked else 1, *self.shared("row_block", "thin")


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    head, chunks = _unpack(data, shape)
    planes = rebuild.empty_planes(shape)

    def reconstruct(chunk: Chunk) -> None:
        for group in _read_groups(chunk):
            view, index = windows_on(planes[:, *chunk.window], group.tiles)
            base = _base_layers(group, head.steps.base)
            view[index] = _upper_layers(group) * head.steps.level + base if group.levels else base

    runtime.map("rebuilding", reconstruct, chunks)
    return rebuild.deblocked(planes, head, chunks, np.empty(shape, dtype), runtime)


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    return rebuild.contents_of([group.tiles for chunk in _unpack(data, shape)[1] for group in _read_groups(chunk)])


def skeletons(data: Buffer, shape: tuple[int, ...]) -> Iterator[rebuild.TileSkeleton]:
    for chunk in _unpack(data, shape)[1]:
        for group in _read_groups(chunk):
            yield from rebuild.skeletons_of(group.tiles, chunk.window)


def _unpack(data: Buffer, shape: tuple[int, ...]) -> tuple[Head, list[Chunk]]:
    reader, channels = Reader(data, "the mosaic"), shape[2]
    base, level = read_steps(reader, STEPS)
    colours = Colours(np.full(channels, MIDDLE, np.uint8), read_table(reader, np.int8, channels, channels))
    return Head(Steps(base, level, False), THRESHOLD * level, colours, jpeg=True), read_chunks(reader, shape)


def _read_groups(chunk: Chunk) -> list[Group]:
    reader, shape = Reader(chunk.data, "a chunk"), (len(chunk.weights), *extent(chunk.window))
    numbers = integers.Decoder(reader.field(), 4 * shape[0] * shape[1] * shape[2])
    groups = sorted(_read_tiles(numbers, shape), key=Group.order)
    for group in groups:
        height, width, rank, picked, row_block = group.shared("height", "width", "across", "picked", "row_block")
        if row_block:
            group.tiles["rows"][:, :rank] = _read_picks(numbers, len(group.tiles), height, rank)
        if picked:
            group.tiles["cols"][:, :rank] = _read_picks(numbers, len(group.tiles), width, rank)
    for group in groups:
        count, thin = len(group.tiles), int(group.tiles["thin"][0])
        for side in group.sides if thin else ():
            changes = numbers.signed("the thin vectors", count * thin * side, LARGEST_VALUE)
            group.vectors.append(changes.reshape(count, thin, side).cumsum(axis=2, dtype=np.float64))
    numbers.finish()
    shapes = [
        (len(each.tiles), -(-down // 8), -(-across // 8)) for each in groups for down, across in each.block_shapes
    ]
    stacks = iter(atlas.decode(reader.rest(), shapes))
    for group in groups:
        group.levels.extend(next(stacks) for _ in group.block_shapes)
    return groups


def _read_tiles(numbers: integers.Decoder, shape: tuple[int, ...]) -> Iterator[Group]:
    """The large tiles, and then the small ones within those that are split."""
    split = None
    for size in (TILE, SMALL_TILE):
        tiles = uniform_tiles(shape, size)
        tiles = tiles if split is None else tiles[split[parents(tiles, shape)]]
        codes = numbers.take("the tile codes", len(tiles), LAST_CODE)
        split = codes == SPLIT
        tiles = tiles[~split]
        tiles["thin"] = numbers.take("the thin ranks", len(tiles), LARGEST_THIN)
        means = np.cumsum(numbers.signed("the tile means", len(tiles), LARGEST_VALUE))
        _set_shapes(tiles, codes[~split])
        for members in alike(tiles, "height", "width", "down", "across", "picked", "transposed", "row_block", "thin"):
            yield Group(tiles[members], means[members])
    if split is not None and split.any():
        raise DamagedError("a tile of the smallest size is split")


def _set_shapes(tiles: Table, codes: Integers) -> None:
    picked, (rank, flags) = codes >= FIRST_CROSS, np.divmod(codes - FIRST_CROSS, 4)
    turned = picked & (flags & TRANSPOSED > 0)
    tiles["picked"], tiles["transposed"], tiles["row_block"] = picked, turned, picked & (flags & HAS_ROW_BLOCK > 0)
    height, width = tiles["height"], tiles["width"]
    height[turned], width[turned] = width[turned], height[turned]
    tiles["down"] = down = np.where(picked, height, 8 * (codes // 9))
    tiles["across"] = across = np.where(picked, rank + 1, 8 * (codes % 9))
    fits = (down <= height) & (across <= width) & ((down > 0) == (across > 0))
    if (impossible := ~fits | (picked & (across >= np.minimum(height, width)))).any():
        raise DamagedError(f"tile code {codes[impossible][0]} gives a rank that its tile's sides do not allow")


def _read_picks(numbers: integers.Decoder, count: int, side: int, rank: int) -> Integers:
    changes = numbers.take("the skeleton bytes", count * side // 8, 255).astype(np.uint8)
    members = np.unpackbits(changes).reshape(count, side) ^ membership(even_picks(side, rank)[None], side)
    if (members.sum(axis=1) != rank).any():
        raise DamagedError(f"a skeleton of rank {rank} has another number of indices")
    return np.nonzero(members)[1].reshape(count, rank)


def _base_layers(group: Group, step: float) -> Floats:
    """The mean and the thin cross, on which the block is laid. Broadcasts to the tiles' shape."""
    result = (group.means * (step / MEAN_DIVISOR))[:, None, None]
    if group.vectors:
        columns, rows = group.vectors
        result = result + (unit(columns) * step).mT @ rows
    return (result.mT if group.tiles["transposed"][0] else result).astype(np.float32)


def _upper_layers(group: Group) -> Floats:
    """The tiles as their blocks give them, in level steps. A cross is `C·F + C·A_IJ⁺·D`."""
    height, width, down, across, picked = group.shared("height", "width", "down", "across", "picked")
    stacks = zip(group.levels, group.block_shapes, strict=True)
    block, *row_blocks = (dct.inverse(levels)[:, : shape[0], : shape[1]] for levels, shape in stacks)
    if not picked:
        if across < width:
            block = (block.reshape(-1, across) @ _even_basis(width, across)).reshape(-1, down, width)
        return _even_basis(height, down).T @ block if down < height else block
    column_block, cols = block / gain(width, across), group.tiles["cols"][:, :across]
    result = column_block @ predictor(cols, width, COVARIANCE)
    if row_blocks:
        result += row_block_term(column_block, row_blocks[0], group.tiles["rows"][:, :across], cols)
    return result


@cache
def _even_basis(side: int, rank: int) -> Floats:
    """The orthonormal rows nearest to `F`, for columns at the exact middles of `rank` equal parts.

    Projecting on them is the least-squares refit, and does not amplify quantisation noise.
    """
    middles = (np.arange(rank) + 0.5) * side / rank - 0.5
    among, across = (matern(middles, points, MEAN_VARIANCE) for points in (middles, np.arange(side)))
    left, _, right = np.linalg.svd(np.linalg.solve(among, across), full_matrices=False)
    return np.asarray(left @ right, np.float32)
