"""The bytes of an image file to a picture, by their content."""

import io
import math
import re
import struct
import warnings
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import Image, UnidentifiedImageError

from xcodec import container
from xcodec.arrays import Array
from xcodec.errors import InputError, TooLargeError, XcodecError
from xcodec.files import formats, pil, png, tiff
from xcodec.options import check_size
from xcodec.picture import Colour, Picture, Source, from_array

PILLOW_FORMATS = ("JPEG", "WEBP", "BMP", "GIF", "PPM", "AVIF")
BMP_V5 = 124
PNM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\n\r]*[\n\r])+(\d+)" * 3 + rb"\s")


def read(data: bytes, max_samples: int) -> Picture:
    kind = formats.by_content(data)
    if kind == "xca":
        raise InputError("already an .xca file")
    if kind is None:
        raise InputError(
            "not an image: xcodec reads PNG, JPEG, TIFF, WebP, BMP, GIF, PNM, AVIF and .npy"
            if data
            else "the file is empty"
        )
    reader = {"png": png.read, "tiff": tiff.read, "npy": _read_npy, "pnm": _read_pnm, "avif": _read_avif}.get(
        kind, _read_with_pillow
    )
    guard, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # max_samples takes its place.
    try:
        with warnings.catch_warnings(action="ignore"):
            picture = reader(data, max_samples)
    except XcodecError:
        raise
    except MemoryError as error:
        raise TooLargeError("there is not enough memory to read it") from error
    except Exception as error:  # The libraries raise a dozen kinds for a bad file.
        cause = "" if isinstance(error, UnidentifiedImageError) else f" ({error})"
        raise InputError(f"the {kind.upper()} file is truncated or damaged{cause}") from error
    finally:
        Image.MAX_IMAGE_PIXELS = guard
    return replace(picture, metadata=container.storable(picture.metadata, picture.frames))


def _read_with_pillow(data: bytes, max_samples: int) -> Picture:
    image = Image.open(io.BytesIO(data), formats=PILLOW_FORMATS)
    check_size((image.height, image.width, len(image.getbands())), max_samples)
    if image.format == "GIF":
        _check_gif_end(data)
    # A camera's MPO holds a photograph and its preview or depth map, not an animation.
    if image.format != "MPO" and getattr(image, "n_frames", 1) > 1:
        return pil.from_frames([image], max_samples)
    if image.format == "BMP" and data[14] == BMP_V5 and data[70:74] == b"DEBM":  # Pillow skips the profile.
        offset, length = struct.unpack_from("<II", data, 126)
        image.info["icc_profile"] = data[14 + offset : 14 + offset + length]
    return pil.from_still(image)


def _check_gif_end(data: bytes) -> None:
    """Pillow takes a GIF that is cut between two frames for a shorter one."""

    def palette(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    try:
        position = 13 + palette(data[10])
        while (block := data[position]) != ord(";"):
            if block in b",!":
                position += 11 + palette(data[position + 9]) if block == ord(",") else 2
                while data[position]:
                    position += data[position] + 1
            position += 1
    except IndexError:
        raise InputError("the GIF is truncated") from None


def _read_npy(data: bytes, max_samples: int) -> Picture:
    """Not `np.load`, which would copy the samples, and allocate for a shape before it is checked."""
    stream = io.BytesIO(data)
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError("the .npy file holds pickled objects, which xcodec never loads")
    check_size(shape, max_samples)
    return replace(
        from_array(np.ndarray(shape, dtype, data, stream.tell(), order="F" if fortran else "C")), source=Source.NPY
    )


def _read_pnm(data: bytes, max_samples: int) -> Picture:
    """Pillow cuts colour of more than 8 bits."""
    header = PNM_HEADER.match(data)
    if header is None:
        return _read_with_pillow(data, max_samples)
    variant, width, height, largest = map(int, header.groups())
    shape = (height, width, 3) if variant in (3, 6) else (height, width)
    check_size(shape, max_samples)
    if variant > 3 and PNM_HEADER.match(data, header.end() + math.prod(shape) * (1 + (largest > 255))):
        raise InputError("it holds several PNM images; split them into files")
    if largest < 256:
        return _read_with_pillow(data, max_samples)
    if variant > 3:
        samples: Array = np.ndarray(shape, ">u2", data, header.end())
    else:
        samples = np.array(re.sub(rb"#[^\n\r]*", b"", data[header.end() :]).split(), np.uint16).reshape(shape)
    return Picture(_stretched(samples, largest), Colour.RGB if len(shape) == 3 else Colour.GREY)


def _read_avif(data: bytes, max_samples: int) -> Picture:
    """Pillow supplies the metadata, but cuts 10 and 12 bits to 8, and does not tell the colour space."""
    picture = _read_with_pillow(data, max_samples)
    boxes = data.partition(b"mdat")[0]
    space = re.search(rb"colrnclx\0(.)\0(.)", boxes, re.DOTALL)
    if space and not picture.metadata.icc and (space[1] not in b"\1\2" or space[2] not in b"\1\2\6\15"):
        picture = replace(picture, metadata=replace(picture.metadata, cicp=(ord(space[1]), ord(space[2]), 0, 1)))
    config = re.search(rb"av1C..(.)", boxes, re.DOTALL)
    if config is None or not ord(config[1]) & 0x40:
        return picture
    samples = _stretched(imagecodecs.avif_decode(data, numthreads=1), 4095 if ord(config[1]) & 0x20 else 1023)
    channels = samples.size * max(picture.colour.channels, 1) // picture.samples.size
    return replace(picture, samples=samples, colour=png.COLOURS[channels])


def _stretched(samples: Array, largest: int) -> Array:
    """To the full 16 bits, so that white stays white. No two values meet."""
    if largest > 0xFFFF or samples.max() > largest:
        raise InputError(f"its samples do not fit its declared maximum of {largest}")
    return np.asarray(np.rint(np.arange(largest + 1) * (0xFFFF / largest)).astype(np.uint16)[samples])
