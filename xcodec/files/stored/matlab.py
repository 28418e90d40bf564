# Frozen: released files depend on what this module computes.
"""A MATLAB file from its template, which holds every element uncompressed.

The first mark is the number of the subsystem's element, counted from 1, or 0 if there is none. Each element then has a
mark that is 1 if it was compressed. Version 4 has no marks.
"""

import struct
import zlib

from xcodec.errors import DamagedError
from xcodec.files.segments import Segment, buffers

HEADER_BYTES = 128
# The header's field with the offset of the subsystem, the element that holds the data of MATLAB's objects.
SUBSYSTEM = slice(116, 124)
# The types of element that a file has at its top level.
MATRIX, COMPRESSED = 14, 15
DEFLATE_LEVEL = 4


def byte_order(header: bytes) -> str:
    return "<" if header[HEADER_BYTES - 2 :] == b"IM" else ">"


def rebuild(segments: list[Segment], marks: list[int]) -> list[Segment]:
    if not any(marks[1:]):
        return segments
    data = memoryview(b"".join(buffers(segments)))
    header, order = bytearray(data[:HEADER_BYTES]), byte_order(bytes(data[:HEADER_BYTES]))
    elements: list[Segment] = []
    position = offset = HEADER_BYTES
    for number, compressed in enumerate(marks[1:], 1):
        if position + 8 > len(data):
            raise DamagedError("its MATLAB file has too few variables")
        end = position + 8 + struct.unpack_from(order + "I", data, position + 4)[0]
        body = zlib.compress(data[position:end], DEFLATE_LEVEL) if compressed else bytes(data[position:end])
        elements.append(struct.pack(order + "II", COMPRESSED, len(body)) + body if compressed else body)
        if number == marks[0]:
            header[SUBSYSTEM] = struct.pack(order + "Q", offset)
        position, offset = end, offset + len(elements[-1])
    return [bytes(header), *elements]
