# Frozen: released files depend on what this module computes.
"""How an image is cut into chunks and tiles, and what is stored for a tile."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xcodec.model.arrays import Array, Floats, Integers, Mask, spans
from xcodec.runtime.immutable import immutable

# A tile of the first size may be split into tiles of the second.
TILE, SMALL_TILE = 64, 32
# The side of a chunk, which is coded on its own. Larger ones save headers; smaller ones save memory, and balance
# threads better.
CHUNK = 1024
# Means are multiples of the base step over this.
MEAN_DIVISOR = 32
# The steps that a decoder accepts. Both are exact in float16.
FINEST_STEP, COARSEST_STEP = 0.125, 16384.0
LARGEST_LEVEL = (1 << 15) - 1
# The kernel's reference samples are fixed-point numbers with this unit. The limit keeps their sums within 32 bits.
FIXED_ONE, LARGEST_OFFSET = 256, 1 << 21

# A table of tiles is an array of these, which the kernel reads as its `Tile`.
TILE_FIELDS = np.dtype(
    [
        (name, np.int32)
        for name in (
            *("plane", "top", "left", "size"),  # Within the chunk. A size of 0 marks a row block, which has no place.
            *("height", "width"),  # As the skeleton sees the tile: swapped, if it is `transposed`.
            *("down", "across"),  # The block's shape: the tile's at full rank, and 0 by 0 if there is no block.
            "transposed",
            "picked",  # The block is the `across` columns in `cols`. Otherwise its lines are evenly spaced.
            "row_block",  # The `across` rows in `rows` are stored too.
            *("thin", "mean"),  # The base layer: its number of rank-1 terms, and its constant.
            *("first", "gain", "offset"),  # See `blocks_of`.
        )
    ]
    + [("cols", np.uint8, TILE), ("rows", np.uint8, TILE)]
)

Window = tuple[slice, slice]
Table = Array


@immutable
class SideInfo:
    """A chunk's tiles in coding order, and the terms of their thin crosses in the same order."""

    tiles: Table
    vectors: Integers  # (terms, 2, TILE): a column and a row, each filled up with zeros


@immutable
class Steps:
    """Quantiser steps, each a float16: `base` for the base layer, and `level` for the blocks."""

    base: float
    level: float
    trellis_coded: bool


def padded(side: int) -> int:
    return -(-side // 8) * 8


def chunk_windows(height: int, width: int) -> Iterator[Window]:
    """Windows on the padded image, in reading order."""
    return ((rows, cols) for rows in spans(padded(height), CHUNK) for cols in spans(padded(width), CHUNK))


def extent(window: Window) -> tuple[int, int]:
    return window[0].stop - window[0].start, window[1].stop - window[1].start


def uniform_tiles(shape: tuple[int, ...], size: int) -> Table:
    """Tiles of one size, with no blocks, over a chunk shaped (planes, height, width). Edge tiles are cut short."""
    plane, top, left = np.mgrid[: shape[0], : shape[1] : size, : shape[2] : size].reshape(3, -1)
    tiles = np.zeros(len(plane), TILE_FIELDS)
    tiles["plane"], tiles["top"], tiles["left"], tiles["size"] = plane, top, left, size
    tiles["height"], tiles["width"] = np.minimum(size, shape[1] - top), np.minimum(size, shape[2] - left)
    return tiles


def parents(tiles: Table, shape: tuple[int, ...]) -> Integers:
    """The place in `uniform_tiles(shape, TILE)` of the tile that each of these lies in."""
    down, across = -(-shape[1] // TILE), -(-shape[2] // TILE)
    return np.asarray((tiles["plane"] * down + tiles["top"] // TILE) * across + tiles["left"] // TILE)


def coding_order(large: Table, small: Table, split: Mask, shape: tuple[int, ...]) -> Integers:
    """Indices into `large` and `small` joined: each large tile in turn, or its small ones if it is split."""
    owners = np.concatenate([np.arange(len(large)), parents(small, shape)])
    kept = np.flatnonzero(np.concatenate([~split, split[owners[len(large) :]]]))
    return kept[np.argsort(owners[kept], kind="stable")]


def blocks_of(tiles: Table, steps: Steps) -> Table:
    """The records of all blocks that have levels: the tiles', then their row blocks, transposed.

    `first` counts the DCT blocks before each. `gain` is how much finer than a pixel a block's samples are quantised,
    and `offset` is the mean in level steps. Both are in units of 1 / FIXED_ONE.
    """
    rows = tiles[tiles["row_block"] > 0]
    rows["down"] = rows["height"] = rows["width"] - rows["across"]
    rows["size"] = rows["picked"] = rows["mean"] = 0
    rows["width"] = rows["across"]
    blocks = np.concatenate([tiles, rows])
    counts = dct_block_counts(blocks)
    blocks["first"] = np.cumsum(counts) - counts
    entries = blocks["down"] * blocks["across"]
    squared_gain = blocks["height"] * blocks["width"] * FIXED_ONE**2 // np.where(entries, entries, TILE**2)
    blocks["gain"] = np.sqrt(squared_gain).clip(FIXED_ONE)
    offset = blocks["mean"] * (FIXED_ONE / MEAN_DIVISOR) * steps.base / steps.level
    blocks["offset"] = np.rint(offset).clip(-LARGEST_OFFSET, LARGEST_OFFSET)
    return blocks


def dct_block_counts(blocks: Table) -> Integers:
    return np.asarray(((blocks["down"] + 7) // 8) * ((blocks["across"] + 7) // 8))


def alike(tiles: Table, *fields: str, among: Mask | None = None) -> Iterator[Integers]:
    """The indices of each set of tiles that agree in these fields, whose values are below 128."""
    members = np.arange(len(tiles)) if among is None else np.flatnonzero(among)
    keys = sum((tiles[field][members].astype(np.int64) << 7 * place for place, field in enumerate(fields)), 0 * members)
    return (members[keys == key] for key in sorted(set(keys.tolist())))


def windows_on(planes: Floats, tiles: Table) -> tuple[Floats, tuple[Integers, ...]]:
    """A view and an index that select tiles of one shape and orientation, transposed if they are."""
    turned = tiles["transposed"][0]
    view = sliding_window_view(
        planes.mT if turned else planes, (tiles["height"][0], tiles["width"][0]), (1, 2), writeable=True
    )
    return view, (tiles["plane"], tiles["left" if turned else "top"], tiles["top" if turned else "left"])
