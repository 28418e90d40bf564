# Frozen: released files depend on what this module computes.
"""The stored header of a DICOM file, or of a folder of them: each file's name, and its bytes without its frames.

The files of a series are nearly alike, so each is stored as runs of new bytes and runs of the file before it.
"""

import enum
import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError
from xcodec.runtime.immutable import immutable

LARGEST = 1 << 48
# The files' bytes are at most so many times the header's own, so that a small header cannot fill a disk.
MOST_EXPANSION = 1 << 10
# A name has at most so many steps. Folders are made and removed by recursion.
MOST_STEPS = 64


class Coding(enum.IntEnum):
    """How a file holds its frames. `RLE` and the rest are encapsulated, and lossless."""

    NATIVE = 0
    DEFLATED = 1
    RLE = 2
    JPEG = 3
    JPEG_LS = 4
    JPEG_2000 = 5


class Fill(enum.IntEnum):
    """What a word's bits above the stored ones hold. `PART` is anything else, which a further array keeps."""

    SIGN = 0
    ZEROS = 1
    PART = 2


@immutable
class Storage:
    """A frame is the last `axes` axes of its array. `precision` is the bits of a sample in a compressed frame."""

    coding: int
    axes: int
    bits_stored: int
    precision: int = 0
    fill: int = Fill.SIGN
    big_endian: bool = False
    planar: bool = False
    colour_transform: bool = False
    offset_table: bool = False


# The most that each field of `Storage` can be.
MOST = (max(Coding), 3, 64, 32, max(Fill), 1, 1, 1, 1)


@immutable
class Frames:
    """The next `count` frames of the array `image` go at `offset` among a file's other bytes.

    Array 0 is the main raster, and its parts follow. If there is an array of high bits, it comes right after `image`.
    """

    image: int
    count: int
    offset: int
    storage: Storage


@immutable
class File:
    """`name` is a path within the folder, with "/" between its steps. A file that was encoded alone has none."""

    name: str
    pieces: Sequence[bytes]
    frames: Frames | None = None


def pack(files: Sequence[File], *, folder: bool) -> bytes:
    """A piece that the file before also has is copied from there, but only once."""
    header, total = bytearray(varint(len(files) if folder else 0)), 0
    known: dict[bytes, int] = {}
    for file in files:
        header += prefixed(os.fsencode(file.name))
        if frames := file.frames:
            header += varint(frames.count, frames.image, frames.offset, *astuple(frames.storage))
        else:
            header += varint(0)
        total += sum(map(len, file.pieces))
        runs = _runs(file.pieces, known if total <= MOST_EXPANSION * len(header) else {})
        header += varint(len(runs)) + b"".join(prefixed(bytes(new)) + varint(*copied) for new, copied in runs)
        known, offset = {}, 0
        for piece in file.pieces:
            known[piece], offset = offset, offset + len(piece)
    return bytes(header)


def count_of(header: bytes) -> int:
    """The number of files in the folder, or 0 for a file that was encoded alone."""
    return Reader(header, "the DICOM header").varint("the count of files", LARGEST)


def unpack(header: bytes) -> Iterator[File]:
    """Each file has one piece, which is no longer than the header."""
    reader, data, total = Reader(header, "the DICOM header"), b"", 0
    files = reader.varint("the count of files", LARGEST)
    for _ in range(files or 1):
        name, frames = os.fsdecode(reader.field()), None
        if files and not is_within_a_folder(name):
            raise DamagedError(f"the stored name {name!r} is no path within a folder")
        if count := reader.varint("a count of frames", LARGEST):
            image, offset = reader.varint("an image", LARGEST), reader.varint("an offset", LARGEST)
            coding, axes, bits, precision, fill, *flags = (reader.varint("a frame's form", most) for most in MOST)
            frames = Frames(image, count, offset, Storage(coding, axes, bits, precision, fill, *map(bool, flags)))
        before, grown, copied = data, bytearray(), 0
        for _ in range(reader.varint("a count of runs", reader.remaining)):
            grown += reader.field_view()
            start = reader.varint("a run's start", len(before))
            copied += (length := reader.varint("a run's length", len(before) - max(start, copied)))
            grown += before[start : start + length]
        data, total = bytes(grown), total + len(grown)
        if total > MOST_EXPANSION * len(header):
            raise DamagedError("the DICOM header repeats itself more than a series can")
        if frames and frames.offset > len(data):
            raise DamagedError("the DICOM header puts frames outside their file")
        yield File(name, [data], frames)
    reader.finish()


def is_within_a_folder(name: str) -> bool:
    """Windows also takes a backslash for a step and a colon for a drive, and drops a name's last dots and spaces."""
    windows = os.name == "nt"
    steps = [step.rstrip(". ") if windows else step for step in name.split("/")]
    forbidden = set("\0\\:" if windows else "\0")
    return len(steps) <= MOST_STEPS and not {"", ".", ".."} & set(steps) and not forbidden & set(name)


def _runs(pieces: Sequence[bytes], known: dict[bytes, int]) -> list[tuple[bytearray, list[int]]]:
    """Each run is new bytes, and then the start and the length of a copy."""
    runs = [(bytearray(), [0, 0])]
    for piece in pieces:
        start, (_, copied) = known.pop(piece, None), runs[-1]
        if copied[1] and start != sum(copied):
            runs.append((bytearray(), [0, 0]))
        new, copied = runs[-1]
        if start is None:
            new += piece
        else:
            copied[:] = copied[0] if copied[1] else start, copied[1] + len(piece)
    return runs
