# Frozen: released files depend on what this module computes.
"""From a panel's plan and levels to its planes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xcodec import kernel
from xcodec.coding import dct
from xcodec.methods.mosaic.format import crosses, prior
from xcodec.methods.mosaic.format.tiles import (
    MEAN_DIVISOR,
    Plan,
    Steps,
    Table,
    Window,
    alike,
    blocks_of,
    squares_of,
    windows_on,
)
from xcodec.model.arrays import Array, Floats, Integers

_paint = kernel.bind("reconstruct_tiles", "float32 int int uint8 int int16 float float64 float32")


@dataclass(frozen=True)
class Crosses:
    """Tiles of one shape and rank that have row blocks, with the records of those."""

    tiles: Table
    row_blocks: Table

    @property
    def picks(self) -> tuple[Integers, Integers]:
        rank = self.tiles["across"][0]
        return self.tiles["rows"][:, :rank], self.tiles["cols"][:, :rank]

    def column_block(self, levels: Integers) -> Floats:
        return decoded(self.tiles, levels) / crosses.gain(self.tiles["width"][0], self.tiles["across"][0])


def paint(planes: Floats, window: Window, plan: Plan, levels: Integers, steps: Steps) -> None:
    blocks, panel = blocks_of(plan.tiles, steps), planes[:, *window]
    _, height, width = planes.shape
    corner = planes.reshape(-1)[window[0].start * width + window[1].start :]
    tables = prior.COVARIANCE, prior.even_bases(plan.tiles)
    _paint(corner, height * width, width, blocks.view(np.uint8), len(plan.tiles), levels, steps.level, *tables)
    for group in with_row_blocks(blocks):
        view, index = windows_on(panel, group.tiles)
        difference = decoded(group.row_blocks, levels)
        view[index] += steps.level * crosses.correction(group.column_block(levels), difference, *group.picks)
    add_underlays(panel, plan, steps.base)


def add_underlays(panel: Floats, plan: Plan, step: float) -> None:
    """Each tile's mean and thin cross."""
    tiles = plan.tiles
    firsts = np.cumsum(tiles["thin"]) - tiles["thin"]
    for members in alike(
        tiles, "height", "width", "transposed", "thin", among=(tiles["mean"] != 0) | (tiles["thin"] > 0)
    ):
        group = tiles[members]
        terms = plan.vectors[firsts[members, None] + np.arange(group["thin"][0])].astype(np.float64)
        columns, rows = terms[:, :, 0, : group["height"][0]], terms[:, :, 1, : group["width"][0]]
        view, index = windows_on(panel, group)
        view[index] += step * (unit(columns).mT @ rows + group["mean"][:, None, None] / MEAN_DIVISOR)


def unit(vectors: Floats) -> Floats:
    """Scaled to length 1 along the last axis. Zero stays zero."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-6))


def with_row_blocks(blocks: Table) -> Iterator[Crosses]:
    tiles, row_blocks = blocks[(blocks["row_block"] > 0) & (blocks["size"] > 0)], blocks[blocks["size"] == 0]
    for members in alike(tiles, "height", "width", "transposed", "across"):
        yield Crosses(tiles[members], row_blocks[members])


def square_numbers(blocks: Table) -> Integers:
    """For blocks of one shape: where their squares lie among the levels, shaped (n, squares down, squares across)."""
    numbers = blocks["first"][:, None] + np.arange(squares_of(blocks[:1])[0])
    return np.asarray(numbers.reshape(len(blocks), -(-blocks["down"][0] // 8), -1))


def decoded(blocks: Table, levels: Array) -> Floats:
    """Blocks of one shape, in level steps, without what was added to fill their last squares."""
    return dct.inverse(levels[square_numbers(blocks)][..., dct.ZIGZAG])[:, : blocks["down"][0], : blocks["across"][0]]
