"""What the modules of NIfTI, FITS and MATLAB share: reading in order within limits, and gzip."""

import gzip
import io
import math
import zlib

import numpy as np

from xcodec.errors import InputError, TooLargeError
from xcodec.files import common, formats
from xcodec.files.common import Input, Written
from xcodec.files.segments import Segment, buffers
from xcodec.files.stored.template import Slot
from xcodec.model.arrays import Array
from xcodec.model.limits import check_size
from xcodec.model.raster import Colour, Raster

READ_BYTES = 1 << 24
# What a compressed variable may take beyond its samples, which have at most 8 bytes each.
HEADER_ROOM = 1 << 20
GZIP_LEVEL = 4


class Stream:
    """A file's bytes in order, unzipped if need be, but never further than its headers and the limit allow."""

    def __init__(self, file: Input, title: str) -> None:
        self.zipped, self.title, self._limit = file.data.startswith(formats.GZIP), title, file.max_samples
        self._data, self._position = memoryview(file.data), 0
        self._unzipped = gzip.GzipFile(fileobj=io.BytesIO(file.data)) if self.zipped else None
        self._samples = self._others = 0

    def count(self, shape: tuple[int, ...]) -> None:
        """Count an array towards the limit on samples, which applies to all of a file's arrays together."""
        if min(shape, default=0) < 0:
            raise InputError(f"the {self.title} header gives the shape {shape}")
        check_size(shape, self._limit)
        self._samples += math.prod(shape)
        check_size((self._samples,), self._limit)

    def spend(self, size: int) -> None:
        """Count bytes that are not samples. They have a limit of their own."""
        self._others += size
        common.check_other_bytes(self._others, self._limit)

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
        """The next bytes. The caller must count them towards a limit."""
        if size < 0:
            raise InputError(f"the {self.title} header gives a negative size")
        if self._unzipped is None:
            data = self._data[self._position : self._position + size]
        else:
            grown = bytearray()  # A header's claim alone allocates nothing.
            while block := self._unzipped.read(min(READ_BYTES, size - len(grown))):
                grown += block
            data = memoryview(grown)
        self._position += len(data)
        if len(data) < size and not or_less:
            raise InputError(
                f"the {self.title} file is truncated: its header calls for {size - len(data):,} more bytes than it has"
            )
        return data


def slot_for(stored: Array, *, fortran: bool = False) -> Slot | None:
    """For an array in the file's own order, or None if the codec has no type for its numbers."""
    samples = common.codable(stored) if stored.size else None
    if samples is None:
        return None
    samples = np.ascontiguousarray(samples.T) if fortran else samples  # The codec walks arrays in C order.
    raster = Raster(samples, Colour.GREY if samples.ndim == 2 else Colour.NONE, measured=True)
    return Slot(raster, stored.dtype.str.replace("|", "<"), fortran)


def zipped_if_asked(segments: list[Segment], plain: str, extension: str, marks: list[int]) -> Written:
    """The output's `extension` decides, or else the first mark, which is 1 if the source was zipped."""
    if not (extension.endswith("gz") if extension else marks[:1] == [1]):
        return Written(segments)
    packer = zlib.compressobj(GZIP_LEVEL, wbits=formats.GZIP_WINDOW)
    return Written([*map(packer.compress, buffers(segments)), packer.flush()], extension=f"{plain}.gz")
