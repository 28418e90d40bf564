# Frozen: released files depend on what this module computes.
"""Bytes to a header and sections, and back. `docs/format.md` gives the layout."""

import enum
import zlib
from collections.abc import Mapping
from typing import IO

from xcodec.container.fields import VARINT_BYTES, Buffer, Reader, prefixed, varint
from xcodec.container.header import Header, pack_header, read_header
from xcodec.errors import DamagedError, NotXcaError, TruncatedError, VersionError
from xcodec.model.limits import MOST_METADATA, Budget

MAGIC = b"\x89XCA"
VERSION = 2
# Magic, version, the file's length, and a check of those. No version changes this part, so any
# decoder can tell a newer file, a short one and a damaged one apart.
PREAMBLE_BYTES = 13
LENGTH_BYTES, CHECK_BYTES, CRC_BYTES = 6, 2, 4


class Section(enum.IntEnum):
    PAYLOAD = 0
    FORMAT1_RESIDUAL = 1
    FORMAT1_NONFINITE = 2
    ALPHA = 3
    FORMAT1_CRC = 4
    RANGE = 5
    MASKED = 6
    COLLISIONS = 7
    MASK = 8
    ORIGINAL = 9
    PARTS = 10
    RESIDUAL = 11


Sections = Mapping[Section, Buffer]


def pack(header: Header, sections: Sections) -> bytes:
    parts: list[Buffer] = [prefixed(pack_header(header))]
    for tag in sorted(sections):
        parts += [varint(tag, len(sections[tag])), sections[tag]]
    length = PREAMBLE_BYTES + sum(map(len, parts)) + CRC_BYTES
    start = MAGIC + bytes([VERSION]) + length.to_bytes(LENGTH_BYTES, "little")
    parts.insert(0, start + _check(start))
    crc = 0
    for part in parts:
        crc = zlib.crc32(part, crc)
    return b"".join([*parts, crc.to_bytes(CRC_BYTES, "little")])


def unpack(data: Buffer, budget: Budget | None = None) -> tuple[Header, dict[Section, memoryview]]:
    view = memoryview(data)
    length = _read_preamble(bytes(view[:PREAMBLE_BYTES]))
    if len(view) < length:
        raise TruncatedError(f"truncated file: it has {len(view)} of its {length} bytes")
    if len(view) > length:
        raise DamagedError(f"{len(view) - length} bytes follow its end")
    if zlib.crc32(view[:-CRC_BYTES]) != int.from_bytes(view[-CRC_BYTES:], "little"):
        raise DamagedError("its checksum does not match")
    reader = Reader(view[PREAMBLE_BYTES:-CRC_BYTES], "the container")
    header = read_header(reader.field_view(), budget or Budget())
    sections: dict[Section, memoryview] = {}
    while reader.remaining:
        tag = Section(reader.varint("a section's tag", max(Section), max(sections, default=-1) + 1))
        sections[tag] = reader.view(reader.varint("a section's length", reader.remaining))
    return header, sections


def version_of(data: Buffer) -> int:
    return data[len(MAGIC)]


def peek(stream: IO[bytes]) -> Header:
    """The header alone. The checksum covers the whole file, so it is not checked."""
    _read_preamble(stream.read(PREAMBLE_BYTES))
    start = stream.read(VARINT_BYTES)
    reader = Reader(start, "the container")
    length = reader.varint("the header's length", 2 * MOST_METADATA)
    fields = reader.rest()
    fields += stream.read(max(0, length - len(fields)))
    if len(fields) < length:
        raise TruncatedError("truncated file: it ends within its header")
    return read_header(fields[:length], Budget())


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
