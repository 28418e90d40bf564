# Frozen: released files depend on what this module computes.
"""From a mosaic to samples, and to a description."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.container.fields import Buffer
from xcodec.methods.contents import Contents
from xcodec.methods.mosaic.format import payload, side_info, synthesis
from xcodec.methods.mosaic.format.deblocking import REACH, Filter
from xcodec.methods.mosaic.format.payload import Chunk, Head
from xcodec.methods.mosaic.format.tiles import CHUNK, Table, Window, extent, padded
from xcodec.model.arrays import Array, Floats, Integers, even_picks
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# The public name of each of `side_info.forms`, and last that of a tile with a thin cross.
FORM_NAMES = ("flat", "even", "full_rank", "cross", "cross", "cross_with_row_block", "cross_with_row_block", "thin")


@immutable
class TileSkeleton:
    """`rows` and `cols` are the stored lines, counted from the corner. A direction that is stored whole has none."""

    top: int
    left: int
    height: int
    width: int
    rank: int
    rows: Integers
    cols: Integers


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    return _decode(*payload.unpack(data, shape), shape, dtype, runtime)


def decode_around(data: Buffer, shape: tuple[int, ...], wanted: Window, runtime: Runtime) -> tuple[Window, Array]:
    """A window that contains the one `wanted`, and the same uint8 samples there as `decode` gives.

    Only the chunks near `wanted` are decoded, as an image of their own. Its border is deblocked without the neighbours
    that it has in the whole image, so it is cut off.
    """
    head, chunks = payload.unpack(data, shape)
    (rows, good_rows), (cols, good_cols) = map(_covering, wanted, shape)
    near = [
        replace(chunk, window=(_from(rows.start, chunk.window[0]), _from(cols.start, chunk.window[1])))
        for chunk in chunks
        if rows.start <= chunk.window[0].start < rows.stop and cols.start <= chunk.window[1].start < cols.stop
    ]
    samples = _decode(head, near, (*extent((rows, cols)), shape[2]), np.dtype(np.uint8), runtime)
    return (good_rows, good_cols), samples[_from(rows.start, good_rows), _from(cols.start, good_cols)]


def _covering(wanted: slice, side: int) -> tuple[slice, slice]:
    """Along one axis: the chunks within the filter's reach of `wanted`, and their part that no others can reach."""
    start = max(0, wanted.start - REACH) // CHUNK * CHUNK
    stop = min(side, -(-(wanted.stop + REACH) // CHUNK) * CHUNK)
    return slice(start, stop), slice(start + REACH * (start > 0), stop - REACH * (stop < side))


def _from(origin: int, span: slice) -> slice:
    return slice(span.start - origin, span.stop - origin)


def _decode(head: Head, chunks: list[Chunk], shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    planes = empty_planes(shape)

    def reconstruct(chunk: Chunk) -> None:
        synthesis.reconstruct(planes, chunk.window, *chunk.unpack(head), head.steps)

    runtime.map("rebuilding", reconstruct, chunks)
    return deblocked(planes, head, chunks, np.empty(shape, dtype), runtime)


def deblocked(planes: Floats, head: Head, chunks: list[Chunk], samples: Array, runtime: Runtime) -> Array:
    """Fills in `samples` from the reconstructed planes."""
    deblock = Filter(planes, head.threshold, runtime, thorough=head.steps.trellis_coded)
    runtime.map("deblocking", lambda chunk: deblock.finish(samples, chunk.window, chunk.weights, head.colours), chunks)
    return samples


def empty_planes(shape: tuple[int, ...]) -> Floats:
    return np.empty((shape[2], padded(shape[0]), padded(shape[1])), np.float32)


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    return contents_of([chunk.read_side_info()[0].tiles for chunk in payload.unpack(data, shape)[1]])


def contents_of(tables: list[Table]) -> Contents:
    tiles = np.concatenate(tables)
    height, width, down, across, thin = (tiles[name] for name in ("height", "width", "down", "across", "thin"))
    areas = np.bincount(tiles["plane"], height * width)
    ranks = np.bincount(tiles["plane"], height * width * _ranks(tiles)) / areas
    entries = down * across + tiles["row_block"] * across * (width - across) + thin * (height + width)
    census = Counter(FORM_NAMES[form] for form in np.where(thin, -1, side_info.forms(tiles)).tolist())
    return Contents(ranks.tolist(), float(entries.sum() / areas.sum()), dict(census.most_common()))


def skeletons(data: Buffer, shape: tuple[int, ...]) -> Iterator[TileSkeleton]:
    for chunk in payload.unpack(data, shape)[1]:
        yield from skeletons_of(chunk.read_side_info()[0].tiles, chunk.window)


def skeletons_of(tiles: Table, window: Window) -> Iterator[TileSkeleton]:
    """The skeletons of those of a chunk's tiles that are in the first plane."""
    tiles = tiles[tiles["plane"] == 0]
    for tile, rank in zip(tiles, _ranks(tiles), strict=True):
        height, width, across = int(tile["height"]), int(tile["width"]), int(tile["across"])
        if tile["picked"]:
            rows, cols = tile["rows"][: across * tile["row_block"]], tile["cols"][:across]
        else:
            rows, cols = even_picks(height, tile["down"] % height), even_picks(width, across % width)
        if tile["transposed"]:
            height, width, rows, cols = width, height, cols, rows
        top, left = window[0].start + int(tile["top"]), window[1].start + int(tile["left"])
        yield TileSkeleton(top, left, height, width, int(rank), rows, cols)


def _ranks(tiles: Array) -> Array:
    stored = np.minimum(tiles["down"], tiles["across"]) + tiles["thin"]
    return np.asarray(np.minimum(stored, np.minimum(tiles["height"], tiles["width"])))
