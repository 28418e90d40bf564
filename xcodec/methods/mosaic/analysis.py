"""From tiles to the quantised blocks of a chosen kind: the inverse of `synthesis`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcodec.arrays import Floats, Integers
from xcodec.blocks import dct
from xcodec.methods.mosaic import prior, rate, synthesis
from xcodec.methods.mosaic.synthesis import each, gain
from xcodec.methods.mosaic.tiles import Group, Kind, Steps, cut

# Holds back the row block in directions that the inverse of A_IJ all but ignores.
ROW_BLOCK_DAMPING = 0.05


def even_block(tiles: Floats, kind: Kind) -> Floats:
    """The least-squares refit of the tiles on an even skeleton."""
    if kind.across < kind.width:
        narrow = tiles.reshape(-1, kind.width) @ prior.even_basis(kind.width, kind.across).T
        tiles = narrow.reshape(-1, kind.height, kind.across)
    return prior.even_basis(kind.height, kind.down) @ tiles if kind.down < kind.height else tiles


def refitted_columns(tiles: Floats, predictor: Floats) -> Floats:
    """`M·F⁺`: the column block from which `F` predicts the tiles best."""
    return np.asarray(tiles @ (np.linalg.inv(predictor @ predictor.mT) @ predictor).mT)


def plain_columns(tiles: Floats, cols: Integers) -> Floats:
    """`M(:,J)`. A tile with a row block stores this, as the row block leaves `J` uncorrected."""
    return tiles.mT[each(cols), cols].mT


def row_difference(tiles: Floats, column_block: Floats, rows: Integers, cols: Integers) -> Floats:
    """`M(I,Jᶜ)` less its prediction, refitted against the decoded column block. Scaled and transposed."""
    _, height, width = tiles.shape
    rank = cols.shape[1]
    missed = plain_columns(tiles - column_block @ prior.predictor(cols, width), synthesis.complement(cols, width))
    weights = synthesis.interpolator(column_block, rows).astype(np.float64)
    normal = weights.mT @ weights + ROW_BLOCK_DAMPING * np.eye(rank)
    return np.asarray(np.linalg.solve(normal, weights.mT @ missed).mT * gain(height, rank), np.float32)


def quantise(groups: Sequence[Group], planes: Floats, steps: Steps) -> list[Group]:
    """The planned groups of a panel, with their levels filled in."""
    result = list(groups)
    tiles = {number: _above_underlay(group, planes, steps) for number, group in enumerate(groups) if group.kind.down}
    columns = [dct.forward(_block(groups[number], tiles[number])) for number in tiles]
    for number, levels in zip(tiles, rate.trellis_all(columns), strict=True):
        result[number] = replace(groups[number], levels=levels)
    for number, group in enumerate(result):
        if group.rows is not None and group.cols is not None and group.levels is not None:
            kind = group.kind
            decoded = synthesis.decoded(group.levels, kind.down, kind.across) / gain(kind.sides[1], kind.across)
            difference = row_difference(tiles[number], decoded, group.rows, group.cols)
            result[number] = replace(group, row_levels=rate.trellis_all([dct.forward(difference)])[0])
    return result


def _above_underlay(group: Group, planes: Floats, steps: Steps) -> Floats:
    tiles = cut(planes, group.places, group.kind.height, group.kind.width)
    tiles -= synthesis.underlay(group, steps.base)
    tiles *= 1 / steps.sheet
    return group.kind.orient(tiles)


def _block(group: Group, tiles: Floats) -> Floats:
    kind, width = group.kind, tiles.shape[2]
    if group.cols is None:
        return even_block(tiles, kind)
    if kind.row_block:
        return plain_columns(tiles, group.cols) * gain(width, kind.across)
    return refitted_columns(tiles, prior.predictor(group.cols, width)) * gain(width, kind.across)
