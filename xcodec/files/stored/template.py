# Frozen: released files depend on what this module computes.
"""Files that are arrays among other bytes: NIfTI, FITS and MATLAB.

The other bytes are stored unchanged, in a template with a slot for each array. So decoding needs neither nibabel nor
astropy. A template also has *marks*: whole numbers whose meaning is up to the format.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.files.segments import Segment, as_segment
from xcodec.model.raster import Original, Raster
from xcodec.runtime.immutable import immutable

KINDS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
# The types in which a slot can hold its array. A template names one by its index here.
SLOT_TYPES = tuple(order + kind for order in "<>" for kind in KINDS)
LARGEST = 1 << 62
# The densest file is a MATLAB file of empty elements, with an item or a mark for every 8 bytes. A template may have a
# few more than that, for the file's header and its end.
LEAST_ITEM_BYTES, SPARE_ITEMS = 8, 16


@immutable
class Slot:
    """An array that the file stores as `dtype`, with its first axis running fastest if `fortran`."""

    raster: Raster
    dtype: str
    fortran: bool = False


def to_raster(name: str, layout: Sequence[bytes | Slot], marks: Sequence[int], main: Slot | None = None) -> Raster:
    """The raster of `main`, or else of the first slot, with the others as its parts and the template as its header."""
    slots = sorted((each for each in layout if isinstance(each, Slot)), key=lambda each: each is not main)
    if not slots:  # Then the file's own bytes are coded as the array.
        whole = np.frombuffer(b"".join(each for each in layout if isinstance(each, bytes)), np.uint8)
        return to_raster(name, [Slot(Raster(whole, exact=True, measured=True), "<u1")], marks)
    numbers, fields = {id(each): number for number, each in enumerate(slots, 1)}, [varint(len(marks), *marks)]
    for item in filter(None, layout):
        if isinstance(item, Slot):
            fields.append(varint(numbers[id(item)], SLOT_TYPES.index(item.dtype), item.fortran))
        else:
            fields.append(varint(0) + prefixed(item))
    first, *parts = (each.raster for each in slots)
    original = replace(first.original or Original(name), header=b"".join(fields))
    return replace(first, original=original, parts=tuple(parts))


def parse(raster: Raster) -> tuple[list[bytes | Slot], list[int]]:
    """The layout and the marks that `to_raster` was given. Bytes and slots alternate, with bytes at both ends."""
    assert raster.original is not None
    reader = Reader(raster.original.header, "the source's header")
    # The samples count too, since they are the file's bytes if it had no array to code.
    most_marks = SPARE_ITEMS + (reader.remaining + raster.samples.size) // LEAST_ITEM_BYTES
    marks = [reader.varint("a mark", LARGEST) for _ in range(reader.varint("the count of marks", most_marks))]
    waiting = dict(enumerate((raster, *raster.parts), 1))
    layout: list[bytes | Slot] = []
    between, items = bytearray(), 0
    while reader.remaining:
        if (items := items + 1) > SPARE_ITEMS + reader.position // LEAST_ITEM_BYTES:
            raise DamagedError("the source's header has more items than a file of its size can need")
        if not (number := reader.varint("an array's number", LARGEST)):
            between += reader.field_view()
            continue
        dtype, fortran = SLOT_TYPES[reader.varint("a type", len(SLOT_TYPES) - 1)], reader.varint("an order", 1)
        part = waiting.pop(number, None)
        if part is None or not _fits(part.samples.dtype, dtype):
            raise DamagedError("the source's header does not match its arrays")
        layout += [bytes(between), Slot(part, dtype, bool(fortran))]
        between.clear()
    if waiting:
        raise DamagedError("the source's header has no place for one of its arrays")
    return [*layout, bytes(between)], marks


def fill(raster: Raster) -> tuple[list[Segment], list[int]]:
    """The file's content, and the template's marks."""
    layout, marks = parse(raster)
    return [each if isinstance(each, bytes) else _segment(each) for each in layout], marks


def _segment(slot: Slot) -> Segment:
    samples = slot.raster.samples
    return as_segment(samples, slot.dtype, range(samples.ndim)[:: -1 if slot.fortran else 1])


def _fits(coded: np.dtype[np.generic], stored: str) -> bool:
    """Integers may be coded in a wider type than their slot's. Their values are checked as they are written."""
    return (coded.kind in "iu" and stored[1] in "iu") or np.can_cast(coded, stored)
