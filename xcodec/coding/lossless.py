"""A block of any sample type, exactly.

Samples become unsigned integers in the same order, less the least of them, in the narrowest type
that holds the rest. That goes to whichever lossless coder suits it.
"""

import enum
from typing import Any

import imagecodecs
import numpy as np

from xcodec.coding import jpegxl
from xcodec.container import packing
from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, dense

CONSTANT, PACKED, JPEG_XL, WEBP = range(4)
WEBP_LONGEST_SIDE = 16_383
# Below this many bytes an image coder's headers can outweigh its modelling.
SMALL_BYTES = 1 << 14
# A block looks drawn, not measured, when this share of its pixels repeat their left neighbour.
GRAPHIC_SHARE = 0.5


class Effort(enum.IntEnum):
    """Each is several times as slow as the one before. The values are libjxl's efforts."""

    QUICK = 3
    NORMAL = 5
    THOROUGH = 7
    UTMOST = 9


def looks_drawn(block: Array) -> bool:
    """For a block shaped (height, width) or (height, width, channels)."""
    same = np.atleast_3d(block[:, 1:] == block[:, :-1]).all(axis=2)
    return same.size == 0 or bool(same.mean() > GRAPHIC_SHARE)


def encode(block: Array, effort: Effort) -> bytes:
    """`block` is shaped (height, width) or (height, width, 3)."""
    if effort == Effort.UTMOST:  # More effort now and then gives a larger stream.
        return min(_encode(block, Effort.THOROUGH), _encode(block, effort), key=len)
    return _encode(block, effort)


def _encode(block: Array, effort: Effort) -> bytes:
    keys = to_keys(block)
    least = keys.min()
    keys = keys - least
    keys = keys.astype(np.min_scalar_type(keys.max()), copy=False)
    head = int(least).to_bytes(block.itemsize, "little") + varint(keys.itemsize)
    if not keys.any():
        return head + varint(CONSTANT)
    forms = {JPEG_XL: b"".join(prefixed(jpegxl.encode(word, effort)) for word in _split(keys, 2))}
    if keys.nbytes < SMALL_BYTES or (keys.itemsize > 2 and effort > Effort.QUICK):
        forms[PACKED] = packing.pack(b"".join(plane.tobytes() for plane in _split(keys, 1)))
    if keys.itemsize == 1 and effort >= Effort.THOROUGH and max(keys.shape) <= WEBP_LONGEST_SIDE and looks_drawn(keys):
        colour = dense(np.broadcast_to(np.atleast_3d(keys), (*keys.shape[:2], 3)))
        level, method = (100, 6) if effort == Effort.UTMOST else (75, 4)
        forms[WEBP] = bytes(imagecodecs.webp_encode(colour, level=level, lossless=True, method=method, numthreads=1))
    form = min(forms, key=lambda key: len(forms[key]))
    return head + varint(form) + forms[form]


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


def to_keys(samples: Array) -> Array:
    """Unsigned integers of the same size, ordered as the samples are."""
    bits = samples.view(f"u{samples.itemsize}")
    sign = 1 << 8 * samples.itemsize - 1
    if samples.dtype.kind == "f":
        return np.where(bits >= sign, ~bits, bits ^ sign)
    return bits ^ sign if samples.dtype.kind == "i" else bits


def from_keys(keys: Array, dtype: np.dtype[Any]) -> Array:
    sign = 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "f":
        return np.where(keys >= sign, keys ^ sign, ~keys).view(dtype)
    return np.asarray(keys != 0) if dtype.kind == "b" else (keys ^ sign if dtype.kind == "i" else keys).view(dtype)


def _split(keys: Array, size: int) -> list[Array]:
    """Words of `size` bytes, the highest first."""
    if keys.itemsize <= size:
        return [keys]
    return [(keys >> 8 * shift).astype(f"u{size}") for shift in range(keys.itemsize - size, -1, -size)]


def _decode_webp(data: bytes, shape: tuple[int, ...]) -> Array:
    sides = int.from_bytes(data[21:25], "little")
    if data[12:16] != b"VP8L" or ((sides >> 14 & 0x3FFF) + 1, (sides & 0x3FFF) + 1) != shape[:2]:
        raise DamagedError(f"a WebP block is not lossless and {shape[0]}×{shape[1]}")
    try:
        colour = imagecodecs.webp_decode(data, hasalpha=False)
    except (RuntimeError, ValueError, IndexError) as error:
        raise DamagedError(f"a WebP block does not decode ({error})") from error
    return colour if len(shape) == 3 else colour[:, :, 1]
