# Frozen: released files depend on what this module computes.
"""An array that was written in several goes, as a Zarr chunk can be. `docs/format.md` gives the layout.

Its parts are `.xca` files that never have to lose anything again: boxes, which keep their bytes, and over them a
patch, which is stored exactly.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.container.fields import Buffer, Reader, varint
from xcodec.container.file import File
from xcodec.errors import DamagedError, TooLargeError
from xcodec.layers.chunk import CodedChunk
from xcodec.methods.table import PATCHWORK
from xcodec.model.arrays import Array, Mask
from xcodec.model.chunks import Region, shape_of
from xcodec.model.limits import Budget
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.stored import StoredImage, open_image
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable


@immutable
class Placed:
    """`data` is the `.xca` file of the samples in `box`."""

    box: Region
    data: bytes

    def to_array(self, dtype: np.dtype[Any], runtime: Runtime) -> Array:
        shape = shape_of(self.box)
        samples = _inner(self.data, math.prod(shape), runtime)
        # Format 1 has no fewer than two axes.
        if samples.shape not in (shape, (1, *shape)) or samples.dtype.name != dtype.name:
            raise DamagedError(f"a chunk holds {samples.dtype} of shape {samples.shape}, not {dtype} of shape {shape}")
        return samples.reshape(shape).astype(dtype, copy=False)


@immutable
class Patchwork:
    """The samples are `patch` where `patched`, or else their box's, or else `background`. Boxes do not overlap."""

    background: Array  # One sample.
    boxes: tuple[Placed, ...]
    patch: Array
    patched: Mask

    @classmethod
    def empty(cls, shape: tuple[int, ...], background: Array) -> "Patchwork":
        return cls(background, (), np.broadcast_to(background, shape), np.broadcast_to(False, shape))

    @classmethod
    def read(cls, data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> "Patchwork":
        """Leaves the boxes undecoded."""
        reader, size = Reader(data, "the patchwork"), math.prod(shape)
        background = np.array(np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0])
        count = reader.varint("the number of boxes", size)
        boxes = tuple(Placed(_read_box(reader, shape), reader.field()) for _ in range(count))
        if sum(math.prod(shape_of(each.box)) for each in boxes) > size:
            raise DamagedError("a patchwork's boxes overlap")
        result = replace(cls.empty(shape, background), boxes=boxes)
        if reader.remaining:
            box = _read_box(reader, shape)
            table, entries = (_inner(reader.field(), math.prod(shape_of(box)), runtime) for _ in range(2))
            reader.finish()
            if table.ndim != 1 or table.dtype.name != dtype.name:
                raise DamagedError(f"a patch's table is {table.dtype} of shape {table.shape}")
            if entries.shape != shape_of(box) or entries.dtype.kind != "u" or int(entries.max()) > len(table):
                raise DamagedError("a patch does not fit its place or its table")
            result = replace(result, patch=result.patch.copy(), patched=result.patched.copy())
            result.patch[box], result.patched[box] = np.append(background, table)[entries], entries > 0
        return result

    @property
    def shape(self) -> tuple[int, ...]:
        return self.patch.shape

    @property
    def is_empty(self) -> bool:
        return not self.boxes and not self.patched.any()

    @property
    def is_plain(self) -> bool:
        return [shape_of(each.box) for each in self.boxes] == [self.shape] and not self.patched.any()

    def boxed(self) -> Mask:
        inside = np.zeros(self.shape, bool)
        for each in self.boxes:
            inside[each.box] = True
        return inside

    def to_array(self, runtime: Runtime) -> Array:
        dtype = self.background.dtype
        if self.is_plain:
            return self.boxes[0].to_array(dtype, runtime)
        samples = np.full(self.shape, self.background)
        for each in self.boxes:
            samples[each.box] = each.to_array(dtype, runtime)
        np.copyto(samples, self.patch, where=self.patched)
        return samples


def only_chunk(image: StoredImage) -> CodedChunk:
    if not isinstance(image.chunks, CodedChunk):
        raise DamagedError("a Zarr chunk holds a file with an index")
    return image.chunks


def pack_box(box: Region) -> bytes:
    return b"".join(varint(span.start, span.stop) for span in box)


def _read_box(reader: Reader, shape: tuple[int, ...]) -> Region:
    def span(side: int) -> slice:
        start = reader.varint("a box's start", side - 1)
        return slice(start, reader.varint("a box's end", side, start + 1))

    return tuple(map(span, shape))


def _inner(data: bytes, most: int, runtime: Runtime) -> Array:
    budget = Budget(most)
    budget.metadata = 0  # There can be thousands of these files, and none has any.
    try:
        chunk = only_chunk(open_image(File(data), budget))
    except TooLargeError as error:
        raise DamagedError("a chunk holds a file whose shape or metadata is too large for its place") from error
    if chunk.method == PATCHWORK:
        raise DamagedError("a patchwork holds another")
    with arithmetic():
        return chunk.decode(runtime)
