"""A signed integer block as a JPEG 2000 codestream."""

import math
import struct

import imagecodecs
import numpy as np

from xcodec.arrays import Array, Integers, dense
from xcodec.errors import DamagedError

# OpenJPEG's 9/7 wavelet works in float32, which holds no more.
LEAST_BITS, MOST_BITS = 9, 24
# The start-of-codestream marker and the SIZ segment, for one component in one tile. The decoder
# knows all of it but the depth, so only that is stored, and a stream cannot claim another size.
HEAD = struct.Struct(">HHHH8IHBBB")
COMMENT, START_OF_TILE, END = b"\xff\x64", b"\xff\x90", b"\xff\xd9"


def encode(block: Integers, noise: float, resolutions: int, *, reversible: bool, threads: int = 1) -> bytes:
    """Cut the stream where OpenJPEG expects a root-mean-square error of `noise`.

    A `reversible` stream uses the integer wavelet, so it decodes alike on every machine.
    """
    largest = max(int(block.max()), -int(block.min()))
    # imagecodecs takes the depth from the type unless it lies in the type's upper half. The
    # second term keeps the PSNR above 1, below which imagecodecs would code without loss.
    bits = min(max(largest.bit_length() + 1, int(noise).bit_length() + 1, LEAST_BITS), MOST_BITS)
    stream = imagecodecs.jpeg2k_encode(
        dense(block.astype(np.int16 if bits <= 16 else np.int32, copy=False)),
        level=20 * math.log10(2**bits / noise),  # type: ignore[arg-type]  # It does take fractions.
        codecformat="j2k",
        bitspersample=bits,
        reversible=reversible,
        numthreads=threads,
        resolutions=resolutions,
    )
    return bytes([bits]) + _without_comment(bytes(stream))[HEAD.size : -len(END)]


def decode(data: bytes, shape: tuple[int, int], threads: int = 1) -> Array:
    height, width = shape
    if not data or not LEAST_BITS <= data[0] <= MOST_BITS:
        raise DamagedError("a JPEG 2000 block has an impossible depth")
    head = HEAD.pack(0xFF4F, 0xFF51, 41, 0, width, height, 0, 0, width, height, 0, 0, 1, 0x7F + data[0], 1, 1)
    try:
        return imagecodecs.jpeg2k_decode(head + data[1:] + END, numthreads=threads).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise DamagedError(f"a JPEG 2000 block does not decode ({error})") from error


def _without_comment(stream: bytes) -> bytes:
    """OpenJPEG signs each stream, in 39 bytes."""
    position = 2
    while (marker := stream[position : position + 2]) != START_OF_TILE:
        end = position + 2 + int.from_bytes(stream[position + 2 : position + 4])
        if marker == COMMENT:
            return stream[:position] + stream[end:]
        position = end
    return stream
