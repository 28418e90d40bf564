# Frozen: released files depend on what this module computes.
"""The JPEG 2000 codestreams of format 1's stacks."""

import struct

import imagecodecs

from xcodec.errors import DamagedError
from xcodec.model.arrays import Array

# OpenJPEG's 9/7 wavelet works in float32, which holds no more.
LEAST_BITS, MOST_BITS = 9, 24
# The start-of-codestream marker and the SIZ segment, for one component in one tile. The decoder
# knows all of it but the depth, so only that is stored, and a stream cannot claim another size.
HEAD = struct.Struct(">HHHH8IHBBB")
SOC, SIZ, SIZ_LENGTH = 0xFF4F, 0xFF51, 41
# A component's depth is stored less 1, with this bit set if it is signed.
SIGNED = 0x80
END = b"\xff\xd9"


def decode(data: bytes, shape: tuple[int, int], threads: int = 1) -> Array:
    height, width = shape
    if not data or not LEAST_BITS <= data[0] <= MOST_BITS:
        raise DamagedError("a JPEG 2000 block has an impossible depth")
    head = HEAD.pack(SOC, SIZ, SIZ_LENGTH, 0, *(width, height, 0, 0) * 2, 1, SIGNED | data[0] - 1, 1, 1)
    try:
        return imagecodecs.jpeg2k_decode(head + data[1:] + END, numthreads=threads).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise DamagedError(f"a JPEG 2000 block does not decode ({error})") from error
