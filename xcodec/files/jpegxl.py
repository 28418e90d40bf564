"""JPEG XL. imagecodecs decodes the pixels and turns them upright.

It tells neither the size beforehand nor the colour profile, so those are asked of the libjxl that it has loaded.
"""

import ctypes
import importlib
from dataclasses import dataclass, field, replace

import imagecodecs
import numpy as np

from xcodec.container import MOST_METADATA
from xcodec.errors import InputError
from xcodec.files import boxes, common, exif
from xcodec.files.common import COLOURS, Input
from xcodec.model.options import check_size
from xcodec.model.raster import Metadata, Original, Raster

# From libjxl's decode.h: what the decoder can report, and the profile of the decoded pixels.
SUCCESS, BASIC_INFO, COLOUR_ENCODING, FRAME = 0, 0x40, 0x100, 0x400
OF_THE_PIXELS = 1
# The fields of JxlBasicInfo, which are all 32 bits wide.
BASIC_FIELDS = (
    "container width height bits _ _ _ _ _ _ preview _ _ colours extras alpha_bits _ premultiplied _ _ "
    "ticks seconds plays"
)
# Room for any of the structures that libjxl fills, in 32-bit words.
STRUCTURE_WORDS = 128
# In JxlColorEncoding: the words of the white point, the primaries and the transfer function, and their values for sRGB.
WHITE, PRIMARIES, TRANSFER = 1, 6, 20
D65, SRGB_PRIMARIES, SRGB_TRANSFER, HDR_TRANSFERS = 1, 1, 13, (16, 18)
STRUCTURAL = (b"JXL ", b"ftyp", b"jxlc", b"jxlp", b"jxll", b"jxli", b"jbrd", b"free")


@dataclass
class Description:
    basic: dict[str, int] = field(default_factory=dict)
    ticks: list[int] = field(default_factory=list)
    metadata: Metadata = field(default_factory=Metadata)


def read(file: Input) -> Raster:
    found = _describe(file.data, file.max_samples)
    basic, metadata = found.basic, found.metadata
    has_alpha = basic["alpha_bits"] > 0
    if basic["extras"] > has_alpha:
        raise InputError("a JPEG XL file with channels beyond colour and alpha is not supported; convert it to TIFF")
    samples = imagecodecs.jpegxl_decode(file.data, numthreads=1)
    if samples.dtype.kind == "f":
        samples = samples.astype(np.float32, copy=False)
    else:
        samples = common.stretched(samples, 2 ** basic["bits"] - 1)
    colour = COLOURS[basic["colours"] + has_alpha]
    if len(found.ticks) > 1:
        tick = 1000 * basic["seconds"] / basic["ticks"]
        metadata = replace(metadata, durations=tuple(tick * each for each in found.ticks), plays=(basic["plays"],))
    else:
        samples = samples.reshape(samples.shape[-colour.axes :])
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
    samples = common.straightened(samples) if basic["premultiplied"] and has_alpha else samples
    return Raster(
        samples, colour, exif.already_turned(metadata), notes=common.not_kept(lost), original=Original("jpegxl")
    )


def _describe(data: bytes, max_samples: int) -> Description:
    """All that the headers say, with no pixel decoded."""
    library = ctypes.CDLL(importlib.import_module("imagecodecs._jpegxl").__file__)
    if not hasattr(library, "JxlDecoderCreate"):
        raise InputError("this build of imagecodecs hides the size and the profile of JPEG XL; convert it with djxl")
    library.JxlDecoderCreate.restype = ctypes.c_void_p
    decoder = ctypes.c_void_p(library.JxlDecoderCreate(None))
    if not decoder:
        raise MemoryError
    found, words = Description(), (ctypes.c_uint64 * (STRUCTURE_WORDS // 2))()
    values = np.frombuffer(memoryview(words), np.uint32)
    try:
        library.JxlDecoderSubscribeEvents(decoder, BASIC_INFO | COLOUR_ENCODING | FRAME)
        library.JxlDecoderSetInput(decoder, data, ctypes.c_size_t(len(data)))
        library.JxlDecoderCloseInput(decoder)
        while (event := library.JxlDecoderProcessInput(decoder)) != SUCCESS:
            if event == BASIC_INFO:
                library.JxlDecoderGetBasicInfo(decoder, words)
                found.basic = dict(zip(BASIC_FIELDS.split(), values.tolist(), strict=False))
            elif event == COLOUR_ENCODING:
                named = library.JxlDecoderGetColorAsEncodedProfile(decoder, OF_THE_PIXELS, words) == SUCCESS
                white, primaries, transfer = values[[WHITE, PRIMARIES, TRANSFER]].tolist() if named else (0, 0, 0)
                usual = (white, transfer) == (D65, SRGB_TRANSFER) and (
                    primaries == SRGB_PRIMARIES or found.basic["colours"] == 1
                )
                hdr = (primaries, transfer, 0, 1) if transfer in HDR_TRANSFERS and primaries in (1, 9) else ()
                found.metadata = Metadata(icc=b"" if usual else _profile(library, decoder), cicp=hdr)
            elif event == FRAME:
                library.JxlDecoderGetFrameHeader(decoder, words)
                found.ticks.append(int(values[0]))
            else:
                raise InputError("the JPEG XL file is truncated or damaged")
            basic, frames = found.basic, len(found.ticks)
            check_size(
                (frames,) * (frames > 1) + (basic["height"], basic["width"], basic["colours"] + basic["extras"]),
                max_samples,
            )
    finally:
        library.JxlDecoderDestroy(decoder)
    return found


def _profile(library: ctypes.CDLL, decoder: ctypes.c_void_p) -> bytes:
    size = ctypes.c_size_t()
    if library.JxlDecoderGetICCProfileSize(decoder, OF_THE_PIXELS, ctypes.byref(size)) != SUCCESS:
        raise InputError("libjxl cannot describe its colour space")
    profile = ctypes.create_string_buffer(size.value)
    library.JxlDecoderGetColorAsICCProfile(decoder, OF_THE_PIXELS, profile, size)
    return profile.raw
