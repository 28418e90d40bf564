"""One DICOM file: where its frames lie, and how it holds them."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from xcodec.errors import InputError, TooLargeError
from xcodec.files import common, plain
from xcodec.files.common import Input
from xcodec.files.content import BLOCK_BYTES, Content
from xcodec.files.dicom import codestreams, tags
from xcodec.files.dicom.elements import DataSet, Element, children, element_at
from xcodec.files.stored.dicom import Coding, Storage
from xcodec.model.arrays import Array
from xcodec.model.lazy import Samples
from xcodec.model.limits import MOST_METADATA, check_size
from xcodec.runtime.immutable import immutable

# What the libraries, and the checks before them, raise for a frame that they cannot decode.
FRAME_ERRORS = (ValueError, RuntimeError, IndexError, struct.error)
# Some writers put gzip's checksum and length after a deflated data set.
DEFLATE_TRAILER = 9


class UncodableError(Exception):
    """Why a file's pixels are not coded, so that its bytes are kept as they are."""


@immutable
class Pixels:
    """`count` frames of `shape`, from `start` to `stop` in the file. `fragments` has those of each compressed frame."""

    tag: int
    count: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    storage: Storage
    start: int
    stop: int
    fragments: tuple[list[Element], ...] = ()

    @property
    def size(self) -> int:
        return self.count * math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        return not self.fragments and self.dtype != bool

    def array(self, content: Content, shape: tuple[int, ...]) -> Samples:
        """Plain words, from the start. `shape` ends with a frame's."""
        order = list(range(len(shape)))
        if self.storage.planar:
            order.insert(-2, order.pop())
        stored = self.dtype.newbyteorder(">" if self.storage.big_endian else "<")
        return plain.array_at(content, self.start, shape, stored, order)

    def frames(self, content: Content) -> Iterator[Array]:
        """Each frame's words, with any bits above the stored ones."""
        if self.is_plain:
            words = self.array(content, (self.count, *self.shape))
            yield from (words[number] for number in range(self.count))
        elif self.fragments:
            for fragments in self.fragments:
                yield codestreams.decode(_joined(content, fragments), self.storage, self.shape, self.dtype)
        else:
            size = (self.stop - self.start) // self.count
            for start in range(self.start, self.stop, size):
                bits = np.unpackbits(np.frombuffer(content[start : start + size], np.uint8), bitorder="little")
                yield bits.view(bool).reshape(self.shape)


def opened(file: Input) -> DataSet:
    """The file's meta information. If the data set is deflated, its `data` is the file with that inflated."""
    meta = DataSet.meta(file.content)
    if meta.text(tags.TRANSFER_SYNTAX) != tags.DEFLATED:
        return meta
    return replace(meta, data=Content.spooled(_inflated(file, meta.stop), file.scratch))


def pixels_of(meta: DataSet, attributes: DataSet, max_samples: int) -> Pixels:
    data, syntax = attributes.data, meta.text(tags.TRANSFER_SYNTAX)
    if not data[attributes.stop : attributes.stop + 4].strip(b"\0"):
        raise UncodableError("no pixel data")
    element = element_at(data, attributes.stop, attributes.dialect)
    if (coding := tags.CODINGS.get(syntax)) is None:
        raise UncodableError(f"pixels in the transfer syntax {syntax}, which xcodec does not code again")
    pixels = _described(attributes, element, coding)
    check_size(pixels.shape, max_samples)
    if (coding >= Coding.RLE) != (element.end < element.stop):
        raise UncodableError("pixels that are not in the file's transfer syntax")
    if coding >= Coding.RLE:
        try:
            return _encapsulated(pixels, attributes, element)
        except FRAME_ERRORS as error:
            raise UncodableError(f"compressed pixels that xcodec cannot decode ({error})") from error
    if pixels.stop > element.end:
        raise UncodableError("fewer pixels than the attributes call for")
    if pixels.dtype == bool and math.prod(pixels.shape) % 8:
        raise UncodableError("1-bit frames that do not fill whole bytes")
    if pixels.storage.big_endian and pixels.dtype.itemsize == 1 and element.vr == b"OW":
        raise UncodableError("8-bit or 1-bit pixels in big-endian words")
    return pixels


def _described(attributes: DataSet, element: Element, coding: Coding) -> Pixels:
    """As they would lie if they were native."""
    rows, columns, bits = map(attributes.short, (tags.ROWS, tags.COLUMNS, tags.BITS_ALLOCATED))
    channels, photometric = attributes.short(tags.SAMPLES_PER_PIXEL, 1), attributes.text(tags.PHOTOMETRIC)
    count = attributes.text(tags.FRAMES).removeprefix("+") or "1"
    kind = "f" if element.tag != tags.PIXELS else "i" if attributes.short(tags.SIGNED) else "u"
    widths = {tags.FLOAT_PIXELS: (32,), tags.DOUBLE_PIXELS: (64,)}.get(element.tag, (1, 8, 16, 32, 64))
    if not (count.isdecimal() and int(count) * rows * columns * channels and bits in widths):
        raise UncodableError("pixels whose size or type is missing or invalid")
    shape = (rows, columns, channels)[: 2 + (channels > 1)]
    if photometric.endswith("_422") and coding < Coding.RLE and columns % 2 == 0:
        shape = (rows, columns // 2, 4)  # Two lumas, and the chromas that they share.
    stored = attributes.short(tags.BITS_STORED, bits)
    # Readers differ over bits that lie anywhere but at the low end, so such a word is taken whole.
    usual = kind != "f" and 0 < stored <= bits and attributes.short(tags.HIGH_BIT, stored - 1) == stored - 1
    storage = Storage(
        coding,
        len(shape),
        stored if usual else bits,
        big_endian=attributes.dialect.order == ">",
        planar=coding < Coding.RLE and shape[2:] == (channels,) and bits > 1 and attributes.short(tags.PLANAR) == 1,
        colour_transform=photometric == "YBR_RCT",
    )
    dtype, size = np.dtype(bool if bits == 1 else f"{kind}{bits // 8}"), int(count) * math.prod(shape) * bits // 8
    return Pixels(element.tag, int(count), shape, dtype, storage, element.value, element.value + size)


def _encapsulated(pixels: Pixels, attributes: DataSet, element: Element) -> Pixels:
    """The first frame is tried, so that a file which the libraries cannot read is still kept."""
    data, coding = attributes.data, pixels.storage.coding
    table, *fragments = children(data, element, attributes.dialect)
    frames: list[list[Element]] = []
    for each in fragments:
        starts = pixels.count > 1 and data[each.value : each.value + 4].startswith(codestreams.STARTS)
        if not frames or starts or len(fragments) == pixels.count:
            frames.append([])
        frames[-1].append(each)
    if len(frames) != pixels.count:
        raise ValueError(f"it has {common.counted(len(frames), 'frame')}, not {pixels.count}")
    widest = 4 if coding == Coding.RLE else 2
    if pixels.dtype.kind not in "iu" or pixels.dtype.itemsize > widest or pixels.shape[2:] not in ((), (3,)):
        raise ValueError("their type is unusual")
    first = _joined(data, frames[0])
    if (precision := codestreams.precision_of(first, coding, pixels.shape, pixels.dtype)) < pixels.storage.bits_stored:
        raise ValueError("a frame has fewer bits than the attributes say")
    storage = replace(pixels.storage, precision=precision, offset_table=table.end > table.value)
    words = codestreams.decode(first, storage, pixels.shape, pixels.dtype)
    codestreams.encode(words[:8, :8].copy(), storage)
    return replace(pixels, storage=storage, stop=element.end, fragments=tuple(frames))


def _joined(data: bytes | Content, fragments: list[Element]) -> bytes:
    return b"".join(data[each.value : each.end] for each in fragments)


def _inflated(file: Input, start: int) -> Iterator[bytes]:
    yield file.content[:start]
    stream, room = zlib.decompressobj(-zlib.MAX_WBITS), 8 * file.max_samples + MOST_METADATA
    for block in file.content.blocks(start):
        rest = block
        while data := stream.decompress(rest, BLOCK_BYTES):
            if (room := room - len(data)) < 0:
                raise TooLargeError("it inflates to more bytes than the limit allows; raise it with --max-samples")
            yield data
            rest = b"" if stream.eof else stream.unconsumed_tail
    if not stream.eof or len(stream.unused_data.rstrip(b"\0")) > DEFLATE_TRAILER:
        raise InputError("the DICOM file is truncated or damaged: its deflated data set does not end with the file")
