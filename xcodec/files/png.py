"""PNG and APNG.

libpng codes the pixels, since Pillow cuts 16-bit colour to 8 bits. It offers no metadata, and
Pillow merges an animation's equal frames, so the chunks around the pixels are handled here.
"""

import io
import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import imagecodecs

from xcodec.arrays import Array, dense
from xcodec.container import MOST_METADATA
from xcodec.errors import InputError
from xcodec.files import apng, exif, pil
from xcodec.files.apng import FrameControl
from xcodec.options import check_size
from xcodec.picture import Colour, Metadata, Picture

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOURS = {1: Colour.GREY, 2: Colour.GREY_ALPHA, 3: Colour.RGB, 4: Colour.RGBA}
# Channels for each colour type, before any tRNS chunk adds alpha.
CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
XMP_KEYWORD = b"XML:com.adobe.xmp\0"
INCHES_PER_METRE = 1 / 0.0254
# Chunks that hold only numbers: the metadata field, the layout, and the stored value of 1.
NUMBER_CHUNKS = {
    b"gAMA": ("gamma", ">I", 100_000),
    b"cHRM": ("chromaticity", ">8I", 100_000),
    b"sRGB": ("srgb", ">B", 1),
    b"cICP": ("cicp", ">4B", 1),
}

# libpng warns about how imagecodecs calls it on every interlaced file, which it reads correctly.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


def read(data: bytes, max_samples: int) -> Picture:
    width, height, depth, colour_type = struct.unpack_from(">IIBB", data, 16)
    check_size((height, width, CHANNELS.get(colour_type, 1)), max_samples)
    chunks = list(_chunks(data))
    metadata = _read_metadata(chunks)
    if len(metadata.durations) < 2:
        samples = _pixels(chunks, width, height, [body for kind, body in chunks if kind == b"IDAT"])
        colour = COLOURS[samples.shape[2] if samples.ndim == 3 else 1]
        bilevel = depth == 1 and colour == Colour.GREY
        return Picture(samples != 0 if bilevel else samples, colour, replace(metadata, durations=(), plays=()))
    check_size((len(metadata.durations), height, width, CHANNELS[colour_type]), max_samples)
    frames: list[tuple[FrameControl, list[bytes]]] = []
    for kind, body in chunks:
        if kind == b"fcTL":
            frames.append((FrameControl.unpack(body), []))
        elif frames and kind in (b"IDAT", b"fdAT"):  # An IDAT before any frame is only a stand-in.
            frames[-1][1].append(body if kind == b"IDAT" else body[4:])
    if any(each.left + each.width > width or each.top + each.height > height for each, _ in frames):
        raise InputError("a frame of the PNG lies outside its canvas")
    patches = [_pixels(chunks, control.width, control.height, parts) for control, parts in frames]
    samples = apng.compose(height, width, [control for control, _ in frames], patches)
    return Picture(samples, COLOURS[samples.shape[3] if samples.ndim == 4 else 1], metadata)


def _pixels(chunks: list[tuple[bytes, bytes]], width: int, height: int, parts: list[bytes]) -> Array:
    """Given only the chunks that it needs, libpng has no odd profile or text to complain about."""
    header = b"IHDR", struct.pack(">II", width, height) + chunks[0][1][8:]
    palette = [each for each in chunks if each[0] in (b"PLTE", b"tRNS")]
    still = [header, *palette, *((b"IDAT", part) for part in parts), (b"IEND", b"")]
    return imagecodecs.png_decode(b"".join([SIGNATURE, *(_chunk(*each) for each in still)]))


def write(picture: Picture) -> bytes:
    metadata, samples = picture.metadata, picture.samples
    frames = samples.reshape(-1, *samples.shape[-picture.colour.axes :])
    parts, sequence = [SIGNATURE], 0
    for index, frame in enumerate(frames):
        chunks = list(_chunks(_encode_frame(frame)))
        if index == 0:
            parts += [_chunk(*chunks[0]), *(_chunk(*each) for each in _metadata_chunks(metadata))]
        if metadata.durations:
            delay = _delay(metadata.durations[index])
            parts.append(_chunk(b"fcTL", FrameControl(sequence, frame.shape[1], len(frame), 0, 0, *delay).pack()))
            sequence += 1
        for body in (body for kind, body in chunks if kind == b"IDAT"):
            parts.append(_chunk(b"fdAT", sequence.to_bytes(4) + body) if index else _chunk(b"IDAT", body))
            sequence += index > 0
    return b"".join([*parts, _chunk(b"IEND", b"")])


def _encode_frame(frame: Array) -> bytes:
    if frame.dtype != bool:
        return bytes(imagecodecs.png_encode(dense(frame), level=4))
    stream = io.BytesIO()
    pil.to_image(frame, "1").save(stream, "PNG")
    return stream.getvalue()


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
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


def _read_metadata(chunks: list[tuple[bytes, bytes]]) -> Metadata:
    def inflate(packed: bytes) -> bytes:
        return zlib.decompressobj().decompress(packed, MOST_METADATA)

    fields: dict[str, Any] = {}
    durations = []
    for kind, body in chunks:
        if kind in NUMBER_CHUNKS:
            name, layout, one = NUMBER_CHUNKS[kind]
            fields[name] = tuple(value / one for value in struct.unpack(layout, body))
        elif kind == b"iCCP":
            fields["icc"] = inflate(body.partition(b"\0")[2][1:])
        elif kind == b"eXIf":
            fields["exif"] = body.removeprefix(exif.PREFIX)
        elif kind in (b"tEXt", b"zTXt") and body.startswith((b"Raw profile type exif\0", b"Raw profile type APP1\0")):
            text = body.partition(b"\0")[2]  # ImageMagick's form: a name, a length, then hexadecimal digits.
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
        elif kind == b"fcTL":
            durations.append(FrameControl.unpack(body).milliseconds)
    return Metadata(**fields, durations=tuple(durations))


def _metadata_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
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
    """Seconds as a fraction whose two parts fit in 16 bits."""
    seconds = Fraction(milliseconds) / 1000
    near = seconds.limit_denominator(max(1, int(0xFFFF / max(seconds, Fraction(1)))))
    return near.numerator, near.denominator
