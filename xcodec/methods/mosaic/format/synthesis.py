# Frozen: released files depend on what this module computes.
"""From a chunk's side information and levels to its planes."""

from collections.abc import Iterator

import numpy as np

from xcodec import kernel
from xcodec.coding import dct
from xcodec.methods.mosaic.format import crosses, prior
from xcodec.methods.mosaic.format.tiles import (
    MEAN_DIVISOR,
    SideInfo,
    Steps,
    Table,
    Window,
    alike,
    blocks_of,
    dct_block_counts,
    windows_on,
)
from xcodec.model.arrays import Array, Floats, Integers
from xcodec.runtime.immutable import immutable

_reconstruct = kernel.bind("reconstruct_tiles", "float32 int int uint8 int int16 float float64 float32")


@immutable
class Crosses:
    """Tiles of one shape and rank that have row blocks, and the records of those row blocks."""

    tiles: Table
    row_blocks: Table

    @property
    def picks(self) -> tuple[Integers, Integers]:
        rank = self.tiles["across"][0]
        return self.tiles["rows"][:, :rank], self.tiles["cols"][:, :rank]

    def column_block(self, levels: Integers) -> Floats:
        return decoded(self.tiles, levels) / crosses.gain(self.tiles["width"][0], self.tiles["across"][0])


def reconstruct(planes: Floats, window: Window, info: SideInfo, levels: Integers, steps: Steps) -> None:
    blocks, chunk = blocks_of(info.tiles, steps), planes[:, *window]
    _, height, width = planes.shape
    corner = planes.reshape(-1)[window[0].start * width + window[1].start :]
    tables = prior.COVARIANCE, prior.even_bases(info.tiles)
    _reconstruct(corner, height * width, width, blocks.view(np.uint8), len(info.tiles), levels, steps.level, *tables)
    for group in with_row_blocks(blocks):
        view, index = windows_on(chunk, group.tiles)
        difference = decoded(group.row_blocks, levels)
        view[index] += steps.level * crosses.row_block_term(group.column_block(levels), difference, *group.picks)
    add_base_layers(chunk, info, steps.base)


def add_base_layers(chunk: Floats, info: SideInfo, step: float) -> None:
    """Add each tile's base layer, which is its mean and its thin cross."""
    tiles = info.tiles
    firsts = np.cumsum(tiles["thin"]) - tiles["thin"]
    for members in alike(
        tiles, "height", "width", "transposed", "thin", among=(tiles["mean"] != 0) | (tiles["thin"] > 0)
    ):
        group = tiles[members]
        terms = info.vectors[firsts[members, None] + np.arange(group["thin"][0])].astype(np.float64)
        columns, rows = terms[:, :, 0, : group["height"][0]], terms[:, :, 1, : group["width"][0]]
        view, index = windows_on(chunk, group)
        view[index] += step * (unit(columns).mT @ rows + group["mean"][:, None, None] / MEAN_DIVISOR)


def unit(vectors: Floats) -> Floats:
    """Scaled to length 1 along the last axis. Zero stays zero."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-6))


def with_row_blocks(blocks: Table) -> Iterator[Crosses]:
    tiles, row_blocks = blocks[(blocks["row_block"] > 0) & (blocks["size"] > 0)], blocks[blocks["size"] == 0]
    for members in alike(tiles, "height", "width", "transposed", "across"):
        yield Crosses(tiles[members], row_blocks[members])


def dct_block_numbers(blocks: Table) -> Integers:
    """For blocks of one shape: their DCT blocks' rows in the levels, shaped (n, DCT blocks down, across)."""
    numbers = blocks["first"][:, None] + np.arange(dct_block_counts(blocks[:1])[0])
    return np.asarray(numbers.reshape(len(blocks), -(-blocks["down"][0] // 8), -1))


def decoded(blocks: Table, levels: Array) -> Floats:
    """The samples of blocks of one shape, in level steps, without the padding to whole DCT blocks."""
    samples = dct.inverse(levels[dct_block_numbers(blocks)][..., dct.ZIGZAG])
    return samples[:, : blocks["down"][0], : blocks["across"][0]]
