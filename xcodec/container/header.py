# Frozen: released files depend on what this module computes.
"""An image's header to bytes and back."""

import enum
import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.container import packing
from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError, InputError
from xcodec.model.limits import MOST_METADATA, Budget
from xcodec.model.raster import DTYPES, MOST_AXES, AlphaBands, Colour, Metadata, Named, Nodata, Raster, Source
from xcodec.runtime.immutable import immutable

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
    NAME = 32
    MORE_NODATA = 64


@immutable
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
    name: str = ""
    unit: str = ""
    more_nodata: tuple[float, ...] = ()  # Further values that the caller or the source named.

    @classmethod
    def of(cls, raster: Raster, nodata: Sequence[Nodata] = ()) -> "Header":
        """With the method 0, until one is chosen."""
        samples, bands = raster.samples, None if raster.colour.alpha else raster.alpha_bands
        more = tuple(each.value for each in nodata[1:] if each.named != Named.SAMPLES)
        traits = next(iter(nodata), None), bands, raster.exact, raster.measured, raster.name, raster.unit, more
        return cls(0, samples.shape, samples.dtype, raster.colour, raster.source, raster.metadata, *traits)

    @property
    def alpha(self) -> AlphaBands | None:
        return AlphaBands.of(self.colour, self.shape) or self.alpha_bands

    @property
    def coded_shape(self) -> tuple[int, ...]:
        """That of the colour samples, which a method codes: without alpha, and with at least two axes."""
        shape = self.alpha.shape_without(self.shape) if self.alpha else self.shape
        return (1, *shape) if len(shape) == 1 else shape


def pack_header(header: Header) -> bytes:
    traits = _pack_traits(header)
    dtype = DTYPES.index(header.dtype.name) | BIG_ENDIAN * header.dtype.str.startswith(">") | HAS_TRAITS * bool(traits)
    fields = varint(header.method, dtype, header.colour, header.source, len(header.shape), *header.shape)
    return (
        fields
        + traits
        + _pack_metadata(
            header.metadata, with_lzma=header.colour != Colour.NONE and header.dtype == np.uint8 and not header.measured
        )
    )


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


def _pack_bands(bands: AlphaBands) -> bytes:
    return varint(bands.axis, len(bands.indices), *bands.indices)


def _read_bands(reader: Reader, shape: tuple[int, ...]) -> AlphaBands:
    axis = reader.varint("the axis of the bands that are stored apart", len(shape) - 1)
    indices, side = [-1], shape[axis]
    for _ in range(reader.varint("the number of bands that are stored apart", side - 1, 1)):
        indices.append(reader.varint("a band that is stored apart", side - 1, indices[-1] + 1))
    return AlphaBands(axis, tuple(indices[1:]))


def _pack_traits(header: Header) -> bytes:
    dtype, more = header.dtype.newbyteorder("<"), header.more_nodata
    flags = Trait.EXACT * header.exact | Trait.MEASURED * header.measured
    fields: dict[int, bytes] = {}
    if header.nodata:
        fields[header.nodata.named] = np.array(header.nodata.value, dtype).tobytes()
    if header.alpha_bands:
        fields[Trait.ALPHA_BANDS] = _pack_bands(header.alpha_bands)
    if header.name or header.unit:
        fields[Trait.NAME] = b"".join(prefixed(text.encode(errors="replace")) for text in (header.name, header.unit))
    if more:
        fields[Trait.MORE_NODATA] = varint(len(more)) + np.array(more, dtype).tobytes()
    return varint(flags | sum(fields)) + b"".join(fields.values()) if flags or fields else b""


def _with_traits(header: Header, reader: Reader) -> Header:
    def samples(count: int) -> list[float]:
        return list(np.frombuffer(reader.take(count * header.dtype.itemsize), header.dtype.newbyteorder("<")).tolist())

    traits = reader.varint("the traits", 2 * max(Trait) - 1)
    fields: dict[str, Any] = {"exact": bool(traits & Trait.EXACT), "measured": bool(traits & Trait.MEASURED)}
    if traits & Trait.NODATA:
        fields["nodata"] = Nodata(samples(1)[0], Named(traits & Trait.NODATA))
    if traits & Trait.ALPHA_BANDS:
        fields["alpha_bands"] = _read_bands(reader, header.shape)
        if header.colour.channels or len(header.shape) == 1:
            raise DamagedError("it names alpha bands, but has no bands")
    if traits & Trait.NAME:
        fields["name"], fields["unit"] = (reader.field().decode(errors="replace") for _ in range(2))
    if traits & Trait.MORE_NODATA:
        fields["more_nodata"] = tuple(samples(reader.varint("the number of no-data values", reader.remaining, 1)))
    return replace(header, **fields)


def _pack_metadata(metadata: Metadata, *, with_lzma: bool) -> bytes:
    if metadata == Metadata():
        return b""
    fields = [getattr(metadata, name) for name in BYTE_FIELDS]
    fields += [
        struct.pack(f"<{len(values)}d", *values) for values in (getattr(metadata, name) for name in NUMBER_FIELDS)
    ]
    plain = b"".join(map(prefixed, fields))
    if len(plain) > MOST_METADATA:
        raise InputError(f"the metadata is larger than {MOST_METADATA >> 20} MiB; --strip drops most of it")
    return packing.pack(plain, with_lzma=with_lzma)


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
