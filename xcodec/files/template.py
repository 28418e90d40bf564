"""Files that are arrays among other bytes: NIfTI, FITS and MATLAB.

The other bytes travel as they are, in a template with a slot for each array. Filling it needs no field's library.
"""

import gzip
import io
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcodec.container import MOST_METADATA
from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError, InputError, TooLargeError
from xcodec.files import common, formats
from xcodec.files.common import Input, Segment
from xcodec.model.arrays import Array
from xcodec.model.options import check_size
from xcodec.model.raster import Colour, Original, Raster

KINDS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
# The types in which a slot can hold its array. A template names one by its place here.
SLOT_TYPES = tuple(order + kind for order in "<>" for kind in KINDS)
LARGEST = 1 << 62
GZIP_LEVEL = 4
READ_BYTES = 1 << 24
HEADER_ROOM = 1 << 20


class Stream:
    """A file's bytes in order, unzipped if need be, but never further than its headers and the limit allow."""

    def __init__(self, file: Input, title: str) -> None:
        self.zipped, self.title, self._limit = file.data.startswith(formats.GZIP), title, file.max_samples
        self._data, self._position = memoryview(file.data), 0
        self._unzipped = gzip.GzipFile(fileobj=io.BytesIO(file.data)) if self.zipped else None
        self._samples = self._others = 0

    def count(self, shape: tuple[int, ...]) -> None:
        """Hold one more array to the limit, which is on all of a file's together."""
        if min(shape, default=0) < 0:
            raise InputError(f"the {self.title} header gives the shape {shape}")
        check_size(shape, self._limit)
        self._samples += math.prod(shape)
        check_size((self._samples,), self._limit)

    def spend(self, size: int) -> None:
        """Hold bytes that are not samples to a limit too."""
        self._others += size
        if self._others > (limit := max(self._limit, MOST_METADATA)):
            raise TooLargeError(f"it has over {limit:,} bytes beside its images; raise the limit with --max-samples")

    def admit(self, size: int) -> None:
        """Refuse to unpack more bytes than the samples that are still allowed could take, with their headers."""
        if size > 8 * (self._limit - self._samples) + HEADER_ROOM:
            raise TooLargeError(f"it unpacks to {size:,} bytes, over the limit; raise it with --max-samples")

    def array(self, shape: tuple[int, ...], dtype: "np.dtype[np.generic] | str") -> Array:
        self.count(shape)
        return np.frombuffer(self.view(math.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape)

    def take(self, size: int, *, or_less: bool = False) -> bytes:
        if not or_less:
            self.spend(size)
        data = bytes(self.view(size, or_less))
        self.spend(len(data) if or_less else 0)
        return data

    def rest(self) -> bytes:
        return b"".join(iter(lambda: self.take(READ_BYTES, or_less=True), b""))

    def view(self, size: int, or_less: bool = False) -> memoryview:
        """Bytes that the caller holds to the limit."""
        if size < 0:
            raise InputError(f"the {self.title} header gives a negative size")
        if self._unzipped is None:
            data = self._data[self._position : self._position + size]
        else:
            grown = bytearray()  # A header's claim alone allocates nothing.
            while segment := self._unzipped.read(min(READ_BYTES, size - len(grown))):
                grown += segment
            data = memoryview(grown)
        self._position += len(data)
        if len(data) < size and not or_less:
            raise InputError(
                f"the {self.title} file is truncated: its header calls for {size - len(data):,} more bytes than it has"
            )
        return data


@dataclass(frozen=True)
class Slot:
    """An array that the file stores as `dtype`, with its first axis running fastest if `fortran`."""

    raster: Raster
    dtype: str
    fortran: bool = False


def slot(stored: Array, *, fortran: bool = False) -> Slot | None:
    """For an array in the file's own order, or None if the codec has no type for its numbers."""
    samples = common.codable(stored) if stored.size else None
    if samples is None:
        return None
    samples = np.ascontiguousarray(samples.T) if fortran else samples  # The codec walks arrays in C order.
    raster = Raster(samples, Colour.GREY if samples.ndim == 2 else Colour.NONE, measured=True)
    return Slot(raster, stored.dtype.str.replace("|", "<"), fortran)


def to_raster(name: str, layout: Sequence[bytes | Slot], marks: Sequence[int], main: Slot | None = None) -> Raster:
    """`main`, or the first slot, as the picture and the others as its parts. `marks` are for the format's use."""
    slots = sorted((each for each in layout if isinstance(each, Slot)), key=lambda each: each is not main)
    if not slots:  # Then the file's bytes are the picture.
        whole = np.frombuffer(b"".join(each for each in layout if isinstance(each, bytes)), np.uint8)
        return to_raster(name, [Slot(Raster(whole, exact=True, measured=True), "<u1")], marks)
    numbers, fields = {id(each): number for number, each in enumerate(slots, 1)}, [varint(len(marks), *marks)]
    for item in filter(None, layout):
        if isinstance(item, Slot):
            fields.append(varint(numbers[id(item)], SLOT_TYPES.index(item.dtype), item.fortran))
        else:
            fields.append(varint(0) + prefixed(item))
    first, *parts = (each.raster for each in slots)
    original = replace(first.original or Original(name), header=b"".join(fields))
    return replace(first, original=original, parts=tuple(parts))


def fill(raster: Raster) -> tuple[list[Segment], list[int]]:
    """The file's content, and the template's marks."""
    assert raster.original is not None
    reader = Reader(raster.original.header, "the source's header")
    marks = [reader.varint("a mark", LARGEST) for _ in range(reader.varint("a count", reader.remaining))]
    waiting = dict(enumerate((raster, *raster.parts), 1))
    segments: list[Segment] = []
    while reader.remaining:
        if not (number := reader.varint("an array's number", LARGEST)):
            segments.append(reader.field())
            continue
        dtype, fortran = SLOT_TYPES[reader.varint("a type", len(SLOT_TYPES) - 1)], reader.varint("an order", 1)
        part = waiting.pop(number, None)
        if part is None or not np.can_cast(part.samples.dtype, dtype):
            raise DamagedError("the source's header does not match its arrays")
        segments.append(common.as_segment(part.samples.T if fortran else part.samples, dtype))
    if waiting:
        raise DamagedError("the source's header has no place for one of its arrays")
    return segments, marks


def zipped(segments: Sequence[Segment]) -> list[Segment]:
    packer = zlib.compressobj(GZIP_LEVEL, wbits=31)
    return [*(packer.compress(each if isinstance(each, bytes) else each.data) for each in segments), packer.flush()]


def joined(segments: Sequence[Segment]) -> bytearray:
    return bytearray().join(each if isinstance(each, bytes) else each.data for each in segments)
