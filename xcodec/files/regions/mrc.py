"""An MRC header for a box of a map. The cell and its sampling stay, and the box's start moves."""

import struct
from dataclasses import replace

from xcodec.files.cutting import Cut
from xcodec.files.stored import mrc as stored
from xcodec.files.stored.mrc import HEADER_BYTES, IMOD, IMOD_STAMP, NIBBLES, SPACE_GROUP, layout_of
from xcodec.model.raster import Raster

# The offsets of the header's words.
START, SAMPLING, CELL, AXES, EXTENDED_BYTES, EXTENDED_TYPE, ORIGIN = 16, 28, 40, 64, 92, 104, 196
# IMOD's origin has the opposite sign to MRC2014's, unless it sets this flag.
IMOD_USUAL_ORIGIN = 4


def cut(region: Cut) -> Raster | None:
    """None unless the region is a box of whole voxels, in one volume."""
    assert region.file.original is not None
    extension, zipped, old, _ = stored.unpack(region.file.original.header)
    layout, head = layout_of(old), bytearray(old)
    count = len(layout.shape) - (layout.channels > 1)
    if count > 3 or layout.mode == NIBBLES or any(each.step != 1 for each in region.picks):
        return None
    if layout.channels > 1 and not region.is_whole(-1):
        return None
    picks = [*region.picks[count - 1 :: -1], range(1)][:3]  # Columns, rows and sections
    struct.pack_into(f"{layout.order}3i", head, 0, *map(len, picks))
    _move(head, layout.order, [each.start for each in picks])
    # An extended header has a record for each section, unless it holds a crystal's symmetry.
    is_symmetry = struct.unpack_from(f"{layout.order}i", head, SPACE_GROUP)[0] > 1
    lost = []
    if len(head) > HEADER_BYTES and count == 3 and not (region.is_whole(0) or is_symmetry):
        lost.append("the extended header")
        del head[HEADER_BYTES:]
        head[EXTENDED_BYTES : EXTENDED_BYTES + 4] = head[EXTENDED_TYPE : EXTENDED_TYPE + 4] = bytes(4)
    raster = region.raster(range(len(layout.shape) - len(layout_of(bytes(head)).shape)))
    # With `changed`, the writer renews the statistics.
    return region.with_header(replace(raster, changed=True), stored.pack(extension, zipped, bytes(head), b""), lost)


def _move(head: bytearray, order: str, shifts: list[int]) -> None:
    """A map is placed by its first indices, by its origin, or by both. Each that it uses moves."""
    integers, floats = struct.Struct(f"{order}3i"), struct.Struct(f"{order}3f")
    starts, sampling, axes = (integers.unpack_from(head, each) for each in (START, SAMPLING, AXES))
    cell, origin = floats.unpack_from(head, CELL), list(floats.unpack_from(head, ORIGIN))
    has_origin = any(origin) and sorted(axes) == [1, 2, 3] and min(sampling) > 0
    if any(starts) or not has_origin:
        integers.pack_into(head, START, *(start + shift for start, shift in zip(starts, shifts, strict=True)))
    if has_origin:
        stamp, flags = struct.unpack_from(f"{order}2i", head, IMOD_STAMP)
        sign = -1 if stamp == IMOD and not flags & IMOD_USUAL_ORIGIN else 1
        for axis, shift in zip(axes, shifts, strict=True):
            origin[axis - 1] += sign * shift * cell[axis - 1] / sampling[axis - 1]
        floats.pack_into(head, ORIGIN, *origin)
