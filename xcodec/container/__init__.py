# Frozen: released files depend on what this module computes.
"""Bytes to a header and sections, and back. `docs/format.md` gives the layout."""

import enum
import zlib
from collections.abc import Mapping
from typing import IO

from xcodec.container.fields import VARINT_BYTES, Buffer, Reader, prefixed, varint
from xcodec.container.file import File
from xcodec.container.header import Header, pack_header, read_header
from xcodec.errors import DamagedError, NotXcaError, TruncatedError, VersionError
from xcodec.model.limits import MOST_METADATA, Budget
from xcodec.runtime.immutable import immutable

MAGIC = b"\x89XCA"
VERSION = 3
# Magic, version, the file's length, and a check of those. No version changes this part, so any
# decoder can tell a newer file, a short one and a damaged one apart.
PREAMBLE_BYTES = 13
LENGTH_BYTES, CHECK_BYTES, CRC_BYTES = 6, 2, 4
# A file with a chunk area has this byte after its preamble, where any other has its header's length. Then comes the
# offset at which the area ends.
CHUNKED = b"\0"
AREA_START = PREAMBLE_BYTES + len(CHUNKED) + LENGTH_BYTES


class Section(enum.IntEnum):
    PAYLOAD = 0
    FORMAT1_RESIDUAL = 1
    FORMAT1_NONFINITE = 2
    ALPHA = 3
    FORMAT1_CRC = 4
    RANGE = 5
    MASKED = 6
    OUTLIERS = 7
    MASK = 8
    ORIGINAL = 9
    PARTS = 10
    RESIDUAL = 11
    EXACT_BANDS = 12
    COMPANDER = 13
    OFFSETS = 14
    RECORD = 15
    INDEX = 16


Sections = Mapping[Section, Buffer]


@immutable
class Directory:
    """All of a file but its chunk area, which lies at the offsets `area` and may be empty."""

    version: int
    header: Header
    sections: dict[Section, memoryview]
    area: range


class Writer:
    """Writes a file's chunks as they come, and then its directory. `sink` must be seekable if there are chunks."""

    def __init__(self, sink: IO[bytes]) -> None:
        self._sink, self.offset = sink, AREA_START

    def add_chunk(self, data: bytes) -> None:
        if self.offset == AREA_START:
            self._sink.write(bytes(AREA_START))
        self._sink.write(data)
        self.offset += len(data)

    def finish(self, header: Header, sections: Sections) -> int:
        """Returns the file's length."""
        if self.offset == AREA_START:
            self._sink.write(data := pack(header, sections))
            return len(data)
        directory = prefixed(pack_header(header)) + pack_sections(sections)
        length = self.offset + len(directory) + CRC_BYTES
        start = _preamble(length) + CHUNKED + self.offset.to_bytes(LENGTH_BYTES, "little")
        self._sink.write(directory + _crc(start, directory))
        end = self._sink.tell()
        self._sink.seek(end - length)
        self._sink.write(start)
        self._sink.seek(end)
        return length


def pack(header: Header, sections: Sections) -> bytes:
    """A file with no chunk area."""
    directory = prefixed(pack_header(header)) + pack_sections(sections)
    start = _preamble(PREAMBLE_BYTES + len(directory) + CRC_BYTES)
    return b"".join([start, directory, _crc(start, directory)])


def pack_sections(sections: Sections) -> bytes:
    return b"".join(part for tag in sorted(sections) for part in (varint(tag, len(sections[tag])), sections[tag]))


def read_directory(file: File, budget: Budget) -> Directory:
    start = bytes(file.read(0, min(AREA_START, file.size)))
    length = _read_preamble(start[:PREAMBLE_BYTES])
    if file.size < length:
        raise TruncatedError(f"truncated file: it has {file.size} of its {length} bytes")
    if file.size > length:
        raise DamagedError(f"{file.size - length} bytes follow its end")
    area = _chunk_area(start, length)
    rest = file.read(area.stop, length)
    if _crc(start[: area.start], rest[:-CRC_BYTES]) != rest[-CRC_BYTES:]:
        raise DamagedError("its checksum does not match")
    reader = Reader(rest[:-CRC_BYTES], "the container")
    return Directory(version_of(start), read_header(reader.field_view(), budget), read_sections(reader), area)


def read_sections(reader: Reader) -> dict[Section, memoryview]:
    sections: dict[Section, memoryview] = {}
    while reader.remaining:
        tag = Section(reader.varint("a section's tag", max(Section), max(sections, default=-1) + 1))
        sections[tag] = reader.field_view()
    return sections


def unpack(data: Buffer) -> tuple[Header, dict[Section, memoryview]]:
    """The inverse of `pack`."""
    directory = read_directory(File(data), Budget())
    return directory.header, directory.sections


def version_of(data: Buffer) -> int:
    return data[len(MAGIC)]


def peek(stream: IO[bytes]) -> Header:
    """The header alone, of a file that starts at the stream's position. No checksum is checked."""
    origin, start = stream.tell(), stream.read(AREA_START)
    position = origin + _chunk_area(start, _read_preamble(start[:PREAMBLE_BYTES])).stop
    stream.seek(position)
    reader = Reader(stream.read(VARINT_BYTES), "the container")
    length = reader.varint("the header's length", 2 * MOST_METADATA) if reader.remaining else 1
    stream.seek(position + reader.position)
    if len(fields := stream.read(length)) < length:
        raise TruncatedError("truncated file: it ends before its header does")
    return read_header(fields, Budget())


def _chunk_area(start: bytes, length: int) -> range:
    """From the file's first `AREA_START` bytes. The directory follows it."""
    if start[PREAMBLE_BYTES : PREAMBLE_BYTES + 1] != CHUNKED:
        return range(PREAMBLE_BYTES, PREAMBLE_BYTES)
    end = int.from_bytes(start[-LENGTH_BYTES:], "little")
    if not AREA_START < end < length:
        raise DamagedError("its directory lies outside it")
    return range(AREA_START, end)


def _preamble(length: int) -> bytes:
    start = MAGIC + bytes([VERSION]) + length.to_bytes(LENGTH_BYTES, "little")
    return start + _check(start)


def _crc(start: bytes, directory: Buffer) -> bytes:
    return zlib.crc32(directory, zlib.crc32(start)).to_bytes(CRC_BYTES, "little")


def _check(start: bytes) -> bytes:
    return zlib.crc32(start).to_bytes(CRC_BYTES, "little")[:CHECK_BYTES]


def _read_preamble(preamble: bytes) -> int:
    """The length that the file should have."""
    if not preamble or not MAGIC.startswith(preamble[: len(MAGIC)]):
        raise NotXcaError("not an .xca file" + ("" if preamble else ": it is empty"))
    if len(preamble) < PREAMBLE_BYTES:
        raise TruncatedError(f"truncated file: it has only {len(preamble)} bytes")
    version = version_of(preamble)
    if _check(preamble[:-CHECK_BYTES]) != preamble[-CHECK_BYTES:] or version == 0:
        raise DamagedError("its version or its length fails their check")
    if version > VERSION:
        raise VersionError(
            f"made by a newer xcodec: its format version is {version}, and this one reads up to {VERSION}"
        )
    return int.from_bytes(preamble[len(MAGIC) + 1 : -CHECK_BYTES], "little")
