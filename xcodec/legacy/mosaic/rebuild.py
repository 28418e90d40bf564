# Frozen: released files depend on what this module computes.
"""From a mosaic to samples."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from xcodec.container.fields import Buffer
from xcodec.legacy.mosaic import payload, synthesis
from xcodec.legacy.mosaic.tiles import Kind, paste
from xcodec.methods.contents import Contents
from xcodec.methods.mosaic.format.deblocking import Colours, Filter
from xcodec.methods.mosaic.format.rebuild import empty_planes
from xcodec.methods.mosaic.format.skeleton import TileSkeleton
from xcodec.model.arrays import Array, even_picks
from xcodec.runtime import Runtime

# The origin of the colours, and the filter's threshold in steps.
MIDDLE, THRESHOLD = 128, 0.56


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    mosaic = payload.unpack(data, shape, runtime)
    planes, samples = empty_planes(shape), np.empty(shape, dtype)

    def paint_panel(number: int) -> None:
        for group in mosaic.groups[number]:
            paste(planes[:, *mosaic.windows[number]], group.places, synthesis.tiles(group, mosaic.steps))

    def finish_panel(number: int) -> None:
        smoother.finish(samples, mosaic.windows[number], mosaic.weights[number], colours)

    runtime.map("rebuilding", paint_panel, range(len(mosaic.windows)))
    smoother = Filter(planes, THRESHOLD * mosaic.steps.sheet, runtime)
    colours = Colours(np.full(len(planes), MIDDLE, np.uint8), mosaic.basis)
    runtime.map("smoothing", finish_panel, range(len(mosaic.windows)))
    return samples


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    stored = payload.unpack(data, shape, Runtime())
    areas, ranks = np.zeros((2, len(stored.basis)))
    entries, census = 0, Counter[str]()
    for group in (group for groups in stored.groups for group in groups):
        kind, counts = group.kind, np.bincount(group.places[:, 0], minlength=len(areas))
        areas += counts * kind.height * kind.width
        ranks += counts * kind.height * kind.width * kind.rank
        row_block = kind.row_block_shape[0] * kind.row_block_shape[1]
        entries += len(group.places) * (kind.down * kind.across + row_block + kind.thin * (kind.height + kind.width))
        census[_tile_class(kind)] += len(group.places)
    return Contents((ranks / areas).tolist(), entries / float(areas.sum()), dict(census.most_common()))


def _tile_class(kind: Kind) -> str:
    if kind.thin:
        return "thin"
    if kind.skeleton != "even":
        return "cross_with_row_block" if kind.row_block else "cross"
    return "full_rank" if kind.full else "even" if kind.down else "flat"


def skeletons(data: Buffer, shape: tuple[int, ...]) -> Iterator[TileSkeleton]:
    """Of the first plane's tiles."""
    stored = payload.unpack(data, shape, Runtime())
    for window, groups in zip(stored.windows, stored.groups, strict=True):
        for group in groups:
            kind = group.kind
            for member in np.flatnonzero(group.places[:, 0] == 0).tolist():
                top, left = (group.places[member, 1:] + (window[0].start, window[1].start)).tolist()
                rows = (
                    even_picks(kind.sides[0], kind.down % kind.sides[0]) if group.rows is None else group.rows[member]
                )
                cols = even_picks(kind.width, kind.across % kind.width) if group.cols is None else group.cols[member]
                rows, cols = (cols, rows) if kind.skeleton == "rows" else (rows, cols)
                yield TileSkeleton(top, left, kind.height, kind.width, kind.rank, rows, cols)
