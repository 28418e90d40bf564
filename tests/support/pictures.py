"""Small picture files in memory, and their way through the codec."""

import io

import numpy as np
import tifffile
from PIL import Image, ImageCms

from tests.support import clouds, noise
from xcodec.cli import convert
from xcodec.cli.batch import Given
from xcodec.files import reading
from xcodec.files.common import Written
from xcodec.files.content import Content
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.runtime import Runtime

RGB, RGB16 = clouds((20, 30, 3)), noise((20, 30, 3), np.uint16)
FRAMES = [Image.fromarray(noise((12, 16, 3), seed=seed) // 64 * 85) for seed in range(3)]
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">caf\xc3\xa9</x:xmpmeta>'


def read(data):
    return reading.read(data, MAX_SAMPLES)


def tiff(samples, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, samples, **options)
    return stream.getvalue()


def npy(samples):
    stream = io.BytesIO()
    np.save(stream, samples)
    return stream.getvalue()


def round_trip(data, kind=None, strip=False):
    encoded = convert.encode(Options(max_error=0), strip, Given(lambda: Content(data)), Runtime())
    decoded = convert.decode(
        convert.Request(kind, "", None, None, MAX_SAMPLES), Given(lambda: Content(encoded.output[0])), Runtime()
    )
    return Written(decoded.output, decoded.notes, decoded.extension)


def opened(data):
    return Image.open(io.BytesIO(data))


def camera_tags(orientation=1, more=()):
    tags = Image.Exif()
    tags.update({0x0112: orientation, 0x010F: "Maker", 0x8769: {0x9003: "2020:01:02 03:04:05"}, **dict(more)})
    return tags.tobytes()
