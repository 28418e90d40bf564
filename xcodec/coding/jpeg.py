# Frozen: released files depend on what this module computes.
"""A grey 8-bit block as a real JPEG stream."""

import io
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from xcodec.errors import DamagedError
from xcodec.model.arrays import Array

# libjpeg's JPEG_MAX_DIMENSION.
LONGEST_SIDE = 65_500


def encode(block: Array, **options: Any) -> bytes:
    """`options` are those of Pillow's JPEG writer."""
    image, stream = Image.fromarray(np.ascontiguousarray(block)), io.BytesIO()
    # Optimised tables need the whole stream in one buffer, which Pillow sizes at a byte a pixel, or 64 KiB if that is
    # more. Noise overflows it, and libjpeg then complains on standard error, so the plain stream is measured first.
    image.save(stream, "JPEG", **options)
    if stream.tell() < max(block.size, 1 << 16) * 0.9:
        stream = io.BytesIO()
        image.save(stream, "JPEG", optimize=True, **options)
    return stream.getvalue()


def decode(data: bytes, shape: tuple[int, int]) -> Array:
    try:
        # Not Image.open: the expected shape replaces its guard against large images.
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        found = image.mode, image.height, image.width
        if image.info.get("progressive"):  # It could have any number of scans, each a pass over all the pixels.
            raise SyntaxError("it is progressive")
        if found == ("L", *shape):
            return np.asarray(image)
    except (OSError, SyntaxError, ValueError) as error:
        raise DamagedError(f"a JPEG block does not decode ({error})") from error
    raise DamagedError("a JPEG block is {} {}×{}, not L {}×{}".format(*found, *shape))
