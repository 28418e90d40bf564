"""PNG and APNG.

libpng reads the pixels, since Pillow cuts 16-bit colour to 8 bits. It offers no metadata, and
Pillow merges an animation's equal frames, so the chunks around the pixels are handled here.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import imagecodecs
import numpy as np

from xcodec.errors import InputError
from xcodec.files import apng, exif, quiet
from xcodec.files.apng import FrameControl
from xcodec.files.common import COLOURS, MOST_INSPECTED, TAGS, Capacity, Input, Written, not_kept
from xcodec.files.cutting import Cut
from xcodec.files.stored import png as stored
from xcodec.files.stored.png import EXIF_KEYWORDS, LOOK, TEXT, TIED_TO_TYPE, XMP_KEYWORD, Chunk
from xcodec.model.arrays import Array, spans
from xcodec.model.limits import MOST_METADATA, check_size
from xcodec.model.raster import Colour, Metadata, Original, Raster

SIGNATURE = b"\x89PNG\r\n\x1a\n"
UP_FILTER, LONGEST_CHUNK = 2, 1 << 22
# PNG's colour type for each number of channels.
COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
# libpng's default limit.
LONGEST_SIDE = 1_000_000
CAPACITY = Capacity(
    (*TAGS, "dpi", "aspect", "gamma", "chromaticity", "srgb", "cicp", "durations"),
    tuple(COLOURS.values()),
    ("bool", "uint8", "uint16"),
    LONGEST_SIDE,
)
# Channels for each colour type, before any tRNS chunk adds alpha.
CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
INCHES_PER_METRE = 1 / 0.0254
# Chunks that hold only numbers: the metadata field, the layout, and the stored value of 1.
NUMBER_CHUNKS = {
    b"gAMA": ("gamma", ">I", 100_000),
    b"cHRM": ("chromaticity", ">8I", 100_000),
    b"sRGB": ("srgb", ">B", 1),
    b"cICP": ("cicp", ">4B", 1),
}


def read(file: Input) -> Raster:
    width, height, depth, colour_type = struct.unpack_from(">IIBB", file.data, 16)
    check_size((height, width, CHANNELS.get(colour_type, 1)), file.max_samples)
    chunks = list(_chunks(file.data))
    if max(height, width) > LONGEST_SIDE:
        raise InputError(f"libpng reads no PNG of over {LONGEST_SIDE:,} pixels a side; convert it to TIFF")
    metadata, frames = _read_metadata(chunks), apng.frames(chunks, height, width)
    # libpng is given no other chunk, so it has no odd profile or text to complain about.
    needed = [chunks[0], *(each for each in chunks if each[0] in (b"PLTE", b"tRNS"))]
    kinds = [kind for kind, _ in chunks]
    has_default = bool(frames) and kinds.index(b"IDAT") < kinds.index(b"fcTL")
    if has_default or len(frames) > 1:
        check_size((len(frames), height, width, CHANNELS[colour_type]), file.max_samples)
        patches = [_pixels(needed, control.width, control.height, bodies) for control, bodies in frames]
        samples = apng.compose(height, width, [control for control, _ in frames], patches)
    else:
        samples = _pixels(needed, width, height, [body for kind, body in chunks if kind == b"IDAT"])[None]
    colour = COLOURS[samples.shape[3] if samples.ndim == 4 else 1]
    if len(frames) > 1:
        metadata = replace(metadata, durations=tuple(control.milliseconds for control, _ in frames))
    else:
        samples = samples[0] != 0 if depth == 1 and colour == Colour.GREY else samples[0]
        metadata = replace(metadata, plays=())
    same_depth = depth >= 8 or samples.dtype == bool
    same_type = same_depth and colour_type == COLOUR_TYPES[max(colour.channels, 1)]
    others = [each for each in chunks if not stored.is_understood(*each)]
    kept = [each for each in others if stored.is_lasting(each[0]) and (same_type or each[0] not in TIED_TO_TYPE)]
    lost = ["the APNG's default image"] * has_default + _names(set(others) - set(kept))
    lost += ["the data after its end"] * (len(file.data) > len(SIGNATURE) + sum(12 + len(body) for _, body in chunks))
    return Raster(samples, colour, metadata, notes=not_kept(lost), original=stored.pack(kept))


def contents(original: Original) -> list[str]:
    chunks = stored.unpack(original)
    return _names(islice(chunks, MOST_INSPECTED)) + ["further chunks"] * any(chunks)


def cut(region: Cut) -> Raster | None:
    """Some chunks hold only for the source's colour type."""
    raster = region.picture()
    return replace(raster, original=region.file.original) if raster.colour == region.source.colour else None


def stripped(raster: Raster) -> Raster:
    return replace(raster, original=stored.pack([each for each in stored.unpack(raster.original) if each[0] in LOOK]))


def _names(chunks: Iterable[Chunk]) -> list[str]:
    kinds = {kind for kind, _ in chunks}
    others = sorted(kind.decode("ascii", "backslashreplace") for kind in kinds if kind not in TEXT)
    return ["PNG text"] * (len(others) < len(kinds)) + [f"the {kind} chunk" for kind in others]


def _pixels(needed: list[Chunk], width: int, height: int, bodies: list[bytes]) -> Array:
    header = b"IHDR", struct.pack(">II", width, height) + needed[0][1][8:]
    still = [header, *needed[1:], *((b"IDAT", body) for body in bodies), (b"IEND", b"")]
    # libpng warns about how imagecodecs calls it on every interlaced file, which it reads correctly.
    with quiet.unlogged("imagecodecs"):
        return imagecodecs.png_decode(b"".join([SIGNATURE, *(_chunk(*each) for each in still)]))


def write(raster: Raster, extension: str = "png") -> Written:
    metadata, samples = raster.metadata, raster.array
    frames = samples.reshape(-1, *samples.shape[-raster.colour.axes :])
    file, sequence = bytearray(SIGNATURE), 0
    for index, frame in enumerate(frames):
        chunks = _encode_frame(frame)
        if index == 0:
            for each in chain(chunks[:1], _metadata_chunks(metadata), stored.unpack(raster.original)):
                file += _chunk(*each)
        if metadata.durations:
            delay = _delay(metadata.durations[index])
            file += _chunk(b"fcTL", FrameControl(sequence, frame.shape[1], len(frame), 0, 0, *delay).pack())
            sequence += 1
        for body in (body for kind, body in chunks if kind == b"IDAT"):
            file += _chunk(b"fdAT", sequence.to_bytes(4) + body) if index else _chunk(b"IDAT", body)
            sequence += index > 0
    return Written([np.frombuffer(file, np.uint8), _chunk(b"IEND", b"")])


def _encode_frame(frame: Array) -> list[Chunk]:
    """The Up filter, then libdeflate. It is about as small as libpng's output, in a fraction of the time."""
    height, width, channels = np.atleast_3d(frame).shape
    packed = np.packbits(frame, axis=1) if frame.dtype == bool else frame.astype(f">u{frame.itemsize}", copy=False)
    rows = np.ascontiguousarray(packed).reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0], filtered[0, 1:] = UP_FILTER, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    stream = bytes(imagecodecs.deflate_encode(filtered.data, level=1))  # type: ignore[arg-type]  # It takes any buffer.
    depth = 1 if frame.dtype == bool else 8 * frame.itemsize
    header = struct.pack(">II5B", width, height, depth, COLOUR_TYPES[channels], 0, 0, 0)
    return [(b"IHDR", header), *((b"IDAT", stream[span]) for span in spans(len(stream), LONGEST_CHUNK))]


def _chunks(data: bytes) -> Iterator[Chunk]:
    """Up to IEND. Whatever follows it is ignored."""
    if not data.startswith(SIGNATURE):
        raise InputError("its PNG signature is damaged")
    position, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        end = position + 12 + int.from_bytes(data[position : position + 4])
        if end > len(data):
            raise InputError("the PNG is truncated")
        kind, body = data[position + 4 : position + 8], data[position + 8 : end - 4]
        if zlib.crc32(body, zlib.crc32(kind)) != int.from_bytes(data[end - 4 : end]):
            raise InputError("a chunk of the PNG fails its checksum")
        yield kind, body
        position = end


def _chunk(kind: bytes, body: bytes) -> bytes:
    return b"".join([len(body).to_bytes(4), kind, body, zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)])


def _read_metadata(chunks: list[Chunk]) -> Metadata:
    def inflate(packed: bytes) -> bytes:
        return zlib.decompressobj().decompress(packed, MOST_METADATA)

    fields: dict[str, Any] = {}
    for kind, body in chunks:
        if kind in NUMBER_CHUNKS:
            name, layout, one = NUMBER_CHUNKS[kind]
            fields[name] = tuple(value / one for value in struct.unpack(layout, body))
        elif kind == b"iCCP":
            fields["icc"] = inflate(body.partition(b"\0")[2][1:])
        elif kind == b"eXIf":
            fields["exif"] = body.removeprefix(exif.PREFIX)
        elif kind in (b"tEXt", b"zTXt") and body.startswith(EXIF_KEYWORDS):
            text = body.partition(b"\0")[2]  # A name, a length, then hexadecimal digits.
            digits = (inflate(text[1:]) if kind == b"zTXt" else text).split(maxsplit=2)[-1]
            fields.setdefault("exif", bytes.fromhex(digits.decode()).removeprefix(exif.PREFIX))
        elif kind == b"iTXt" and body.startswith(XMP_KEYWORD):
            text = body[len(XMP_KEYWORD) + 2 :].split(b"\0", 2)[-1]
            fields["xmp"] = inflate(text) if body[len(XMP_KEYWORD)] else text
        elif kind == b"pHYs" and body[8:] == b"\1":
            fields["dpi"] = tuple(value / INCHES_PER_METRE for value in struct.unpack_from(">II", body))
        elif kind == b"pHYs" and body[:4] != body[4:8]:
            fields["aspect"] = struct.unpack_from(">II", body)
        elif kind == b"acTL":
            fields["plays"] = (int.from_bytes(body[4:]),)
    return Metadata(**fields)


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    for kind, (name, layout, one) in NUMBER_CHUNKS.items():
        if values := getattr(metadata, name):
            yield kind, struct.pack(layout, *(round(value * one) for value in values))
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", XMP_KEYWORD + bytes(4) + metadata.xmp
    if metadata.dpi:
        yield b"pHYs", struct.pack(">IIB", *(round(value * INCHES_PER_METRE) for value in metadata.dpi), 1)
    elif metadata.aspect:
        yield b"pHYs", struct.pack(">IIB", *map(round, metadata.aspect), 0)
    if metadata.durations:
        yield b"acTL", struct.pack(">II", len(metadata.durations), int(sum(metadata.plays)))


def _delay(milliseconds: float) -> tuple[int, int]:
    """Seconds as a fraction whose numerator and denominator fit in 16 bits."""
    from fractions import Fraction

    seconds = Fraction(milliseconds) / 1000
    near = seconds.limit_denominator(max(1, int(0xFFFF / max(seconds, Fraction(1)))))
    return near.numerator, near.denominator
