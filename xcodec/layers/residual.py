# Frozen: released files depend on what this module computes.
"""The layer that enforces an error bound: what a prediction misses, quantised and stored exactly, chunk by chunk.

Every operation here is elementwise IEEE arithmetic, so the same prediction gives the same samples
on any machine. The prediction of a method that drifts is not the same everywhere, and `GUARD` covers it.
"""

import enum
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from xcodec.coding import exact, integers
from xcodec.coding.grid.coder import Grid
from xcodec.container.fields import Buffer, Reader, prefixed
from xcodec.container.grid import pack_grid, read_grid
from xcodec.errors import DamagedError
from xcodec.layers.rounding import Rounding
from xcodec.model.arrays import Array, Floats, Integers, Mask, cast, partition
from xcodec.model.chunks import ChunkGrid, Region, shape_of
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# A drifting prediction within this of a half is listed, and both sides round it down. All machines
# whose predictions differ by less then round alike. A wider guard lengthens the list.
GUARD = 1 / 512
NUMBER = struct.Struct("<d")
LEVELS = np.dtype(np.int32)
# The most samples that a table may list.
TABLE_ENTRIES = 4096
# Axes shorter than this go before the others, so that the coder's rows are long.
SHORT_AXIS = 32
# Samples corrected at a time, which stay in the cache.
CORRECTED_SAMPLES = 1 << 15


class Form(enum.IntEnum):
    """How a chunk's levels are stored."""

    ZEROS = 0
    GRID = 1
    EXACT = 2
    PREDICTIVE = 3


@immutable
class Residual:
    """With no layer under it, `table` has either the one sample that predicts all, or those that the levels name."""

    grid: ChunkGrid
    table: Array
    chunks: Sequence[Buffer]

    def pack(self) -> bytes:
        table = self.table.astype(self.table.dtype.newbyteorder("<")).tobytes()
        return b"".join([pack_grid(self.grid), prefixed(table), *map(prefixed, self.chunks)])

    @classmethod
    def read(cls, data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], *, layered: bool) -> "Residual":
        reader = Reader(data, "the residual")
        grid, listed = read_grid(reader, shape), reader.field()
        if len(listed) % dtype.itemsize or bool(listed) == layered or len(listed) > TABLE_ENTRIES * dtype.itemsize:
            raise DamagedError(f"the residual's table takes {len(listed)} bytes")
        table = np.frombuffer(listed, dtype.newbyteorder("<")).astype(dtype)
        if not np.isfinite(table).all():
            raise DamagedError("the residual's table is not finite")
        chunks = [reader.field_view() for _ in range(len(grid))]
        reader.finish()
        return cls(grid, table, chunks)

    def apply(self, prediction: Array | None, masked: Mask | None, runtime: Runtime) -> Array:
        """The samples. Those under `masked` are arbitrary. A prediction of the samples' type is overwritten."""
        dtype = self.table.dtype
        samples = (
            prediction
            if prediction is not None and prediction.dtype == dtype and not len(self.table)
            else np.empty(self.grid.shape, dtype)
        )

        def correct(chunk: tuple[Buffer, Region]) -> None:
            data, region = chunk
            parts = (None if each is None else each[region] for each in (prediction, masked))
            samples[region] = self._decode(data, shape_of(region), runtime.for_each_of(len(self.grid)), *parts)

        runtime.map("correcting", correct, zip(self.chunks, self.grid, strict=True))
        return samples

    def _decode(
        self, data: Buffer, shape: tuple[int, ...], runtime: Runtime, prediction: Array | None, masked: Mask | None
    ) -> Array:
        reader, dtype = Reader(data, "the residual"), self.table.dtype
        (step,), crc = NUMBER.unpack(reader.take(NUMBER.size)), reader.take(4)
        if not 0 < step < math.inf:
            raise DamagedError(f"the residual's step is {step}")
        if prediction is not None and prediction.dtype != dtype:
            listed = integers.Decoder(reader.field(), prediction.size + 1)
            prediction = settled(prediction, listed.positions("the guarded positions", prediction.size))
            listed.finish()
        form = reader.varint("the form of the levels", max(Form))
        if form == Form.GRID:
            order = coded_order(shape)
            levels = grid_of(shape, masked).unpack(reader.view(reader.remaining)).transpose(np.argsort(order))
        elif form == Form.EXACT:
            levels = exact.decode(reader.view(reader.remaining), shape, LEVELS, runtime)
        elif form == Form.PREDICTIVE:
            from xcodec.coding.predictive import chunks

            levels = chunks.decode(reader, shape, LEVELS, runtime, masked)
        else:
            levels = np.broadcast_to(np.int32(0), shape)
        reader.finish()
        samples = corrected(levels, step, prediction, self.table)
        if checksum(samples, masked) != crc:
            raise DamagedError("the decoded samples fail their checksum, so the error bound may not hold")
        return samples


def predicted(
    values: Array | None,
    table: Array,
    offsets: Floats | None,
    rounding: Rounding,
    shape: tuple[int, ...],
    *,
    drifts: bool,
) -> Array | None:
    """What the levels correct: a method's `values`, or else the table's first sample, moved by the offsets."""
    if values is None:
        return None if offsets is None else np.broadcast_to(cast(table[0] + offsets, table.dtype), shape)
    if drifts:  # It stays unrounded, for the guard.
        return values if offsets is None else values + offsets.astype(values.dtype)
    return rounding.prediction(values, offsets)


def coded_order(shape: tuple[int, ...]) -> list[int]:
    return sorted(range(len(shape)), key=lambda axis: min(shape[axis], SHORT_AXIS))


def grid_of(shape: tuple[int, ...], masked: Mask | None) -> Grid:
    order = coded_order(shape)
    return Grid(tuple(shape[axis] for axis in order), masked=None if masked is None else masked.transpose(order))


def corrected(levels: Integers, step: float, prediction: Array | None, table: Array) -> Array:
    if len(table) > 1:
        return table.take(levels, mode="clip")
    samples = np.empty(levels.shape, table.dtype)
    for part in partition(levels.shape, CORRECTED_SAMPLES):
        values = levels[part] * float(step)
        values += table[0] if prediction is None else prediction[part]
        samples[part] = cast(values, table.dtype)
    return samples


def checksum(samples: Array, masked: Mask | None) -> bytes:
    """Of the valid samples."""
    valid = samples if masked is None else samples[~masked]
    return zlib.crc32(np.ascontiguousarray(valid, valid.dtype.newbyteorder("<")).data).to_bytes(4, "little")


def settled(prediction: Array, fragile: Integers) -> Array:
    rounded = np.rint(prediction, order="C")
    rounded.flat[fragile] = np.floor(prediction.flat[fragile])
    return np.asarray(rounded)
