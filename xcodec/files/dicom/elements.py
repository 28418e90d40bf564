"""Finding and replacing a file's data elements (PS3.5, section 7). No value is converted, so no other byte changes."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from xcodec.errors import InputError
from xcodec.files.content import Content
from xcodec.files.dicom import tags
from xcodec.runtime.immutable import immutable

PREAMBLE, MAGIC = 128, b"DICM"
UNDEFINED = 0xFFFF_FFFF
# The value representations whose length takes four bytes.
LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
MOST_DEPTH = 128

Data = bytes | Content
# New values by tag, each with its value representation.
Changes = Mapping[int, tuple[bytes, bytes]]


class Dialect(NamedTuple):
    order: str = "<"
    explicit: bool = False

    def tag(self, tag: int) -> bytes:
        return struct.pack(f"{self.order}HH", tag >> 16, tag & 0xFFFF)

    def element(self, tag: int, vr: bytes, value: bytes) -> bytes:
        value += (b" " if vr in (b"CS", b"DS", b"ST") else b"\0") * (len(value) % 2)
        if not (self.explicit and vr):
            return self.tag(tag) + struct.pack(f"{self.order}I", len(value)) + value
        return self.tag(tag) + vr + struct.pack(self.order + ("2xI" if vr in LONG_VRS else "H"), len(value)) + value


class Element(NamedTuple):
    """It lies from `start` to `stop`, and its value from `value` to `end`. A delimiter may lie between the last two."""

    tag: int
    vr: bytes
    start: int
    value: int
    end: int
    stop: int

    def within(self, dialect: Dialect) -> Dialect:
        """That of its items. A sequence whose writer did not know it for one is always implicit and little-endian."""
        return Dialect() if self.vr == b"UN" else dialect


def element_at(data: Data, start: int, dialect: Dialect, depth: int = 0) -> Element:
    head = data[start : start + 12]
    if len(head) < 8:
        raise InputError("the DICOM file is truncated: it ends inside an element")
    if depth > MOST_DEPTH:
        raise InputError("the DICOM file is damaged: its sequences are nested too deeply")
    group, number, length = struct.unpack_from(f"{dialect.order}HHI", head)
    # Some writers put implicit elements among explicit ones.
    vr = head[4:6] if dialect.explicit and group != tags.ITEM_GROUP and _is_vr(head[4:6]) else b""
    if vr:
        (length,) = struct.unpack_from(dialect.order + ("8xI" if vr in LONG_VRS else "6xH"), head.ljust(12, b"\0"))
    value = start + (12 if vr in LONG_VRS else 8)
    element = Element(group << 16 | number, vr, start, value, value + length, value + length)
    if length == UNDEFINED:
        while (last := element_at(data, value, element.within(dialect), depth + 1)).tag not in tags.DELIMITERS:
            value = last.stop
        return element._replace(end=last.start, stop=last.value)
    if (missing := element.stop - len(data)) > 0:
        raise InputError(f"the DICOM file is truncated: the element ({group:04X},{number:04X}) lacks {missing:,} bytes")
    return element


def children(data: Data, parent: Element, dialect: Dialect) -> Iterator[Element]:
    """A sequence's items, an item's elements, or the fragments of encapsulated pixels."""
    position = parent.value
    while position < parent.end:
        yield (element := element_at(data, position, parent.within(dialect)))
        position = element.stop


@immutable
class DataSet:
    """Elements in the file's order, which end at `stop`. Those of a file's own data set end before its pixels."""

    data: Data
    dialect: Dialect
    elements: dict[int, Element]
    start: int
    stop: int

    @classmethod
    def meta(cls, data: Data) -> "DataSet":
        """The file meta information, which old files lack."""
        start = PREAMBLE + len(MAGIC) if data[PREAMBLE : PREAMBLE + len(MAGIC)] == MAGIC else 0
        dialect, elements, position = Dialect("<", _is_vr(data[start + 4 : start + 6])), {}, start
        while data[position : position + 2] == tags.META_GROUP.to_bytes(2, "little"):
            element = element_at(data, position, dialect)
            elements[element.tag], position = element, element.stop
        return cls(data, dialect, elements, start, position)

    @classmethod
    def after(cls, meta: "DataSet") -> "DataSet":
        """Its first element tells if it is explicit, since some files name the wrong syntax. Zeros may pad it."""
        data, syntax, first = meta.data, meta.text(tags.TRANSFER_SYNTAX), meta.data[meta.stop : meta.stop + 6]
        big = syntax == tags.BIG_ENDIAN or (not syntax and first.startswith(b"\0\x08"))
        dialect, elements, position = Dialect(">" if big else "<", _is_vr(first[4:])), {}, meta.stop
        pixels = set(map(dialect.tag, tags.PADDING))
        while (head := data[position : position + 8]).strip(b"\0") and head[:4] not in pixels:
            element = element_at(data, position, dialect)
            elements[element.tag], position = element, element.stop
        return cls(data, dialect, elements, meta.stop, position)

    def value(self, tag: int) -> bytes:
        return self.data[found.value : found.end] if (found := self.elements.get(tag)) else b""

    def text(self, tag: int) -> str:
        return self.value(tag).decode("latin-1").strip("\0 ")

    def short(self, tag: int, default: int = 0) -> int:
        return int(struct.unpack(f"{self.dialect.order}H", value)[0]) if len(value := self.value(tag)) == 2 else default

    def numbers(self, tag: int) -> tuple[float, ...]:
        """From decimal strings. There are none if any is malformed."""
        try:
            numbers = tuple(map(float, self.text(tag).split("\\")))
        except ValueError:
            return ()
        return numbers if all(map(math.isfinite, numbers)) else ()

    def items(self, tag: int) -> Iterator["DataSet"]:
        if sequence := self.elements.get(tag):
            dialect = sequence.within(self.dialect)
            for item in children(self.data, sequence, self.dialect):
                elements = {each.tag: each for each in children(self.data, item, dialect)}
                yield DataSet(self.data, dialect, elements, item.value, item.end)

    def edited(self, changes: Changes, pixel_bytes: int = 0) -> bytes:
        """Its bytes, with a true length for each group that changes. `pixel_bytes` is the pixel element's size."""
        starts = sorted((each.start, tag) for tag, each in self.elements.items())
        ends = [*(start for start, _ in starts[1:]), self.stop]
        pieces = {tag: self.data[start:end] for (start, tag), end in zip(starts, ends, strict=False)}
        pieces |= {tag: self.dialect.element(tag, *change) for tag, change in changes.items()}
        for group in {tag >> 16 for tag in changes} | ({tags.PIXEL_GROUP} if pixel_bytes else set()):
            if group << 16 in pieces:
                size = sum(len(piece) for tag, piece in pieces.items() if tag >> 16 == group and tag & 0xFFFF)
                size += pixel_bytes if group == tags.PIXEL_GROUP else 0
                value = struct.pack(f"{self.dialect.order}I", min(size, UNDEFINED))
                pieces[group << 16] = self.dialect.element(group << 16, b"UL", value)
        return b"".join(pieces[tag] for tag in sorted(pieces))


def _is_vr(letters: bytes) -> bool:
    return len(letters) == 2 and letters.isalpha() and letters.isupper()
