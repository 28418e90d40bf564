"""One frame in a lossless transfer syntax (PS3.5, section 8.2), to and from its words."""

import itertools
import math
import re
import struct
from typing import Any

import imagecodecs
import numpy as np

from xcodec.files.stored.dicom import Coding, Storage
from xcodec.model.arrays import Array

STARTS = (b"\xff\xd8\xff", b"\xff\x4f\xff\x51")
END = b"\xff\xd9"
# The frame headers of lossless JPEG and of JPEG-LS.
FRAME_MARKERS = {Coding.JPEG: 0xC3, Coding.JPEG_LS: 0xF7}
# An RLE frame starts with its count of segments, and the offset of each.
RLE_HEADER = struct.Struct("<16I")
# In JPEG 2000: the start of the image's size, and the flag of a signed component.
SIZE_OFFSET, SIGNED = 8, 0x80


def precision_of(data: bytes, coding: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The bits of a sample. Raises `ValueError` unless the frame is whole, and has that shape and sign."""
    if coding == Coding.RLE:
        return 8 * dtype.itemsize
    if END not in data[-16:]:  # The libraries would make the rest up.
        raise ValueError("a frame is truncated")
    if coding == Coding.JPEG_2000:
        if not data.startswith(STARTS[1]):
            raise ValueError("a frame is no bare codestream")
        right, bottom, left, top, *_, count, depth = struct.unpack_from(">8IHB", data, SIZE_OFFSET)
        bits, rows, columns, signed = depth % SIGNED + 1, bottom - top, right - left, depth >= SIGNED
    else:
        position, signed = 2, dtype.kind == "i"
        while data[position + 1] != FRAME_MARKERS[Coding(coding)]:
            if not re.match(rb"\xff[\xc4\xdb\xdd\xe0-\xef\xf8\xfe]", data[position : position + 2]):
                raise ValueError("a frame is not in the file's transfer syntax")
            position += 2 + int.from_bytes(data[position + 2 : position + 4])
        bits, rows, columns, count = struct.unpack_from(">BHHB", data, position + 4)
    if (rows, columns, count) != (*shape, 1)[:3] or signed != (dtype.kind == "i") or bits > 8 * dtype.itemsize:
        raise ValueError("a frame's size or type is not what the attributes say")
    return int(bits)


def decode(data: bytes, storage: Storage, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A signed word's sign fills the bits above its precision."""
    if precision_of(data, storage.coding, shape, dtype) != storage.precision:
        raise ValueError("its frames differ in precision")
    if storage.coding == Coding.RLE:
        return _decode_rle(data, shape, dtype)
    if storage.coding == Coding.JPEG_2000:
        words = imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1)
    elif storage.coding == Coding.JPEG_LS:
        words = imagecodecs.jpegls_decode(data)
    else:
        # With one colour space on both sides, libjpeg converts nothing.
        space = "RGB" if len(shape) == 3 else "GRAYSCALE"
        words = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
    spare = 8 * dtype.itemsize - storage.precision
    if words.shape != shape:
        raise ValueError("a frame's size is not what the attributes say")
    return np.asarray(words.astype(dtype) << spare >> spare)


def encode(words: Array, storage: Storage) -> bytes:
    """Of an even length."""
    bits, size = storage.precision, 1 << max(0, (storage.precision - 1).bit_length() - 3)
    unsigned = words.view(f"u{words.itemsize}")
    if storage.coding == Coding.RLE:
        data = _encode_rle(unsigned)
    elif storage.coding == Coding.JPEG_2000:
        options: dict[str, Any] = {"codecformat": "j2k", "reversible": True, "planar": False, "numthreads": 1}
        narrow = words.astype(f"{words.dtype.kind}{size}")
        data = bytes(imagecodecs.jpeg2k_encode(narrow, bitspersample=bits, mct=storage.colour_transform, **options))
    elif storage.coding == Coding.JPEG_LS:
        # imagecodecs codes all the bits of a word, and writes a SPIFF header, which DICOM's readers do not expect.
        data = bytes(imagecodecs.jpegls_encode(unsigned))
        data = data[data.index(b"\xff\xd8\xff\xf7") :]
    else:
        narrow = (unsigned & (1 << bits) - 1).astype(f"u{size}")
        data = bytes(imagecodecs.jpeg8_encode(narrow, lossless=True, predictor=1, bitspersample=bits))
    return data + bytes(len(data) % 2)


def _decode_rle(data: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Each segment is one byte of one channel, the highest byte first."""
    count, *offsets = RLE_HEADER.unpack_from(data)
    if count != math.prod(shape[2:]) * dtype.itemsize:
        raise ValueError("a frame's size or type is not what the attributes say")
    planes = np.empty((shape[0] * shape[1], count), np.uint8)
    for number, (start, stop) in enumerate(itertools.pairwise([*offsets[:count], len(data)])):
        planes[:, number] = np.frombuffer(imagecodecs.packbits_decode(data[start:stop]), np.uint8, len(planes))
    return planes.view(dtype.newbyteorder(">")).reshape(shape).astype(dtype)


def _encode_rle(words: Array) -> bytes:
    planes = words.astype(words.dtype.newbyteorder(">"), order="C").view(np.uint8).reshape(*words.shape[:2], -1)
    packed = (bytes(imagecodecs.packbits_encode(plane.copy(), axis=-1)) for plane in np.moveaxis(planes, 2, 0))
    segments = [each + bytes(len(each) % 2) for each in packed]
    offsets = itertools.accumulate(map(len, segments[:-1]), initial=RLE_HEADER.size)
    return RLE_HEADER.pack(len(segments), *offsets, *[0] * (15 - len(segments))) + b"".join(segments)
