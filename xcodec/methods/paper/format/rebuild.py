# Frozen: released files depend on what this module computes.
"""Each channel's cross from its bytes, and the paper's formula."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from xcodec.coding import jpeg, lossless
from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.methods.contents import Contents
from xcodec.model.arrays import BLOCK_SAMPLES, Array, Floats, Integers, spans
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

JPEG, EXACT = range(2)


@immutable
class StoredCross:
    """`rows` is `I` and `cols` is `J`, both ascending. The blocks are `M(:,J)` and `M(I,Jᶜ)`."""

    rows: Integers
    cols: Integers
    column_block: Array
    row_block: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.column_block), len(self.cols) + self.row_block.shape[1]

    def to_array(self) -> Floats:
        """`M(:,J) A_IJ⁻¹ M(I,:)`, clipped but not rounded. Raises `LinAlgError` if `A_IJ` is singular."""
        result = np.empty(self.shape)
        for place, values in self.regions():
            result[place] = values
        return result

    def regions(self) -> Iterator[tuple[tuple[slice, slice], Floats]]:
        """The same, a region at a time to save memory, each with its place.

        The formula returns the stored rows and columns as they are, so only the rest is solved for.
        """
        height, width = self.shape
        for across in spans(width, BLOCK_SAMPLES):
            picked_cols, cols, other_cols = _split(self.cols, across)
            row_block = self.row_block[:, across.start - picked_cols.start : across.stop - picked_cols.stop]
            weights: Array = row_block
            if len(self.rows) < height and len(other_cols):
                weights = np.linalg.solve(self.column_block[self.rows].astype(np.float64), row_block)
            for down in spans(height, BLOCK_SAMPLES // (across.stop - across.start)):
                picked_rows, rows, other_rows = _split(self.rows, down)
                column_block = self.column_block[down]
                values = np.empty((len(column_block), across.stop - across.start))
                values[:, cols] = column_block[:, picked_cols]
                values[np.ix_(rows, other_cols)] = row_block[picked_rows]
                values[np.ix_(other_rows, other_cols)] = column_block[other_rows] @ weights
                yield (down, across), values.clip(0, 255, out=values)


def _split(picks: Integers, span: slice) -> tuple[slice, Integers, Integers]:
    """Which of the picks lie in the span, where in it they are, and its other places."""
    inside = slice(*np.searchsorted(picks, (span.start, span.stop)))
    places = picks[inside] - span.start
    return inside, places, np.delete(np.arange(span.stop - span.start), places)


def unpack(data: Buffer, shape: tuple[int, ...]) -> list[StoredCross]:
    reader = Reader(data, "the crosses")
    crosses = [_read(reader, shape[0], shape[1]) for _ in range(shape[2])]
    reader.finish()
    return crosses


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    """Samples shaped (height, width, channels): uint8, or the float32 from which those are rounded."""
    crosses = unpack(data, shape)
    samples = np.empty(shape, dtype)
    for channel, cross in enumerate(crosses):
        try:
            for place, values in cross.regions():
                samples[:, :, channel][place] = np.rint(values, out=values) if dtype == np.uint8 else values
        except np.linalg.LinAlgError as error:
            raise DamagedError("the submatrix A_IJ of a cross is singular") from error
    return samples


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    ranks = [len(cross.rows) for cross in unpack(data, shape)]
    return Contents(list(ranks), sum(rank * (shape[0] + shape[1] - rank) for rank in ranks) / math.prod(shape))


def _read(reader: Reader, height: int, width: int) -> StoredCross:
    form, rank = reader.varint("the form of the blocks", EXACT), reader.varint("the rank", min(height, width))

    def picks(side: int) -> Integers:
        found = np.flatnonzero(np.unpackbits(np.frombuffer(reader.take(-(-side // 8)), np.uint8), count=side))
        if len(found) != rank:
            raise DamagedError(f"a cross of rank {rank} has {len(found)} indices")
        return found

    def block(*shape: int) -> Array:
        if 0 in shape:
            return np.zeros(shape, np.uint8)
        stream = reader.field()
        return (
            lossless.decode(stream, shape, np.dtype(np.uint8))
            if form == EXACT
            else jpeg.decode(stream, (shape[0], shape[1]))
        )

    return StoredCross(picks(height), picks(width), block(height, rank), block(rank, width - rank))
