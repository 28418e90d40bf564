# Frozen: released files depend on what this module computes.
"""TIFF's directories of tags, which EXIF uses too, as they are stored.

Pillow and tifffile both turn values into Python's types, and so change their TIFF types and the bytes of their text.
"""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 13, 16, 18
CLASSIC_VERSION, BIG_VERSION = 42, 43
# The numpy type of each TIFF type's numbers. A rational is two of them.
ITEMS = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4", 11: "f4", 12: "f8"}
ITEMS |= {13: "u4", 16: "u8", 17: "i8", 18: "u8"}
FRACTIONS = (5, 10)
SIZES = {kind: int(item[1]) * (1 + (kind in FRACTIONS)) for kind, item in ITEMS.items()}
SUB_IMAGES = 330
# Global parameters, EXIF, GPS and interoperability: the value is the offset of another directory.
POINTERS = (400, 34665, 34853, 40965)
DEEPEST = 3
# A directory and those that it points to may hold as many entries as there are tag numbers.
MOST_ENTRIES = 1 << 16


class Entry(NamedTuple):
    """`value` is little-endian whatever the file is. An entry that points to a directory has `children` instead."""

    tag: int
    type: int
    value: bytes
    children: tuple["Entry", ...] = ()

    def numbers(self, most: int | None = None) -> list[float]:
        """Give `most` for a stored header, whose values can be of any length."""
        start = self.value[: most and most * SIZES[self.type]]
        values: list[float] = np.frombuffer(start, "<" + ITEMS[self.type]).tolist()
        if self.type in FRACTIONS:
            return [above / below if below else 0 for above, below in zip(values[::2], values[1::2], strict=True)]
        return values

    @property
    def text(self) -> bytes:
        return self.value.rstrip(b"\0")


class Dialect(NamedTuple):
    """`order` is "<" or ">". `big` is BigTIFF."""

    order: str = "<"
    big: bool = False

    @property
    def word(self) -> struct.Struct:
        return struct.Struct(self.order + "IQ"[self.big])

    @property
    def length(self) -> struct.Struct:
        return struct.Struct(self.order + "HQ"[self.big])

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def start(self, first: int) -> bytes:
        """A file's header, given the offset of its first directory."""
        fields = (BIG_VERSION, self.word.size, 0) if self.big else (CLASSIC_VERSION,)
        version = struct.pack(self.order + "H" * len(fields), *fields)
        return (b"II" if self.order == "<" else b"MM") + version + self.word.pack(first)


@dataclass
class Directory:
    """`cut` are the tags whose values lie past the end of the data, and `odd` those unreadable for another cause."""

    entries: list[Entry] = field(default_factory=list)
    next: int = 0
    cut: list[int] = field(default_factory=list)
    odd: list[int] = field(default_factory=list)


class Bytes(Protocol):
    """Bytes in memory, or a file that slices as they do."""

    def __len__(self) -> int: ...
    def __getitem__(self, span: slice, /) -> bytes | memoryview: ...


class Parser:
    """Reads directories, and raises ValueError for one that is not there.

    Many entries can point to one large value, so the total read is limited to the data's length plus `spare` bytes.
    """

    def __init__(self, data: Bytes, spare: int = 0) -> None:
        order, big = bytes(data[:2]), BIG_VERSION in data[2:4]
        if order not in (b"II", b"MM") or len(data) < (16 if big else 8):
            raise ValueError("it has no TIFF header")
        self._data, self._budget, self._entries = data, len(data) + spare, 0
        self.dialect = Dialect("<" if order == b"II" else ">", big)
        self.first: int = self._number(self.dialect.word, self.dialect.word.size)

    def directory(self, offset: int, depth: int = 0) -> Directory:
        data, word, counter, layout = self._data, self.dialect.word, self.dialect.length, self.dialect.entry
        start = offset + counter.size
        end = start + layout.size * self._number(counter, offset) if start <= len(data) else start
        if offset < 8 or end > len(data):
            raise ValueError("a directory lies outside the file")
        self._spend(end - offset)
        self._entries = (self._entries if depth else 0) + (end - start) // layout.size
        if self._entries > MOST_ENTRIES:
            raise ValueError("a directory has too many tags")
        result = Directory(next=self._number(word, end) if end + word.size <= len(data) else 0)
        for tag, kind, length, inline in layout.iter_unpack(data[start:end]):
            if kind not in ITEMS:
                result.odd.append(tag)
                continue
            size, value = length * SIZES[kind], inline
            if size > word.size:
                if (pointer := word.unpack(inline)[0]) + size > len(data):
                    result.cut.append(tag)
                    continue
                self._spend(size)
                value = bytes(data[pointer : pointer + size])
            entry = Entry(tag, kind, _reordered(value[:size], kind, self.dialect))
            if tag != SUB_IMAGES and (tag in POINTERS or kind in (IFD, IFD8)):
                self._follow(entry, result, depth)
            else:
                result.entries.append(entry)
        return result

    def _number(self, layout: struct.Struct, offset: int) -> int:
        return int(layout.unpack(self._data[offset : offset + layout.size])[0]) if offset >= 0 else 0

    def _follow(self, entry: Entry, parent: Directory, depth: int) -> None:
        try:
            (offset,) = entry.numbers(2)
            if depth == DEEPEST:
                raise ValueError("its directories nest too deeply")
            child = self.directory(int(offset), depth + 1)
        except (ValueError, OverflowError):
            parent.odd.append(entry.tag)
        else:
            parent.odd += child.cut + child.odd
            if child.entries:
                parent.entries.append(Entry(entry.tag, entry.type, b"", tuple(child.entries)))

    def _spend(self, size: int) -> None:
        self._budget -= size
        if self._budget < 0:
            raise ValueError("its tags claim more bytes than it has")


def pack(entries: Iterable[Entry], dialect: Dialect, offset: int, *, last: bool = True) -> bytes:
    """A directory that will lie at the even `offset`, and its values. Unless it is the last, the next one follows."""
    ordered, word = sorted(entries, key=lambda each: each.tag), dialect.word
    end = offset + dialect.length.size + len(ordered) * dialect.entry.size + word.size
    table, values = [dialect.length.pack(len(ordered))], []
    for tag, kind, value, children in ordered:
        if children:
            kind, length = (IFD8 if dialect.big else IFD if kind == IFD else LONG), 1
            value = pack(children, dialect, end)
        else:
            length, value = len(value) // SIZES[kind], _reordered(value, kind, dialect)
        table.append(dialect.entry.pack(tag, kind, length, word.pack(end) if len(value) > word.size else value))
        if len(value) > word.size:
            values.append(value + bytes(len(value) % 2))
            end += len(values[-1])
    return b"".join([*table, word.pack(0 if last else end), *values])


def standalone(entries: Iterable[Entry], dialect: Dialect) -> bytes:
    """A header and one directory, which is the form of EXIF."""
    first = len(dialect.start(0))
    return dialect.start(first) + pack(entries, dialect, first)


def whole_numbers(tag: int, kind: int, *values: int) -> Entry:
    return Entry(tag, kind, np.array(values, "<" + ITEMS[kind]).tobytes())


def count(entries: Sequence[Entry]) -> int:
    """With the entries of the directories that they point to."""
    return sum(1 + count(each.children) for each in entries)


def find(entries: Sequence[Entry], tag: int) -> Entry | None:
    return next((each for each in entries if each.tag == tag), None)


def numbers(entries: Sequence[Entry], tag: int, most: int | None = None) -> list[float]:
    entry = find(entries, tag)
    return entry.numbers(most) if entry else []


def integer(entries: Sequence[Entry], tag: int, default: int = 0) -> int:
    values = numbers(entries, tag, 1)
    return int(values[0]) if values and np.isfinite(values[0]) else default


def text(entries: Sequence[Entry], tag: int) -> bytes:
    entry = find(entries, tag)
    return entry.text if entry else b""


def _reordered(value: bytes, kind: int, dialect: Dialect) -> bytes:
    """Between the file's byte order and little-endian."""
    return value if dialect.order == "<" else np.frombuffer(value, ITEMS[kind]).byteswap().tobytes()
