# Frozen: released files depend on what this module computes.
"""A PNM's stored header: its maximum value, as a varint. A file whose maximum is 255 or 65535 has none."""

from xcodec.container.fields import Reader, varint
from xcodec.model.raster import Original

LARGEST = 0xFFFF


def pack(maximum: int) -> Original:
    return Original("pnm", varint(maximum))


def unpack(original: Original | None) -> int | None:
    if not (original and original.header and original.format == "pnm"):
        return None
    reader = Reader(original.header, "the PNM header")
    maximum = reader.varint("the maximum value", LARGEST, 1)
    reader.finish()
    return maximum
