# Frozen: released files depend on what this module computes.
"""JPEG XL in its two exact roles: lossless samples, and a JPEG stream repacked byte for byte."""

import imagecodecs
import numpy as np

from xcodec.coding import jpegxl_headers
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, dense

# The signature and file-type boxes that begin every JPEG XL container. They are not stored.
CONTAINER_START = b"\0\0\0\x0cJXL \r\n\x87\n\0\0\0\x14ftypjxl \0\0\0\0jxl "


def encode(block: Array, effort: int) -> bytes:
    """An unsigned 8- or 16-bit block, shaped (height, width) or (height, width, 3)."""
    return bytes(
        imagecodecs.jpegxl_encode(dense(block), lossless=True, effort=effort, usecontainer=False, numthreads=1)
    )


def decode(data: bytes, shape: tuple[int, ...], dtype: type[np.integer]) -> Array:
    jpegxl_headers.check(data, shape[:2])
    try:
        return imagecodecs.jpegxl_decode(data, index=0, numthreads=1, out=np.empty(shape, dtype)).reshape(shape)
    except (RuntimeError, ValueError, IndexError) as error:
        raise DamagedError(f"a JPEG XL block does not decode ({error})") from error


def repack_jpeg(stream: bytes) -> bytes:
    return bytes(imagecodecs.jpegxl_encode_jpeg(stream, numthreads=1)).removeprefix(CONTAINER_START)


def restore_jpeg(boxes: bytes, shape: tuple[int, int]) -> bytes:
    jpegxl_headers.check(CONTAINER_START + boxes, shape)
    try:
        return bytes(imagecodecs.jpegxl_decode_jpeg(CONTAINER_START + boxes, numthreads=1))
    except (RuntimeError, ValueError) as error:
        raise DamagedError(f"a repacked JPEG does not decode ({error})") from error
