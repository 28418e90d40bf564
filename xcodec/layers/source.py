# Frozen: released files depend on what this module computes.
"""The sections that hold the rest of a source file: its mask, its own header, and its further images."""

import struct
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xcodec.coding import masks
from xcodec.container import packing
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.model.arrays import Mask
from xcodec.model.limits import check_size
from xcodec.model.raster import Original
from xcodec.runtime.immutable import immutable

SCALE = struct.Struct("<d")
LONGEST_HEADER = 1 << 48


def pack_mask(mask: Mask, shape: tuple[int, ...]) -> bytes:
    return varint(mask.ndim, *mask.shape) + masks.encode(mask.reshape((1,) * (len(shape) - mask.ndim) + mask.shape))


def unpack_mask(data: Buffer, shape: tuple[int, ...], max_samples: int) -> Mask:
    """In the shape that it was packed in."""
    reader = Reader(data, "the mask")
    own = tuple(reader.varint("a side", max(shape), 1) for _ in range(reader.varint("the number of axes", len(shape))))
    full = (1,) * (len(shape) - len(own)) + own
    if any(side not in (1, whole) for side, whole in zip(full, shape, strict=True)):
        raise DamagedError(f"a mask of shape {own} does not fit the shape {shape}")
    check_size(own, max_samples)
    mask = np.broadcast_to(masks.decode(reader, full), full).reshape(own).copy()
    reader.finish()
    return mask


def pack_original(original: Original, *, with_lzma: bool) -> bytes:
    scale = b"" if original.scale == 1 else SCALE.pack(original.scale)
    fields = map(prefixed, (original.format.encode(), original.axes.encode(), scale))
    return b"".join([*fields, varint(len(original.header)), packing.pack(original.header, with_lzma=with_lzma)])


@immutable
class PackedOriginal:
    """`described` lacks the source's header, which can be large, and takes `length` bytes once it is unpacked."""

    described: Original
    length: int
    packed: Buffer

    @classmethod
    def read(cls, data: Buffer) -> "PackedOriginal":
        reader = Reader(data, "the source's header")
        name, axes = (reader.field().decode(errors="replace") for _ in range(2))
        scale, length = reader.field() or SCALE.pack(1), reader.varint("the length", LONGEST_HEADER)
        if len(scale) != SCALE.size:
            raise DamagedError(f"the source's scale takes {len(scale)} bytes")
        return cls(Original(name, b"", axes, *SCALE.unpack(scale)), length, reader.view(reader.remaining))

    def unpack(self) -> Original:
        return replace(self.described, header=packing.unpack_exactly(bytes(self.packed), self.length))


def pack_parts(files: Iterable[bytes]) -> bytes:
    return b"".join(map(prefixed, files))


def unpack_parts(data: Buffer) -> list[memoryview]:
    reader, files = Reader(data, "the further images"), []
    while reader.remaining:
        files.append(reader.field_view())
    return files
