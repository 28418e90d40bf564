"""Pillow images to rasters and back."""

import contextlib
import io
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from xcodec.errors import InputError, OutputError, TooLargeError
from xcodec.files import exif
from xcodec.model.arrays import Array, dense
from xcodec.model.limits import check_size
from xcodec.model.raster import Colour, Metadata, Raster

MODES = {Colour.GREY: "L", Colour.GREY_ALPHA: "LA", Colour.RGB: "RGB", Colour.RGBA: "RGBA", Colour.CMYK: "CMYK"}
GREY_MODES = {"bool": "1", "uint8": "L", "uint16": "I;16", "int32": "I", "float32": "F"}
# Modes that are another way to hold one of the above.
PLAIN_MODES = {"P": "RGB", "PA": "RGBA", "La": "LA", "RGBa": "RGBA", "RGBX": "RGB", "YCbCr": "RGB", "HSV": "RGB"}
# For each key, the modes that convert to it with no change of a value or of its meaning.
WIDER_MODES = {"L": ("1",), "LA": ("1", "L"), "RGB": ("1", "L"), "RGBA": ("1", "L", "LA", "RGB")}
WIDER_MODES |= {"I": ("L", "I;16"), "F": ("L",)}

_guard_lock = threading.Lock()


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
    single = {"gamma": (metadata.gamma, float), "srgb": (metadata.srgb, int), "loop": (metadata.plays, int)}
    numbers = {key: kind(values[0]) for key, (values, kind) in single.items() if values}
    return {key: value for key, value in info.items() if value} | numbers


def from_info(info: Mapping[Any, Any]) -> Metadata:
    def raw(key: str) -> bytes:
        value = info.get(key) or b""
        if isinstance(value, Image.Exif):
            return value.tobytes()
        return value.encode() if isinstance(value, str) else bytes(value)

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


def from_still(image: Image.Image) -> Raster:
    """The current frame."""
    image.load()
    mode = _plain_mode(image)
    return Raster(_samples(image, mode), _colour(mode), from_info(image.info))


def from_frames(images: list[Image.Image], max_samples: int) -> Raster:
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
    mode = _common_mode({_plain_mode(frame) for frame in frames})
    metadata = from_info(frames[0].info)
    if first.format == "GIF" or any(duration is not None for duration in durations):
        # A GIF counts repeats, and plays once if it has no count. The others count plays.
        loop = frames[0].info.get("loop")
        plays = (loop or 0) if first.format != "GIF" else 1 if loop is None else loop and loop + 1
        metadata = replace(metadata, durations=tuple(float(duration or 0) for duration in durations), plays=(plays,))
    return Raster(np.stack([_samples(frame, mode) for frame in frames]), _colour(mode), metadata)


def from_file(opener: Callable[[io.BytesIO], Image.Image], data: bytes, max_samples: int) -> Raster:
    """`opener` is a format's own class, since `Image.open` applies Pillow's limit, which is a global setting."""

    def read() -> Raster:
        image = opener(io.BytesIO(data))
        check_size((image.height, image.width, len(image.getbands())), max_samples)
        return from_frames([image], max_samples) if getattr(image, "n_frames", 1) > 1 else from_still(image)

    with contextlib.suppress(Image.DecompressionBombError):
        return read()
    # GIF's and WebP's classes apply it all the same, so the global is raised while a larger image is read.
    with _guard_lock:
        guard, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, max_samples
        try:
            return read()
        except Image.DecompressionBombError as error:
            limit = f"the limit of {max_samples:,} samples; raise it with --max-samples"
            raise TooLargeError(f"a frame is over {limit}") from error
        finally:
            Image.MAX_IMAGE_PIXELS = guard


def to_file(raster: Raster, name: str, **options: Any) -> bytes:
    """A still picture that Pillow has a mode for, in its format of this name."""
    stream, mode = io.BytesIO(), mode_of(raster.colour, raster.samples.dtype)
    assert mode is not None
    try:
        to_image(raster.array, mode).save(stream, name, **options, **to_info(raster.metadata))
    except (ValueError, OSError) as error:
        other = "tiff" if raster.colour == Colour.CMYK else "png"
        raise OutputError(f"{name} cannot hold this picture ({error}); use --format {other}") from error
    return stream.getvalue()


def _common_mode(modes: set[str]) -> str:
    """A mode that holds every frame without loss. A GIF's frames can differ in mode."""
    if len(modes) == 1:
        return modes.pop()
    for mode, held in WIDER_MODES.items():
        if modes <= {mode, *held}:
            return mode
    raise InputError(f"no mode holds frames of the modes {', '.join(sorted(modes))}; convert them to one")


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
