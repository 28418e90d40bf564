# Frozen: released files depend on what this module computes.
"""An image's header to bytes and back."""

import enum
import math
import struct
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcodec.container import packing
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError, InputError
from xcodec.model.limits import MOST_METADATA, Budget
from xcodec.model.raster import DTYPES, MOST_AXES, AlphaBands, Colour, Metadata, Named, Nodata, Raster, Source

# The low four bits of one byte are the sample type's place in DTYPES, and these flags lie above them.
TYPE_BITS, BIG_ENDIAN, HAS_TRAITS = 0x0F, 0x10, 0x20
LONGEST_SIDE = 1 << 40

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


class Trait(enum.IntFlag):
    NODATA = 3  # These two bits hold a `Named`, if there is a no-data value.
    EXACT = 4
    MEASURED = 8
    ALPHA_BANDS = 16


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


def pack_header(header: Header) -> bytes:
    traits = _pack_traits(header)
    dtype = DTYPES.index(header.dtype.name) | BIG_ENDIAN * header.dtype.str.startswith(">") | HAS_TRAITS * bool(traits)
    fields = varint(header.method, dtype, header.colour, header.source, len(header.shape), *header.shape)
    return fields + traits + _pack_metadata(header.metadata)


def read_header(data: Buffer, budget: Budget) -> Header:
    reader = Reader(data, "the header")
    method, code = (
        reader.varint("the method", 127),
        reader.varint("the sample type", TYPE_BITS | BIG_ENDIAN | HAS_TRAITS),
    )
    if code & TYPE_BITS >= len(DTYPES):
        raise DamagedError(f"the sample type {code} is unknown")
    dtype = np.dtype(DTYPES[code & TYPE_BITS]).newbyteorder(">" if code & BIG_ENDIAN else "<")
    colour = Colour(reader.varint("the colour model", max(Colour)))
    source = Source(reader.varint("the source", max(Source)))
    shape = tuple(
        reader.varint("a side", LONGEST_SIDE, 1) for _ in range(reader.varint("the number of axes", MOST_AXES, 1))
    )
    if not colour.fits(shape):
        raise DamagedError(f"the shape {shape} does not fit the colour model {colour.name}")
    header = Header(method, shape, np.dtype(dtype.str), colour, source, Metadata())
    header = _with_traits(header, reader) if code & HAS_TRAITS else header
    return replace(header, metadata=_read_metadata(reader.rest(), math.prod(shape[: -colour.axes]), budget))


def _pack_traits(header: Header) -> bytes:
    nodata, bands = header.nodata, header.alpha_bands
    flags = Trait.EXACT * header.exact | Trait.MEASURED * header.measured | Trait.ALPHA_BANDS * bool(bands)
    flags |= nodata.named if nodata else 0
    data = varint(flags) if flags else b""
    if nodata:
        data += np.array(nodata.value, header.dtype.newbyteorder("<")).tobytes()
    return data + (varint(bands.axis, len(bands.indices), *bands.indices) if bands else b"")


def _with_traits(header: Header, reader: Reader) -> Header:
    traits, nodata, bands = reader.varint("the traits", 2 * max(Trait) - 1), None, None
    if traits & Trait.NODATA:
        value = np.frombuffer(reader.take(header.dtype.itemsize), header.dtype.newbyteorder("<")).item()
        nodata = Nodata(value, Named(traits & Trait.NODATA))
    if traits & Trait.ALPHA_BANDS:
        axis = reader.varint("the axis of alpha", len(header.shape) - 1)
        indices, side = [-1], header.shape[axis]
        for _ in range(reader.varint("the number of alpha bands", side - 1, 1)):
            indices.append(reader.varint("an alpha band", side - 1, indices[-1] + 1))
        if header.colour.channels or len(header.shape) == 1:
            raise DamagedError("it names alpha bands, but has no bands")
        bands = AlphaBands(axis, tuple(indices[1:]))
    return replace(
        header,
        nodata=nodata,
        alpha_bands=bands,
        exact=bool(traits & Trait.EXACT),
        measured=bool(traits & Trait.MEASURED),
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


def _read_metadata(data: bytes, frames: int, budget: Budget) -> Metadata:
    if not data:
        return Metadata()
    reader = Reader(packing.unpack(data, MOST_METADATA), "the metadata")
    budget.charge_metadata(reader.remaining)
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
