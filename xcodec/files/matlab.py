"""MATLAB's `.mat`, from version 4 to 7. Large real arrays are coded, and every other byte comes back as it was.

scipy would load and save the variables, but does not give back classes, objects or function handles as they were.
"""

import math
import struct
import zlib
from dataclasses import replace

import numpy as np

from xcodec.errors import InputError
from xcodec.files.common import Capacity, Input, Written
from xcodec.files.stored import template
from xcodec.files.stored.matlab import COMPRESSED, HEADER_BYTES, MATRIX, SUBSYSTEM, byte_order, rebuild
from xcodec.files.stored.template import Slot
from xcodec.files.stream import Stream, slot_for, with_names
from xcodec.model.arrays import Array
from xcodec.model.raster import MOST_AXES, Original, Raster

CAPACITY = Capacity(own=True)
# The types in which an element can store numbers.
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# An array's classes, which are the low byte of its flags, and two further bits of those.
CELL, STRUCT, DOUBLE, BYTE_CLASSES, NUMERIC = 1, 2, 6, (8, 9), range(6, 16)
LOGICAL, COMPLEX = 0x200, 0x800
# Version 4 gives a variable four decimal digits: byte order, zero, an index into `OLD_TYPES`, and its kind.
LAST_OLD_CODE, OLD_SPARSE = 1052, 2
OLD_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
# Smaller arrays are mostly parameters, and take few bytes as they are.
LARGE = 4096
DEEPEST = 32
LONGEST_NAME = 63

Layout = list[bytes | Slot]


def read(file: Input) -> Raster:
    stream = Stream(file, "MATLAB")
    layout, marks = _read_old(stream) if 0 in file.content[:4] else _read_new(stream)
    layout = with_names(layout, "array")
    slots = [each for each in layout if isinstance(each, Slot)]
    # If no array is large, the largest is still the main raster.
    main = max(slots, key=lambda each: (not each.raster.exact, each.raster.samples.size), default=None)
    layout = [
        _literal(each) if isinstance(each, Slot) and each.raster.exact and each is not main else each for each in layout
    ]
    notes = ("it has no large array of real numbers, so it is stored exactly",) * (not main or main.raster.exact)
    return replace(template.to_raster("matlab", layout, marks, main), notes=notes)


def write(raster: Raster, extension: str) -> Written:
    return Written(rebuild(*template.fill(raster)))


def contents(original: Original) -> list[str]:
    return ["the MATLAB variables' names, and the small variables"]


def _read_new(stream: Stream) -> tuple[Layout, list[int]]:
    header = stream.take(HEADER_BYTES)
    order = byte_order(header)
    layout: Layout = [header]
    marks, offset = [0], HEADER_BYTES
    while tag := stream.take(8, or_less=True):
        kind, size = struct.unpack(order + "II", tag + stream.take(8 - len(tag)))
        if kind not in (MATRIX, COMPRESSED):
            raise InputError(f"the MATLAB file is damaged: it has an element of type {kind} where a variable belongs")
        is_subsystem = struct.pack(order + "Q", offset) == header[SUBSYSTEM]
        body = stream.view(size)
        element = _inflated(body, order, stream) if kind == COMPRESSED else memoryview(tag + body)
        layout += [bytes(element)] if is_subsystem else _variable(element, order, stream, 0, "")
        marks[0] = len(marks) if is_subsystem else marks[0]
        marks.append(kind == COMPRESSED)
        offset += 8 + size
    if marks[0] and any(marks[1:]):  # Then the subsystem moves, and its offset is written anew.
        layout[0] = header[: SUBSYSTEM.start] + bytes(8) + header[SUBSYSTEM.stop :]
    return layout, marks


def _inflated(packed: memoryview, order: str, stream: Stream) -> memoryview:
    """A compressed element. Its size is read first, and checked against the limit before the rest is unpacked."""
    start = zlib.decompressobj().decompress(packed, 8)
    size = 8 + struct.unpack_from(order + "I", start, 4)[0]
    stream.admit(size)
    element = zlib.decompressobj().decompress(packed, size + 1)
    # Some writers leave the padding off the end, or the end off the zlib stream.
    if not size - 8 < len(element) <= size:
        raise InputError("the MATLAB file is truncated or damaged: a variable is not of the size that it declares")
    return memoryview(element.ljust(size, b"\0"))


def _variable(element: memoryview, order: str, stream: Stream, depth: int, name: str) -> Layout:
    """An array's element, with a slot for its numbers or for those of its cells and fields.

    Only a variable has a name of its own. What lies within one is given its `name`, such as "scan.frames{2}".
    """
    fields, position = [], 8
    while position + 8 <= len(element):
        kind, size = struct.unpack_from(order + "II", element, position)
        small = kind >> 16  # An element of up to four bytes has its size here, and its data in the tag's second half.
        start, size = (position + 4, small) if small else (position + 8, size)
        fields.append((kind & 0xFFFF, start, start + size))
        position = position + 8 if small else start + -(-size // 8) * 8
    if fields and fields[-1][2] > len(element):
        raise InputError("the MATLAB file is truncated or damaged: a variable's data runs past its end")
    flags = struct.unpack_from(order + "I", element, fields[0][1])[0] if fields else 0
    layout: Layout = []
    array_class, done = flags & 0xFF, 0
    texts = [element[start:end] for _, start, end in fields[:5]]
    name = name or (_text(texts[2]) if len(texts) > 2 else "")
    if array_class in (CELL, STRUCT) and depth < DEEPEST:
        inner = [(start - 8, end) for kind, start, end in fields if kind == MATRIX]
        keys = _keys(texts[3], texts[4], order) if array_class == STRUCT and len(texts) > 4 else []
        for number, (start, end) in enumerate(inner):
            within = name + _subscript(number, len(inner), keys)
            layout += [bytes(element[done:start]), *_variable(element[start:end], order, stream, depth + 1, within)]
            done = end
        return [*layout, bytes(element[done:])]
    if array_class in NUMERIC and not flags & (LOGICAL | COMPLEX) and len(fields) == 4 and fields[3][0] in TYPES:
        shape = np.frombuffer(element[fields[1][1] : fields[1][2]], order + "i4").tolist()
        kind, start, end = fields[3]
        stored = np.frombuffer(element[start:end], order + TYPES[kind])
        stream.count(tuple(shape))
        if stored.size != math.prod(shape):
            raise InputError(f"a MATLAB variable of shape {tuple(shape)} has {stored.size} numbers")
        return [bytes(element[:start]), _slot(stored.reshape(shape[::-1]), array_class, name), bytes(element[end:])]
    stream.spend(len(element))
    return [bytes(element)]


def _keys(width: memoryview, names: memoryview, order: str) -> list[str]:
    """The names of a struct's fields, which are padded to one width."""
    step = max(1, int.from_bytes(width[:4], "little" if order == "<" else "big"))
    return [_text(names[start : start + step]) for start in range(0, len(names), step)]


def _subscript(number: int, count: int, keys: list[str]) -> str:
    """How MATLAB refers to one of the `count` elements in a struct with these `keys`, or in a cell array."""
    if not keys:
        return f"{{{number + 1}}}"
    return f"({number // len(keys) + 1})" * (count > len(keys)) + f".{keys[number % len(keys)]}"


def _text(name: bytes | memoryview) -> str:
    return bytes(name[:LONGEST_NAME]).partition(b"\0")[0].decode("utf-8", "replace")


def _read_old(stream: Stream) -> tuple[Layout, list[int]]:
    layout: Layout = []
    while header := stream.take(20, or_less=True):
        header += stream.take(20 - len(header))
        order = "<" if header[2:4] == b"\0\0" else ">"
        code, rows, columns, imaginary, name_bytes = struct.unpack(order + "5I", header)
        if code > LAST_OLD_CODE or code // 10 % 100 >= len(OLD_TYPES):
            raise InputError(
                f"the MATLAB file is damaged, or in a VAX's or a Cray's numbers: a variable has type {code}"
            )
        layout.append(header + (name := stream.take(name_bytes)))
        is_complex = imaginary == 1 and code % 10 != OLD_SPARSE  # A sparse array's imaginary part is a further column.
        stored = stream.array((columns * (1 + is_complex), rows), order + OLD_TYPES[code // 10 % 10])
        layout.append(stored.tobytes() if is_complex or code % 10 else _slot(stored, DOUBLE, _text(name)))
    return layout, []


def _slot(stored: Array, array_class: int, name: str) -> bytes | Slot:
    """Exact if it is small, needs 64-bit integers, or is a vector that only rises or only falls, as times do."""
    slot = slot_for(stored, fortran=True) if stored.ndim <= MOST_AXES else None
    if slot is None:
        return stored.tobytes()
    samples, small = slot.raster.array, stored.size < LARGE
    if stored.itemsize == 1 and array_class not in BYTE_CLASSES and not small:
        # MATLAB stores small whole numbers in bytes whatever their class. As 8-bit samples, their peak would be 255.
        samples = samples.astype(f"{stored.dtype.kind}2")
    flat = samples.reshape(-1) if max(stored.shape) == stored.size else None
    ordered = flat is not None and bool((flat[1:] >= flat[:-1]).all() or (flat[1:] <= flat[:-1]).all())
    exact = small or ordered or samples.dtype.name in ("uint64", "int64")
    return replace(slot, raster=replace(slot.raster, samples=samples, exact=exact, name=name))


def _literal(slot: Slot) -> bytes:
    return slot.raster.array.T.astype(slot.dtype).tobytes()
