"""A picture to the bytes of an image file, in a format that holds it whole."""

import io
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xcodec.errors import OutputError
from xcodec.files import exif, pil
from xcodec.picture import Colour, Picture, Source

GREY, GREY_ALPHA, RGB, RGBA, CMYK = Colour.GREY, Colour.GREY_ALPHA, Colour.RGB, Colour.RGBA, Colour.CMYK
TAGS = ("icc", "exif", "xmp")
# libpng's default limit.
PNG_LONGEST_SIDE = 1_000_000


@dataclass(frozen=True)
class Capacity:
    """What a picture format holds."""

    colours: tuple[Colour, ...]
    dtypes: tuple[str, ...]
    metadata: tuple[str, ...]
    longest_side: int = 2**31 - 1


# TIFF and .npy hold any array, so they are not listed.
CAPACITIES = {
    "png": Capacity(
        (GREY, GREY_ALPHA, RGB, RGBA),
        ("bool", "uint8", "uint16"),
        (*TAGS, "dpi", "aspect", "gamma", "chromaticity", "srgb", "cicp", "durations", "plays"),
        PNG_LONGEST_SIDE,
    ),
    "webp": Capacity((GREY, GREY_ALPHA, RGB, RGBA), ("bool", "uint8"), TAGS, 16_383),
    "bmp": Capacity((GREY, RGB), ("bool", "uint8"), ("dpi",)),
    "pnm": Capacity((GREY, RGB), ("bool", "uint8", "uint16"), ()),
    "jpeg": Capacity((GREY, RGB, CMYK), ("bool", "uint8"), (*TAGS, "dpi"), 65_500),
}
PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "webp": {"format": "WEBP", "lossless": True, "exact": True},
    "bmp": {"format": "BMP"},
    "pnm": {"format": "PPM"},
    "jpeg": {"format": "JPEG", "quality": 95, "subsampling": 0},
}
METADATA_NAMES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "DPI",
    "aspect": "the pixels' shape",
    "durations": "frame timing",
}


@dataclass(frozen=True)
class Written:
    """`notes` tell of what the format could not keep."""

    data: bytes
    notes: list[str]


def default_format(picture: Picture) -> str:
    if picture.source == Source.NPY:
        return "npy"
    # Deep planar data is more likely three bands than a photograph, and TIFF keeps its axis order.
    planar_bands = picture.source.planar and picture.samples.itemsize > 1
    return "tiff" if planar_bands or _obstacle(picture, "png") else "png"


def write(picture: Picture, kind: str) -> Written:
    if obstacle := _obstacle(picture, kind):
        raise OutputError(
            f"{kind.upper()} cannot hold {obstacle}; use --format {'tiff' if _obstacle(picture, 'png') else 'png'}"
        )
    kept = CAPACITIES[kind].metadata if kind in CAPACITIES else ()
    if kind == "png":
        from xcodec.files import png

        data = png.write(picture)
    elif kind == "tiff":
        from xcodec.files import tiff

        data, kept = (
            tiff.write(picture),
            ("icc", "xmp", "dpi", "aspect", *(["exif"] if tiff.keeps_exif(picture) else [])),
        )
    elif kind == "npy":
        stream = io.BytesIO()
        np.save(stream, picture.samples, allow_pickle=False)
        data = stream.getvalue()
    else:
        if kind == "webp" and picture.colour in (GREY, GREY_ALPHA):
            kept = ("exif", "xmp")  # WebP stores grey as RGB, which a grey profile does not describe.
        data = _write_with_pillow(picture if "exif" in kept else exif.upright(picture), kind, "icc" in kept)
    present = [field.name for field in fields(picture.metadata) if getattr(picture.metadata, field.name)]
    lost = [METADATA_NAMES.get(name, name) for name in present if name not in (*kept, "plays")]
    notes = [f"{kind.upper()} does not keep {', '.join(lost)}"] if lost else []
    return Written(data, [*notes, "JPEG adds a loss of its own"] if kind == "jpeg" else notes)


def _obstacle(picture: Picture, kind: str) -> str | None:
    if kind not in CAPACITIES:
        return None
    capacity, samples, colour = CAPACITIES[kind], picture.samples, picture.colour
    if colour == Colour.NONE:
        return f"a stack of shape {samples.shape}"
    if samples.ndim > colour.axes and not (picture.metadata.durations and "durations" in capacity.metadata):
        return f"{picture.frames} frames" + ("" if picture.metadata.durations else " without timing")
    if colour not in capacity.colours:
        return "alpha" if colour.alpha else colour.name
    if samples.dtype.name not in capacity.dtypes or (samples.dtype == bool and colour != GREY):
        return f"{8 * samples.itemsize}-bit samples ({samples.dtype.name})"
    if max(samples.shape[-colour.axes :]) > capacity.longest_side:
        return f"more than {capacity.longest_side} pixels a side"
    return None


def _write_with_pillow(picture: Picture, kind: str, with_icc: bool) -> bytes:
    samples = picture.samples
    mode = pil.mode_of(picture.colour, samples.dtype)
    if mode is None:  # 16-bit colour, which only PNM gets this far with.
        return f"P6\n{samples.shape[1]} {samples.shape[0]}\n65535\n".encode() + samples.astype(">u2").tobytes()
    stream, info = io.BytesIO(), pil.to_info(picture.metadata)
    if not with_icc:
        info.pop("icc_profile", None)
    try:
        pil.to_image(samples, mode).save(stream, **PILLOW_OPTIONS[kind], **info)
    except (ValueError, OSError) as error:
        raise OutputError(
            f"{kind.upper()} cannot hold this picture ({error}); use --format {default_format(picture)}"
        ) from error
    return stream.getvalue()
