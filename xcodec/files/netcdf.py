"""NetCDF's classic, 64-bit offset and 64-bit data formats. NetCDF-4 is HDF5, and `hdf5/` reads it.

The netCDF library does not tell where a variable lies, and gives zeros for what a truncated file lacks. So the header
is parsed here.
"""

import math
from typing import Any

import numpy as np

from xcodec.errors import InputError
from xcodec.files import hdf5, variables
from xcodec.files.common import Input
from xcodec.files.refill import CAPACITY, contents, write
from xcodec.files.stored.sparse import Flag, Place
from xcodec.model.raster import Raster
from xcodec.runtime.immutable import immutable

__all__ = ["CAPACITY", "contents", "read", "write"]

MAGIC = b"CDF"
# The tags of the header's lists.
DIMENSIONS, VARIABLES, ATTRIBUTES = 10, 11, 12
TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), 1))
# By the format's version: the bytes of a count, and of an offset.
WIDTHS = {1: (4, 4), 2: (4, 8), 5: (8, 8)}


@immutable
class Entry:
    """A variable as the header lists it. The first side of a record variable is 0."""

    name: str
    dimensions: list[str]
    sides: list[int]
    attributes: dict[str, Any]
    dtype: np.dtype[Any]
    offset: int

    @property
    def has_records(self) -> bool:
        return self.sides[:1] == [0]

    @property
    def size(self) -> int:
        """In bytes, of one record or else of all of it."""
        return math.prod(self.sides[self.has_records :]) * self.dtype.itemsize


def read(file: Input) -> Raster:
    if file.content[: len(MAGIC)] != MAGIC:
        return hdf5.read(file)
    header, length = _Header(file), len(file.content)
    records = header.count()
    dimensions = [(header.name(), header.count()) for _ in header.items(DIMENSIONS)]
    header.attributes()
    entries = [header.entry(dimensions) for _ in header.items(VARIABLES)]
    in_records = [each for each in entries if each.has_records]
    # A record variable that is alone is not padded.
    stride = in_records[0].size if len(in_records) == 1 else sum(_padded(each.size) for each in in_records)
    if stride and records == 256**header.count_bytes - 1:  # Its writer streamed it, and left the count open.
        records = max(0, length - in_records[0].offset) // stride
    found = {}
    for entry in entries:
        if entry.name in found:
            raise _damaged(f"two variables are called {entry.name}")
        shape = (records, *entry.sides[1:]) if entry.has_records else tuple(entry.sides)
        end = entry.offset + entry.has_records * (records - 1) * stride + entry.size
        if all(shape) and end > length:
            raise InputError(f"the NetCDF file is truncated: it has {length:,} bytes, and {entry.name} ends at {end:,}")
        if all(shape) and entry.offset < header.position:
            raise _damaged(f"{entry.name} starts inside the header")
        is_text = entry.dtype.kind == "S"
        place = Place(Flag.BYTES if is_text else Flag.BIG_ENDIAN, entry.offset, stride * entry.has_records)
        dtype = np.dtype("u1") if is_text else entry.dtype
        storage = variables.contiguous(file, shape, dtype, place) if shape and all(shape) else None
        found[entry.name] = variables.Variable(entry.dimensions, entry.attributes, storage, is_text=is_text)
    return variables.to_raster(file, "netcdf", found, is_netcdf=True)


class _Header:
    def __init__(self, file: Input) -> None:
        self._stream, self._length, self.position = file.content.stream(), len(file.content), 0
        self.count_bytes, self._offset_bytes = WIDTHS[self._take(4)[3]]

    def count(self) -> int:
        return self._number(self.count_bytes)

    def name(self) -> str:
        return self._take(self.count()).decode(errors="backslashreplace")

    def items(self, tag: int) -> range:
        found, count = self._number(4), self.count()
        if found != tag and (found or count):
            raise _damaged(f"its header has the tag {found} where {tag} belongs")
        return range(count)

    def attributes(self) -> dict[str, Any]:
        return {self.name(): self._values() for _ in self.items(ATTRIBUTES)}

    def entry(self, dimensions: list[tuple[str, int]]) -> Entry:
        name, numbers = self.name(), [self.count() for _ in range(self.count())]
        if any(number >= len(dimensions) for number in numbers):
            raise _damaged(f"{name} has a dimension that is not defined")
        names, sides = [dimensions[each][0] for each in numbers], [dimensions[each][1] for each in numbers]
        if not all(sides[1:]):
            raise _damaged(f"the unlimited dimension of {name} is not its first")
        attributes, dtype = self.attributes(), self._type()
        self.count()  # The variable's size, which is wrong if it is large.
        return Entry(name, names, sides, attributes, dtype, self._number(self._offset_bytes))

    def _values(self) -> Any:
        dtype = self._type()
        data = self._take(self.count() * dtype.itemsize)
        return data.rstrip(b"\0").decode(errors="replace") if dtype.kind == "S" else np.frombuffer(data, dtype)

    def _type(self) -> np.dtype[Any]:
        if (code := self._number(4)) not in TYPES:
            raise _damaged(f"its header names the type {code}")
        return np.dtype(f">{TYPES[code]}")

    def _number(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def _take(self, size: int) -> bytes:
        self.position += _padded(size)
        if self.position > self._length:
            raise InputError("the NetCDF file is truncated or damaged: its header runs past its end")
        return self._stream.read(_padded(size))[:size]


def _padded(size: int) -> int:
    return size + -size % 4


def _damaged(reason: str) -> InputError:
    return InputError(f"the NetCDF file is damaged: {reason}")
