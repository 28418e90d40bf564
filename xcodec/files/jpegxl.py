"""JPEG XL, through libjxl, which turns the pixels upright."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace

import imagecodecs
import numpy as np

from xcodec.errors import InputError
from xcodec.files import boxes, common, exif
from xcodec.files.common import COLOURS, Input
from xcodec.files.libjxl import BASIC_INFO, COLOUR_ENCODING, FRAME, FULL_IMAGE, NEEDS_BUFFER, Decoder
from xcodec.model.arrays import Array
from xcodec.model.limits import MOST_METADATA, check_size
from xcodec.model.raster import Metadata, Original, Raster

# The fields of JxlBasicInfo, which are all 32 bits wide.
BASIC_FIELDS = (
    "container width height bits exponent_bits _ _ _ _ _ preview _ _ colours extras alpha_bits _ premultiplied _ _ "
    "ticks seconds plays"
)
# In JxlColorEncoding: the words of the white point, the primaries and the transfer function, and their values for sRGB.
WHITE, PRIMARIES, TRANSFER = 1, 6, 20
D65, SRGB_PRIMARIES, SRGB_TRANSFER, HDR_TRANSFERS = 1, 1, 13, (16, 18)
# The primaries that PNG's cICP chunk can name along with those: sRGB's and Rec. 2100's.
HDR_PRIMARIES = (1, 9)
# In JxlFrameHeader: the words of the duration, of whether it is the last frame, and of the frame's own size.
DURATION, IS_LAST, FRAME_WIDTH, FRAME_HEIGHT = 0, 3, 7, 8
# Ask for the profile of the decoded pixels, and for integers in the file's own depth.
OF_THE_PIXELS, OWN_DEPTH = 1, 1
DATA_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
# What libjxl may allocate. It holds about a dozen frames of four float channels at most, pads each, and needs tables.
PIXEL_BYTES, PADDING, TABLE_BYTES = 256, 64, 1 << 26
STRUCTURAL = (b"JXL ", b"ftyp", b"jxlc", b"jxlp", b"jxll", b"jxli", b"jbrd", b"free")


@dataclass
class Description:
    basic: dict[str, int] = field(default_factory=dict)
    pixels: int = 0  # Of the image or its largest frame, with padding.
    ticks: list[int] = field(default_factory=list)
    metadata: Metadata = field(default_factory=Metadata)


def read(file: Input) -> Raster:
    found = _describe(file.data, file.max_samples)
    basic, metadata = found.basic, found.metadata
    has_alpha = basic["alpha_bits"] > 0
    if basic["extras"] > has_alpha:
        raise InputError("a JPEG XL file with channels beyond colour and alpha is not supported; convert it to TIFF")
    with ThreadPoolExecutor(1) as pool:  # `Decoder` says why.
        samples = pool.submit(_decode, file.data, found).result()
    if samples.dtype.kind == "f":
        samples = samples.astype(np.float32, copy=False)
    else:
        samples = common.stretched(samples, 2 ** basic["bits"] - 1)
    colour = COLOURS[basic["colours"] + has_alpha]
    if len(found.ticks) > 1:
        tick = 1000 * basic["seconds"] / basic["ticks"]
        metadata = replace(metadata, durations=tuple(tick * each for each in found.ticks), plays=(basic["plays"],))
    else:
        samples = samples[0]
    lost = ["its preview"] * basic["preview"]
    for kind, body in boxes.walk(file.data) if basic["container"] else ():
        if kind == b"brob" and body[:4] in (b"Exif", b"xml "):
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=MOST_METADATA))
        if kind == b"Exif":
            metadata = replace(metadata, exif=body[4 + int.from_bytes(body[:4]) :])
        elif kind == b"xml ":
            metadata = replace(metadata, xmp=body)
        elif kind not in STRUCTURAL:
            lost.append(boxes.name(body[:4] if kind == b"brob" else kind))
    samples = common.unpremultiplied(samples) if basic["premultiplied"] and has_alpha else samples
    return Raster(
        samples, colour, exif.already_turned(metadata), notes=common.not_kept(lost), original=Original("jpegxl")
    )


def _describe(data: bytes, max_samples: int) -> Description:
    """All that the headers say, with no pixel decoded."""
    found = Description()
    with closing(Decoder(data)) as decoder:
        decoder.call("SetCoalescing", False)  # A frame can be larger than the image, and only this shows its size.
        for event in decoder.events(BASIC_INFO | COLOUR_ENCODING | FRAME):
            if event == BASIC_INFO:
                found.basic = dict(zip(BASIC_FIELDS.split(), decoder.structure("GetBasicInfo"), strict=False))
            basic = found.basic
            height, width, channels = basic["height"], basic["width"], basic["colours"] + basic["extras"]
            if event == COLOUR_ENCODING:
                found.metadata = _colour_space(decoder, grey=basic["colours"] == 1)
            elif event == FRAME:
                frame = decoder.structure("GetFrameHeader")
                if frame[DURATION] or frame[IS_LAST]:  # Any other is a layer of the next one.
                    found.ticks.append(frame[DURATION])
                if len(found.ticks) > 1:
                    check_size((len(found.ticks), height, width, channels), max_samples)
                height, width = frame[FRAME_HEIGHT], frame[FRAME_WIDTH]
            check_size((height, width, channels), max_samples)
            found.pixels = max(found.pixels, (height + PADDING) * (width + PADDING))
    return found


def _colour_space(decoder: Decoder, *, grey: bool) -> Metadata:
    encoding = decoder.structure("GetColorAsEncodedProfile", OF_THE_PIXELS)
    white, primaries, transfer = encoding[WHITE], encoding[PRIMARIES], encoding[TRANSFER]
    if (white, transfer) == (D65, SRGB_TRANSFER) and (grey or primaries == SRGB_PRIMARIES):
        return Metadata()
    size = ctypes.c_size_t()
    if not decoder.call("GetICCProfileSize", OF_THE_PIXELS, ctypes.byref(size)):
        raise InputError("libjxl cannot describe its colour space")
    profile = ctypes.create_string_buffer(size.value)
    decoder.call("GetColorAsICCProfile", OF_THE_PIXELS, profile, size)
    is_hdr = transfer in HDR_TRANSFERS and primaries in HDR_PRIMARIES
    return Metadata(icc=profile.raw, cicp=common.cicp(primaries, transfer) if is_hdr else ())


def _decode(data: bytes, found: Description) -> Array:
    """Every frame as it is shown. libjxl reports no frame that only serves as a reference, so its memory is limited."""
    basic, channels = found.basic, found.basic["colours"] + found.basic["extras"]
    is_float, bits = basic["exponent_bits"] > 0, basic["bits"]
    dtype = ("float16" if bits == 16 else "float32") if is_float else "uint8" if bits <= 8 else "uint16"
    frames = np.empty((len(found.ticks), basic["height"], basic["width"], channels), dtype)
    waiting = iter(frames)
    pixel_format, depth = (ctypes.c_uint32 * 6)(channels, DATA_TYPES[dtype]), (ctypes.c_uint32 * 3)(OWN_DEPTH)
    with closing(Decoder(data, TABLE_BYTES + PIXEL_BYTES * found.pixels)) as decoder:
        for event in decoder.events(FULL_IMAGE):
            if event == NEEDS_BUFFER:
                frame = next(waiting)
                place = ctypes.c_void_p(frame.ctypes.data), ctypes.c_size_t(frame.nbytes)
                decoder.call("SetImageOutBuffer", pixel_format, *place)
                if not is_float and not decoder.call("SetImageOutBitDepth", depth):
                    raise InputError(f"JPEG XL's integers of {bits} bits are not supported; convert it to TIFF")
    return frames if channels > 1 else frames[..., 0]
