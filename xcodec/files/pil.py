"""Pillow images to pictures and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from xcodec.arrays import Array, dense
from xcodec.errors import InputError
from xcodec.files import exif
from xcodec.options import check_size
from xcodec.picture import Colour, Metadata, Picture

MODES = {Colour.GREY: "L", Colour.GREY_ALPHA: "LA", Colour.RGB: "RGB", Colour.RGBA: "RGBA", Colour.CMYK: "CMYK"}
GREY_MODES = {"bool": "1", "uint8": "L", "uint16": "I;16", "int32": "I", "float32": "F"}
# Modes that are another way to hold one of the above.
PLAIN_MODES = {"P": "RGB", "PA": "RGBA", "La": "LA", "RGBa": "RGBA", "RGBX": "RGB", "YCbCr": "RGB", "HSV": "RGB"}


def mode_of(colour: Colour, dtype: np.dtype[Any]) -> str | None:
    """The Pillow mode that holds such samples whole, if there is one."""
    if colour == Colour.GREY:
        return GREY_MODES.get(dtype.name)
    return MODES.get(colour) if dtype == np.uint8 else None


def to_image(samples: Array, mode: str) -> Image.Image:
    native = dense(samples)
    return Image.frombytes(mode, native.shape[1::-1], native.data) if mode == "CMYK" else Image.fromarray(native)


def to_info(metadata: Metadata) -> dict[str, Any]:
    """Under the keys that Pillow's own readers use."""
    info: dict[str, Any] = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "chromaticity": metadata.chromaticity,
    }
    info = {key: value for key, value in info.items() if value}
    for key, values, kind in (
        ("gamma", metadata.gamma, float),
        ("srgb", metadata.srgb, int),
        ("loop", metadata.plays, int),
    ):
        if values:
            info[key] = kind(values[0])
    return info


def from_info(info: Mapping[Any, Any]) -> Metadata:
    def raw(key: str) -> bytes:
        value = info.get(key) or b""
        return (
            value.tobytes()
            if isinstance(value, Image.Exif)
            else value.encode()
            if isinstance(value, str)
            else bytes(value)
        )

    def numbers(key: str) -> tuple[float, ...]:
        return () if info.get(key) is None else tuple(map(float, np.ravel(info[key])))

    dpi, density = numbers("dpi"), numbers("jfif_density")

    return Metadata(
        icc=raw("icc_profile"),
        exif=raw("exif").removeprefix(exif.PREFIX),
        xmp=raw("xmp"),
        dpi=(dpi * 2)[:2] if all(dpi) else (),
        aspect=density if not dpi and len(set(density)) > 1 else (),
        gamma=numbers("gamma"),
        chromaticity=numbers("chromaticity"),
        srgb=numbers("srgb"),
    )


def from_still(image: Image.Image) -> Picture:
    """The current frame."""
    image.load()
    mode = _plain_mode(image)
    return Picture(_samples(image, mode), _colour(mode), from_info(image.info))


def from_frames(images: list[Image.Image], max_samples: int) -> Picture:
    """Every frame of every image, as one animation, or as pages if they have no timing."""
    first = images[0]
    count = sum(getattr(image, "n_frames", 1) for image in images)
    check_size((count, first.height, first.width, Image.getmodebands(_plain_mode(first))), max_samples)
    frames, durations = [], []
    for image in images:
        for frame in ImageSequence.Iterator(image):
            frame.load()
            if frame.size != first.size:
                raise InputError("its frames differ in size")
            frames.append(frame.copy())
            durations.append(frame.info.get("duration"))
    # A GIF's frames can differ in mode.
    modes = {_plain_mode(frame) for frame in frames}
    mode = modes.pop() if len(modes) == 1 else "RGBA" if any(each.endswith("A") for each in modes) else "RGB"
    metadata = from_info(frames[0].info)
    if first.format == "GIF" or any(duration is not None for duration in durations):
        # A GIF counts repeats, and plays once if it has no count. The others count plays.
        loop = frames[0].info.get("loop")
        plays = (loop or 0) if first.format != "GIF" else 1 if loop is None else loop and loop + 1
        metadata = replace(metadata, durations=tuple(float(duration or 0) for duration in durations), plays=(plays,))
    return Picture(np.stack([_samples(frame, mode) for frame in frames]), _colour(mode), metadata)


def _plain_mode(image: Image.Image) -> str:
    mode = PLAIN_MODES.get(image.mode, image.mode)
    if image.has_transparency_data and mode in ("1", "L", "RGB"):
        return "RGBA" if mode == "RGB" else "LA"
    return mode


def _colour(mode: str) -> Colour:
    if Image.getmodebands(mode) == 1:
        return Colour.GREY
    if mode not in MODES.values():
        raise InputError(f"the colour model {mode} is not supported; convert the image to RGB")
    return next(colour for colour, name in MODES.items() if name == mode)


def _samples(image: Image.Image, mode: str) -> Array:
    samples = np.asarray(image if image.mode == mode else image.convert(mode))
    # Pillow's booleans hold 255 for true, which is not what numpy's bit operations expect.
    return samples.view(np.uint8) != 0 if mode == "1" else samples.astype(samples.dtype.name, copy=False)
