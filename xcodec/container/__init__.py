"""Bytes to a header and sections, and back. `docs/format.md` gives the layout."""

import enum
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from xcodec.container import packing
from xcodec.container.fields import VARINT_BYTES, Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError, InputError, NotXcaError, TruncatedError, VersionError
from xcodec.model.raster import DTYPES, MOST_AXES, AlphaBands, Colour, Metadata, Named, Nodata, Raster, Source

MAGIC = b"\x89XCA"
VERSION = 2
# Magic, version, the file's length, and a check of those. No version changes this part, so any
# decoder can tell a newer file, a short one and a damaged one apart.
PREAMBLE_BYTES = 13
CRC_BYTES = 4
# Flags beside the sample type's code.
BIG_ENDIAN, HAS_TRAITS = 0x10, 0x20
# The bits of the header's traits.
NAMED, EXACT, MEASURED, ALPHA_BANDS = 3, 4, 8, 16
MOST_METADATA = 1 << 26

BYTE_FIELDS = ("icc", "exif", "xmp")
# How many numbers each field has (0 for one a frame), and the largest. These are PNG's limits.
NUMBER_FIELDS = {
    "dpi": (2, 5e7),
    "aspect": (2, 2**31 - 1),
    "gamma": (1, 2e4),
    "chromaticity": (8, 2e4),
    "srgb": (1, 3),
    "cicp": (4, 255),
    "durations": (0, 65_535_000),
    "plays": (1, 2**31 - 1),
}


class Section(enum.IntEnum):
    PAYLOAD = 0
    FORMAT1_RESIDUAL = 1
    NONFINITE = 2
    ALPHA = 3
    SAMPLE_CRC = 4  # Format 1 ends here.
    RANGE = 5
    MASKED = 6
    COLLISIONS = 7
    MASK = 8
    ORIGINAL = 9
    PARTS = 10
    RESIDUAL = 11  # The residual. RESIDUAL and SAMPLE_CRC are format 1's.


@dataclass(frozen=True)
class Header:
    method: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    colour: Colour
    source: Source
    metadata: Metadata
    nodata: Nodata | None = None
    alpha_bands: AlphaBands | None = None
    exact: bool = False
    measured: bool = False

    @classmethod
    def of(cls, raster: Raster, nodata: Nodata | None) -> "Header":
        """With the method 0, until one is chosen."""
        samples, bands = raster.samples, None if raster.colour.alpha else raster.alpha_bands
        described = raster.colour, raster.source, raster.metadata, nodata, bands, raster.exact, raster.measured
        return cls(0, samples.shape, samples.dtype, *described)

    @property
    def alpha(self) -> AlphaBands | None:
        return AlphaBands.of(self.colour, self.shape) or self.alpha_bands

    @property
    def coded_shape(self) -> tuple[int, ...]:
        """That of the colour samples, which a method codes: without alpha, and with at least two axes."""
        shape = list(self.shape)
        if self.alpha:
            shape[self.alpha.axis] -= len(self.alpha.indices)
        return (1, *shape) if len(shape) == 1 else tuple(shape)


def pack(header: Header, sections: Mapping[Section, Buffer]) -> bytes:
    traits = _pack_traits(header)
    dtype = DTYPES.index(header.dtype.name) | BIG_ENDIAN * header.dtype.str.startswith(">") | HAS_TRAITS * bool(traits)
    fields = varint(header.method, dtype, header.colour, header.source, len(header.shape), *header.shape)
    parts: list[Buffer] = [prefixed(fields + traits + _pack_metadata(header.metadata))]
    for tag in sorted(sections):
        parts += [varint(tag, len(sections[tag])), sections[tag]]
    start = MAGIC + bytes([VERSION]) + (PREAMBLE_BYTES + sum(map(len, parts)) + CRC_BYTES).to_bytes(6, "little")
    parts.insert(0, start + _check(start))
    crc = 0
    for part in parts:
        crc = zlib.crc32(part, crc)
    return b"".join([*parts, crc.to_bytes(CRC_BYTES, "little")])


def unpack(data: Buffer) -> tuple[Header, dict[Section, memoryview]]:
    view = memoryview(data)
    length = _read_preamble(bytes(view[:PREAMBLE_BYTES]))
    if len(view) < length:
        raise TruncatedError(f"truncated file: it has {len(view)} of its {length} bytes")
    if len(view) > length:
        raise DamagedError(f"{len(view) - length} bytes follow its end")
    if zlib.crc32(view[:-CRC_BYTES]) != int.from_bytes(view[-CRC_BYTES:], "little"):
        raise DamagedError("its checksum does not match")
    reader = Reader(view[PREAMBLE_BYTES:-CRC_BYTES], "the container")
    version = view[len(MAGIC)]
    header, last = _read_header(reader.field(), version), Section.SAMPLE_CRC if version == 1 else max(Section)
    sections: dict[Section, memoryview] = {}
    while reader.remaining:
        tag = Section(reader.varint("a section's tag", last, max(sections, default=-1) + 1))
        sections[tag] = reader.view(reader.varint("a section's length", reader.remaining))
    return header, sections


def peek(stream: IO[bytes]) -> Header:
    """The header alone. The checksum covers the whole file, so it is not checked."""
    _read_preamble(preamble := stream.read(PREAMBLE_BYTES))
    start = stream.read(VARINT_BYTES)
    reader = Reader(start, "the container")
    length = reader.varint("the header's length", 2 * MOST_METADATA)
    fields = reader.rest()
    fields += stream.read(max(0, length - len(fields)))
    if len(fields) < length:
        raise TruncatedError("truncated file: it ends within its header")
    return _read_header(fields[:length], preamble[len(MAGIC)])


def _check(start: bytes) -> bytes:
    return zlib.crc32(start).to_bytes(CRC_BYTES, "little")[:2]


def _read_preamble(preamble: bytes) -> int:
    """The length that the file should have."""
    if not preamble or not MAGIC.startswith(preamble[: len(MAGIC)]):
        raise NotXcaError("not an .xca file" + ("" if preamble else ": it is empty"))
    if len(preamble) < PREAMBLE_BYTES:
        raise TruncatedError(f"truncated file: it has only {len(preamble)} bytes")
    version = preamble[len(MAGIC)]
    if _check(preamble[:-2]) != preamble[-2:] or version == 0:
        raise DamagedError("its version or its length fails their check")
    if version > VERSION:
        raise VersionError(
            f"made by a newer xcodec: its format version is {version}, and this one reads up to {VERSION}"
        )
    return int.from_bytes(preamble[len(MAGIC) + 1 : -2], "little")


def _read_header(data: bytes, version: int) -> Header:
    reader = Reader(data, "the header")
    method, code = (
        reader.varint("the method", 127),
        reader.varint("the sample type", 2 * (BIG_ENDIAN if version == 1 else HAS_TRAITS) - 1),
    )
    if code % BIG_ENDIAN >= len(DTYPES):
        raise DamagedError(f"the sample type {code} is unknown")
    dtype = np.dtype(DTYPES[code % BIG_ENDIAN]).newbyteorder(">" if code & BIG_ENDIAN else "<")
    colour = Colour(reader.varint("the colour model", max(Colour)))
    source = Source(reader.varint("the source", max(Source)))
    axes = reader.varint("the number of axes", MOST_AXES, 2 if version == 1 else 1)
    shape = tuple(reader.varint("a side", 1 << 40, 1) for _ in range(axes))
    if not colour.fits(shape):
        raise DamagedError(f"the shape {shape} does not fit the colour model {colour.name}")
    header = Header(method, shape, np.dtype(dtype.str), colour, source, Metadata())
    header = _with_traits(header, reader) if code & HAS_TRAITS else header
    return replace(header, metadata=_read_metadata(reader.rest(), math.prod(shape[: -colour.axes])))


def _pack_traits(header: Header) -> bytes:
    nodata, bands = header.nodata, header.alpha_bands
    flags = EXACT * header.exact | MEASURED * header.measured | ALPHA_BANDS * bool(bands)
    flags |= nodata.named if nodata else 0
    data = varint(flags) if flags else b""
    if nodata:
        data += np.array(nodata.value, header.dtype.newbyteorder("<")).tobytes()
    return data + (varint(bands.axis, len(bands.indices), *bands.indices) if bands else b"")


def _with_traits(header: Header, reader: Reader) -> Header:
    traits, nodata, bands = reader.varint("the traits", 2 * ALPHA_BANDS - 1), None, None
    if traits & NAMED:
        value = np.frombuffer(reader.take(header.dtype.itemsize), header.dtype.newbyteorder("<")).item()
        nodata = Nodata(value, Named(traits & NAMED))
    if traits & ALPHA_BANDS:
        axis = reader.varint("the axis of alpha", len(header.shape) - 1)
        indices, side = [-1], header.shape[axis]
        for _ in range(reader.varint("the number of alpha bands", side - 1, 1)):
            indices.append(reader.varint("an alpha band", side - 1, indices[-1] + 1))
        if header.colour.channels or len(header.shape) == 1:
            raise DamagedError("it names alpha bands, but has no bands")
        bands = AlphaBands(axis, tuple(indices[1:]))
    return replace(
        header, nodata=nodata, alpha_bands=bands, exact=bool(traits & EXACT), measured=bool(traits & MEASURED)
    )


def _pack_metadata(metadata: Metadata) -> bytes:
    if metadata == Metadata():
        return b""
    fields = [getattr(metadata, name) for name in BYTE_FIELDS]
    fields += [
        struct.pack(f"<{len(values)}d", *values) for values in (getattr(metadata, name) for name in NUMBER_FIELDS)
    ]
    plain = b"".join(map(prefixed, fields))
    if len(plain) > MOST_METADATA:
        raise InputError(f"the metadata is larger than {MOST_METADATA >> 20} MiB; --strip drops most of it")
    return packing.pack(plain)


def _read_metadata(data: bytes, frames: int) -> Metadata:
    if not data:
        return Metadata()
    reader = Reader(packing.unpack(data, MOST_METADATA), "the metadata")
    fields: dict[str, Any] = {name: reader.field() for name in BYTE_FIELDS}
    for name in NUMBER_FIELDS:
        raw = reader.field()
        fields[name] = struct.unpack_from(f"<{len(raw) // 8}d", raw)
        if len(raw) % 8 or not _plausible(name, fields[name], frames):
            raise DamagedError(f"the metadata field {name} is malformed")
    reader.finish()
    return Metadata(**fields)


def storable(metadata: Metadata, frames: int) -> Metadata:
    """Without numbers that no file could mean, such as a negative DPI."""
    senseless: dict[str, Any] = {
        name: () for name in NUMBER_FIELDS if not _plausible(name, getattr(metadata, name), frames)
    }
    return replace(metadata, **senseless)


def _plausible(name: str, values: tuple[float, ...], frames: int) -> bool:
    count, largest = NUMBER_FIELDS[name]
    return len(values) in (0, count or frames) and all(0 <= value <= largest for value in values)
