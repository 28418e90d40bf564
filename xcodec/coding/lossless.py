# Frozen: released files depend on what this module computes.
"""Decoding a block of any sample type that is stored exactly. `exact_search` is the encoder.

Samples are mapped to keys, which are unsigned integers in the same order. The least key is subtracted,
and the rest is stored in the narrowest type that holds it, by one of several lossless coders.
"""

from typing import Any

import imagecodecs
import numpy as np

from xcodec.coding import jpegxl
from xcodec.coding.keys import from_keys
from xcodec.container import packing
from xcodec.container.fields import Reader
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array

CONSTANT, PACKED, JPEG_XL, WEBP = range(4)
# In a lossless WebP file: the name of its bitstream, and its width and height less 1, in 14 bits each.
WEBP_TYPE, WEBP_SIZE, WEBP_SIDE_BITS = slice(12, 16), slice(21, 25), 14


def decode(data: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    reader = Reader(data, "an exact block")
    least = int.from_bytes(reader.take(dtype.itemsize), "little")
    size, form = reader.varint("the key size", dtype.itemsize, 1), reader.varint("the form", WEBP)
    if size.bit_count() != 1:
        raise DamagedError(f"an exact block has keys of {size} bytes")
    if form == CONSTANT:
        parts = [np.zeros(shape, np.uint8)]
    elif form == PACKED:
        raw = packing.unpack_exactly(reader.rest(), size * int(np.prod(shape)))
        parts = list(np.frombuffer(raw, np.uint8).reshape(size, *shape))
    elif form == JPEG_XL:
        word = np.uint8 if size == 1 else np.uint16
        parts = [jpegxl.decode(reader.field(), shape, word) for _ in range(max(size // 2, 1))]
    else:
        parts = [_decode_webp(reader.rest(), shape)]
    reader.finish()
    keys = parts[0].astype(f"u{dtype.itemsize}")
    for part in parts[1:]:
        keys = keys << 8 * part.itemsize | part
    return from_keys(keys + least, dtype)


def _decode_webp(data: bytes, shape: tuple[int, ...]) -> Array:
    height, width = divmod(int.from_bytes(data[WEBP_SIZE], "little") % 4**WEBP_SIDE_BITS, 2**WEBP_SIDE_BITS)
    if data[WEBP_TYPE] != b"VP8L" or (height + 1, width + 1) != shape[:2]:
        raise DamagedError(f"a WebP block is not lossless and {shape[0]}×{shape[1]}")
    try:
        colour = imagecodecs.webp_decode(data, hasalpha=False)
    except (RuntimeError, ValueError, IndexError) as error:
        raise DamagedError(f"a WebP block does not decode ({error})") from error
    return colour if len(shape) == 3 else colour[:, :, 1]
