"""From a raster back to its DICOM file, or to its folder of them."""

import itertools
import math
import os
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from xcodec.errors import DamagedError, InputError, OutputError
from xcodec.files import common, plain
from xcodec.files.common import Capacity, Written
from xcodec.files.dicom import bits, codestreams, marks, meaning, tags
from xcodec.files.dicom.elements import Changes, DataSet, Dialect
from xcodec.files.dicom.instance import FRAME_ERRORS
from xcodec.files.draft import Draft
from xcodec.files.segments import as_bytes, as_segment
from xcodec.files.stored import dicom as stored
from xcodec.files.stored.dicom import Coding, File, Fill, Frames, Storage
from xcodec.model.arrays import Array
from xcodec.model.lazy import LazyArray, Samples
from xcodec.model.raster import Colour, Original, Raster

CAPACITY = Capacity(own=True, streams=True)
LOSSY_NOTE = "its pixels have lost something, so they are marked as derived and lossy, under new SOP Instance UIDs"


def write(raster: Raster, extension: str) -> Written:
    assert raster.original is not None
    header, rasters = raster.original.header, (raster, *raster.parts)
    names = _checked(header, rasters)
    notes = [LOSSY_NOTE] * any(each.changed for each in rasters)
    if notes and any(name.rpartition("/")[2].upper() == "DICOMDIR" for name in names):
        notes.append("its DICOMDIR lists the old UIDs; make it anew, for instance with dcmmkdir")
    return Written(partial(_build, header, rasters), notes)


def contents(original: Original) -> list[str]:
    count = stored.count_of(original.header)
    return [f"the names and DICOM attributes of {common.counted(count, 'file')}" if count else "the DICOM attributes"]


def shown(raster: Raster) -> Raster:
    assert raster.original is not None
    if raster.colour != Colour.GREY:
        return raster
    samples = meaning.as_shown(_parsed(next(stored.unpack(raster.original.header)))[1], raster.array)
    return replace(raster, samples=samples, colour=Colour.RGB if samples.ndim > raster.samples.ndim else raster.colour)


def _checked(header: bytes, rasters: Sequence[Raster]) -> list[str]:
    """The files' names, once it is sure that every frame has one place."""
    names, counts, of_high_bits = [], Counter[int](), set[int]()
    for file in stored.unpack(header):
        names.append(file.name)
        if frames := file.frames:
            if not _fits(frames.storage, [each.samples for each in rasters[frames.image : frames.image + 2]]):
                raise DamagedError("its DICOM header does not match its samples")
            samples = rasters[frames.image].samples
            counts[frames.image] += frames.count * math.prod(samples.shape[-frames.storage.axes :])
            of_high_bits |= {frames.image + 1} if frames.storage.fill == Fill.PART else set()
    if counts != {number: each.samples.size for number, each in enumerate(rasters) if number not in of_high_bits}:
        raise DamagedError("its DICOM header does not have one place for each frame")
    return names


def _fits(storage: Storage, arrays: Sequence[Samples]) -> bool:
    """`arrays` are the frames' own, and the next."""
    if not arrays or not 1 <= storage.axes <= arrays[0].ndim or (storage.planar and storage.axes != 3):
        return False
    samples, width = arrays[0], 8 * arrays[0].itemsize
    if storage.fill != Fill.SIGN and not (samples.dtype.kind in "iu" and storage.bits_stored < width):
        return False
    after = [(each.shape, each.dtype.name) for each in arrays[1:]]
    return samples.dtype.isnative and (storage.fill != Fill.PART or after == [(samples.shape, f"uint{width}")])


def _build(header: bytes, rasters: Sequence[Raster], draft: Draft) -> None:
    arrays, done = _at_hand([each.samples for each in rasters], draft), Counter[int]()

    def words(frames: Frames, first: int) -> Iterator[Array]:
        samples, storage = arrays[frames.image], frames.storage
        sides = samples.shape[: -storage.axes]
        for number in range(first, first + frames.count):
            index = np.unravel_index(number, sides) if sides else ()
            high_bits = arrays[frames.image + 1][index] if storage.fill == Fill.PART else None
            yield bits.words_of(np.ascontiguousarray(samples[index]), high_bits, storage)

    if stored.count_of(header):
        others = sum(len(file.pieces[0]) for file in stored.unpack(header))
        draft.scratch.check_room(others + sum(each.nbytes for each in arrays))
    for file in stored.unpack(header):
        with _created(draft.path / file.name) if stored.count_of(header) else draft.stream() as stream:
            if frames := file.frames:
                size = math.prod(arrays[frames.image].shape[-frames.storage.axes :])
                first, rest = divmod(done[frames.image], size)
                if rest:
                    raise DamagedError("the frames of one of its volumes differ in size")
                _write_file(stream, file, rasters[frames.image], partial(words, frames, first))
                done[frames.image] += frames.count * size
            else:
                stream.writelines(file.pieces)


def _at_hand(arrays: list[Samples], draft: Draft) -> list[Samples]:
    """Lazy samples are decoded into one temporary file, since each frame cuts across many of their chunks."""
    spare, offsets = draft.spare(), {}
    for number, samples in enumerate(arrays):
        if isinstance(samples, LazyArray):
            offsets[number] = len(spare.content)
            spare.append([as_segment(samples)])
    return [
        plain.array_at(spare.content, offsets[number], each.shape, each.dtype) if number in offsets else each
        for number, each in enumerate(arrays)
    ]


def _created(path: Path) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("xb")
    except (FileExistsError, NotADirectoryError) as error:
        raise OutputError(f"two of its files would have the name {path.name} on this file system") from error


def _parsed(file: File) -> tuple[DataSet, DataSet]:
    """The meta information, and the attributes before the pixels."""
    try:
        meta = DataSet.meta(file.pieces[0][: file.frames.offset if file.frames else 0])
        return meta, DataSet.after(meta)
    except InputError as error:
        raise DamagedError(f"its DICOM header is malformed ({error})") from error


def _write_file(stream: BinaryIO, file: File, raster: Raster, words: Callable[[], Iterator[Array]]) -> None:
    assert file.frames is not None
    (data,), offset, storage = file.pieces, file.frames.offset, file.frames.storage
    (meta, attributes), start = _parsed(file), b""
    changes = marks.lossy(attributes, words(), storage, raster.ratio) if raster.changed else {}
    if changes and tags.MEDIA_INSTANCE_UID in meta.elements:
        start = data[: meta.start] + meta.edited({tags.MEDIA_INSTANCE_UID: changes[tags.INSTANCE_UID]})
    stream.write(start or data[: meta.stop])
    if storage.coding >= Coding.RLE:
        _write_encapsulated(stream, attributes, changes, file.frames, words())
        stream.write(data[offset:])
        return
    head = attributes.edited(changes) if changes else data[meta.stop : attributes.stop]
    body = itertools.chain([head, data[attributes.stop : offset]], (_native(each, storage) for each in words()))
    if storage.coding == Coding.DEFLATED:
        packer = zlib.compressobj(wbits=-zlib.MAX_WBITS)
        stream.writelines(map(packer.compress, body))
        stream.write(packer.compress(data[offset:]) + packer.flush())
        stream.write(bytes(stream.tell() % 2))
    else:
        stream.writelines(body)
        stream.write(data[offset:])


def _native(words: Array, storage: Storage) -> bytes | memoryview:
    if words.dtype == bool:
        return np.packbits(words, bitorder="little").data
    stored_type = words.dtype.newbyteorder(">" if storage.big_endian else "<")
    return as_bytes(np.moveaxis(words, 2, 0) if storage.planar else words, stored_type).data


def _write_encapsulated(
    stream: BinaryIO, attributes: DataSet, changes: Changes, frames: Frames, words: Iterator[Array]
) -> None:
    """Each frame is one fragment. What tells of their sizes comes first, so it is written again once they are known."""
    items, start, opening = Dialect(), stream.tell(), attributes.data[attributes.stop :]

    def head(sizes: list[int]) -> bytes:
        *offsets, total = itertools.accumulate((8 + size for size in sizes), initial=0)
        if frames.storage.offset_table and offsets[-1] >> 32:
            raise OutputError("its frames are too large for their offset table; use --format npy")
        table = struct.pack(f"<{len(sizes)}I", *offsets) if frames.storage.offset_table else b""
        told = {tags.EXTENDED_OFFSETS: offsets, tags.EXTENDED_LENGTHS: sizes, tags.ENCAPSULATED_LENGTH: [sum(sizes)]}
        renewed = {
            tag: (attributes.elements[tag].vr, struct.pack(f"<{len(numbers)}Q", *numbers))
            for tag, numbers in told.items()
            if attributes.value(tag)
        }
        first = opening + items.element(tags.ITEM, b"", table)
        return attributes.edited({**changes, **renewed}, len(first) + total + 8) + first

    stream.write(head([0] * frames.count))
    sizes = []
    for each in words:
        try:
            fragment = codestreams.encode(each, frames.storage)
        except (*FRAME_ERRORS, TypeError, OverflowError) as error:
            raise DamagedError(f"its frames do not fit their transfer syntax ({error})") from error
        sizes.append(stream.write(items.element(tags.ITEM, b"", fragment)) - 8)
    stream.seek(start)
    stream.write(head(sizes))
    stream.seek(0, os.SEEK_END)
