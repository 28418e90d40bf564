"""The sections that hold the rest of a source file: its mask, its own header, and its further images."""

import struct
from collections.abc import Iterable

import numpy as np

from xcodec.coding import masks
from xcodec.container import MOST_METADATA, packing
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError, TooLargeError
from xcodec.model.arrays import Mask
from xcodec.model.raster import Original

SCALE = struct.Struct("<d")


def pack_mask(mask: Mask, shape: tuple[int, ...]) -> bytes:
    return varint(mask.ndim, *mask.shape) + masks.encode(mask.reshape((1,) * (len(shape) - mask.ndim) + mask.shape))


def unpack_mask(data: Buffer, shape: tuple[int, ...]) -> Mask:
    """In the shape that it was packed in."""
    reader = Reader(data, "the mask")
    own = tuple(reader.varint("a side", max(shape), 1) for _ in range(reader.varint("the number of axes", len(shape))))
    full = (1,) * (len(shape) - len(own)) + own
    if any(side not in (1, whole) for side, whole in zip(full, shape, strict=True)):
        raise DamagedError(f"a mask of shape {own} does not fit the shape {shape}")
    mask = np.broadcast_to(masks.decode(reader, full), full).reshape(own).copy()
    reader.finish()
    return mask


def pack_original(original: Original, max_samples: int) -> bytes:
    _check_length(len(original.header), max_samples)
    scale = b"" if original.scale == 1 else SCALE.pack(original.scale)
    fields = map(prefixed, (original.format.encode(), original.axes.encode(), scale))
    return b"".join([*fields, varint(len(original.header)), packing.pack(original.header)])


def unpack_original(data: Buffer, max_samples: int) -> Original:
    reader = Reader(data, "the source's header")
    name, axes = (reader.field().decode(errors="replace") for _ in range(2))
    scale, length = reader.field() or SCALE.pack(1), reader.varint("the length", 1 << 48)
    if len(scale) != SCALE.size:
        raise DamagedError(f"the source's scale takes {len(scale)} bytes")
    _check_length(length, max_samples)
    return Original(name, packing.unpack_exactly(reader.rest(), length), axes, *SCALE.unpack(scale))


def pack_parts(files: Iterable[bytes]) -> bytes:
    return b"".join(map(prefixed, files))


def unpack_parts(data: Buffer) -> list[memoryview]:
    reader, files = Reader(data, "the further images"), []
    while reader.remaining:
        files.append(reader.field_view())
    return files


def _check_length(length: int, max_samples: int) -> None:
    """A header can hold tables, so it may take a byte for each sample that the limit allows."""
    if length > max(max_samples, MOST_METADATA):
        raise TooLargeError(
            f"its headers and tables take {length:,} bytes, over the limit; raise it with --max-samples"
        )
