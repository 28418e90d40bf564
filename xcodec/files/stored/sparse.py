# Frozen: released files depend on what this module computes.
"""Files that find their arrays by offset: NetCDF and HDF5.

The header is the source as a sparse file. It has a hole wherever a coded array's samples were, and every other byte as
it was. So whatever else the source holds comes back unchanged, whether or not xcodec understands it.
"""

import enum
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from xcodec.container.fields import Buffer, Reader, prefixed, varint
from xcodec.errors import DamagedError, VersionError
from xcodec.model.arrays import Integers
from xcodec.model.lazy import Samples
from xcodec.runtime.immutable import immutable

VERSION = 1
LONGEST = 1 << 56
LENGTH = np.dtype("<i8")


class Flag(enum.IntFlag):
    BIG_ENDIAN = 1
    BYTES = 2  # The array holds the bytes of what is not plain numbers, such as a table.
    CHUNKED = 4


@immutable
class Place:
    """Where an array's samples go: into the `CHUNKED` HDF5 dataset at `path`, or else from `offset` on, in C order.

    With a `stride`, the slices along the first axis start that many bytes apart, as NetCDF's records do.
    """

    flags: Flag
    offset: int = 0
    stride: int = 0
    path: bytes = b""

    def stored(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return dtype.newbyteorder(">" if Flag.BIG_ENDIAN in self.flags else "<")


@immutable
class SparseFile:
    """Each row of `extents` is the start and the stop of a run of the bytes in `data`. They ascend.

    `places` has an item for the main array, and then one for each further array.
    """

    extension: str
    length: int
    places: Sequence[Place]
    extents: Integers
    data: Buffer

    def pack(self) -> bytes:
        fields = [varint(VERSION), prefixed(self.extension.encode()), varint(self.length, len(self.places))]
        for place in self.places:
            where = prefixed(place.path) if Flag.CHUNKED in place.flags else varint(place.offset, place.stride)
            fields.append(varint(place.flags) + where)
        lengths = np.diff(self.extents.reshape(-1), prepend=0).astype(LENGTH)
        return b"".join([*fields, varint(len(self.extents)), lengths.tobytes(), self.data])

    @classmethod
    def unpack(cls, header: bytes, arrays: Sequence[Samples]) -> "SparseFile":
        reader = Reader(header, "the source's header")
        if (version := reader.varint("the version", LONGEST, 1)) > VERSION:
            raise VersionError(f"its source's header has version {version}, which needs a newer xcodec")
        extension, length = reader.field(), reader.varint("the file's length", LONGEST, 1)
        reader.varint("the number of arrays", len(arrays), len(arrays))
        places = [_place(reader, samples, length) for samples in arrays]
        count = reader.varint("the number of extents", reader.remaining)
        lengths = np.frombuffer(reader.view(2 * count * LENGTH.itemsize), LENGTH)
        # No length is negative, so a negative sum has overflowed.
        ends = lengths.cumsum()
        if (lengths < 0).any() or (ends < 0).any() or (ends > length).any():
            raise DamagedError("the source's header has bytes outside its file")
        data = reader.view(int(lengths[1::2].sum()))
        reader.finish()
        return cls(extension.decode(errors="replace"), length, places, ends.reshape(-1, 2), data)

    def runs(self) -> Iterator[tuple[int, memoryview]]:
        """Each extent's offset and bytes."""
        rest = memoryview(self.data)
        for start, stop in self.extents:
            yield int(start), rest[: stop - start]
            rest = rest[stop - start :]


def _place(reader: Reader, samples: Samples, length: int) -> Place:
    flags = Flag(reader.varint("an array's flags", sum(Flag)))
    if samples.dtype.kind not in "iuf" or (Flag.BYTES in flags and samples.dtype != np.uint8):
        raise DamagedError("the source's header does not match its arrays")
    if Flag.CHUNKED in flags:
        return Place(flags, path=reader.field())
    offset, stride = reader.varint("an offset", length), reader.varint("a stride", LONGEST)
    record = math.prod(samples.shape[1:]) * samples.itemsize
    if 0 < stride < record or offset + (len(samples) - 1) * (stride or record) + record > length:
        raise DamagedError("the source's header has no room for one of its arrays")
    return Place(flags, offset, stride)
