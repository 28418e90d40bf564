# Frozen: released files depend on what this module computes.
"""From a mosaic to samples."""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xcodec.container.fields import Buffer, Reader
from xcodec.legacy.mosaic import synthesis
from xcodec.legacy.mosaic.chunk import read_groups
from xcodec.legacy.mosaic.tiles import Kind
from xcodec.methods.contents import Contents
from xcodec.methods.mosaic.format.deblocking import Colours
from xcodec.methods.mosaic.format.payload import Chunk, Head, read_chunks, read_steps, read_table
from xcodec.methods.mosaic.format.rebuild import deblocked, empty_planes
from xcodec.methods.mosaic.format.skeleton import TileSkeleton
from xcodec.methods.mosaic.format.tiles import Steps
from xcodec.model.arrays import Array, even_picks
from xcodec.runtime import Runtime

# The base step and the level step.
STEPS = struct.Struct("<ff")
# The origin of the colours, and the deblocking threshold in level steps.
MIDDLE, THRESHOLD = 128, 0.56


def unpack(data: Buffer, shape: tuple[int, ...]) -> tuple[Head, list[Chunk]]:
    reader, channels = Reader(data, "the mosaic"), shape[2]
    base, level = read_steps(reader, STEPS)
    colours = Colours(np.full(channels, MIDDLE, np.uint8), read_table(reader, np.int8, channels, channels))
    return Head(Steps(base, level, False), THRESHOLD * level, colours, jpeg=True), read_chunks(reader, shape)


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    head, chunks = unpack(data, shape)
    planes = empty_planes(shape)

    def reconstruct(chunk: Chunk) -> None:
        for group in read_groups(chunk):
            tiles = synthesis.tiles(group, head.steps)
            view = sliding_window_view(planes[:, *chunk.window], tiles.shape[1:], (1, 2), writeable=True)
            view[tuple(group.places.T)] = tiles

    runtime.map("rebuilding", reconstruct, chunks)
    return deblocked(planes, head, chunks, np.empty(shape, dtype), runtime)


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    areas, ranks = np.zeros((2, shape[2]))
    entries, census = 0, Counter[str]()
    for group in (group for chunk in unpack(data, shape)[1] for group in read_groups(chunk)):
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
    """The skeletons of the first plane's tiles."""
    for chunk in unpack(data, shape)[1]:
        for group in read_groups(chunk):
            kind = group.kind
            for member in np.flatnonzero(group.places[:, 0] == 0).tolist():
                top, left = (group.places[member, 1:] + [span.start for span in chunk.window]).tolist()
                rows = (
                    even_picks(kind.sides[0], kind.down % kind.sides[0]) if group.rows is None else group.rows[member]
                )
                cols = even_picks(kind.width, kind.across % kind.width) if group.cols is None else group.cols[member]
                rows, cols = (cols, rows) if kind.skeleton == "rows" else (rows, cols)
                yield TileSkeleton(top, left, kind.height, kind.width, kind.rank, rows, cols)
