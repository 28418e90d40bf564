# Frozen: released files depend on what this module computes.
"""JPEG XL in its two exact roles: lossless samples, and a JPEG stream repacked byte for byte."""

import imagecodecs
import numpy as np

from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, dense

# The signature and file-type boxes that begin every JPEG XL container. They are not stored.
CONTAINER_START = b"\0\0\0\x0cJXL \r\n\x87\n\0\0\0\x14ftypjxl \0\0\0\0jxl "
# Width over height, for the ratio codes 1 to 7 of a SizeHeader.
RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


def encode(block: Array, effort: int) -> bytes:
    """An unsigned 8- or 16-bit block, shaped (height, width) or (height, width, 3)."""
    return bytes(
        imagecodecs.jpegxl_encode(dense(block), lossless=True, effort=effort, usecontainer=False, numthreads=1)
    )


def decode(data: bytes, shape: tuple[int, ...], dtype: type[np.integer]) -> Array:
    _check_size(data, shape[:2])
    try:
        return imagecodecs.jpegxl_decode(data, index=0, numthreads=1, out=np.empty(shape, dtype)).reshape(shape)
    except (RuntimeError, ValueError, IndexError) as error:
        raise DamagedError(f"a JPEG XL block does not decode ({error})") from error


def repack_jpeg(stream: bytes) -> bytes:
    return bytes(imagecodecs.jpegxl_encode_jpeg(stream, numthreads=1)).removeprefix(CONTAINER_START)


def restore_jpeg(boxes: bytes, shape: tuple[int, int]) -> bytes:
    _check_size(boxes, shape)
    try:
        return bytes(imagecodecs.jpegxl_decode_jpeg(CONTAINER_START + boxes, numthreads=1))
    except (RuntimeError, ValueError) as error:
        raise DamagedError(f"a repacked JPEG does not decode ({error})") from error


def _codestream_start(data: bytes) -> bytes:
    position = 0
    while not data.startswith(b"\xff\x0a") and position < len(data):
        size, kind = int.from_bytes(data[position : position + 4]), data[position + 4 : position + 8]
        if kind in (b"jxlc", b"jxlp"):
            return data[position + (8 if kind == b"jxlc" else 12) :][:12]
        position += max(size, 8)
    return data[:12]


def _check_size(data: bytes, shape: tuple[int, ...]) -> None:
    """Read the SizeHeader here, because imagecodecs cannot tell a size without decoding."""
    start = _codestream_start(data)
    if not start.startswith(b"\xff\x0a"):
        raise DamagedError("a JPEG XL block has no codestream")
    bits = int.from_bytes(start[2:], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 1 << count)
        return value

    def side() -> int:
        return 8 * (take(5) + 1) if small else take((9, 13, 18, 30)[take(2)]) + 1

    small = take(1)
    height, ratio = side(), take(3)
    width = height * RATIOS[ratio - 1][0] // RATIOS[ratio - 1][1] if ratio else side()
    if (height, width) != shape:
        raise DamagedError(f"a JPEG XL block is {height}×{width}, not {shape[0]}×{shape[1]}")
