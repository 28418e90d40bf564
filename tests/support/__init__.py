"""Test images made by recipe, and independent measures."""

import io
import math
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

from xcodec import container
from xcodec.model.lazy import LazyArray
from xcodec.model.limits import MAX_SAMPLES
from xcodec.pipeline.summary import summarise

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_images"


def sample(name):
    return np.asarray(Image.open(SAMPLES / f"{name}.png"))


def noise(shape, dtype=np.uint8, seed=0):
    limits = np.iinfo(dtype)
    return np.random.default_rng(seed).integers(limits.min, limits.max, shape, dtype, endpoint=True)


def clouds(shape, dtype=np.uint8, seed=0):
    """Smooth, with a little grain, over most of an integer type's range or from 0 to 1."""
    random = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(random.normal(size=shape), 3)
    field = (field - field.min()) / (np.ptp(field) or 1) * 0.95 + 0.04 * random.random(shape)
    if np.dtype(dtype).kind == "f":
        return field.astype(dtype)
    limits = np.iinfo(dtype)
    return (limits.min + field * (float(limits.max) - limits.min)).astype(dtype)


def rough_low_rank(side=128, rank=4, seed=0):
    """Every 64×64 tile has this rank, but no smoothness in either direction."""
    random = np.random.default_rng(seed)
    product = random.uniform(-1, 1, (side, rank)) @ random.uniform(-1, 1, (rank, side))
    return np.rint(128 + product * (120 / np.abs(product).max())).astype(np.uint8)


def mixture(height=40, width=40, bands=60, rank=3, seed=0):
    """A cube in which each pixel mixes a few jagged spectra."""
    random = np.random.default_rng(seed)
    shares = np.stack([clouds((height, width), np.float64, seed + k) for k in range(rank)], axis=2)
    return (shares @ random.uniform(0, 4000, (rank, bands)) + random.uniform(0, 6, (height, width, bands))).astype("u2")


class Watched(LazyArray):
    """A lazy view of an array, which lists the size of each region that is read."""

    def __init__(self, samples, chunks=None):
        super().__init__(samples.shape, samples.dtype, chunks)
        self.samples, self.reads = samples, []

    def _read(self, region):
        self.reads.append(self.samples[region].size)
        return self.samples[region].copy()


def psnr(original, decoded):
    finite = np.isfinite(original)
    first, second = original[finite].astype(np.float64), decoded[finite].astype(np.float64)
    if np.array_equal(first, second):
        return math.inf
    peak = 255 if original.itemsize == 1 else np.ptp(first)
    return peak_signal_noise_ratio(first / peak, second / peak, data_range=1)


def largest_error(original, decoded):
    finite = np.isfinite(original)
    return np.abs(original[finite].astype(np.float64) - decoded[finite]).max(initial=0)


def stored(data):
    return summarise(data, MAX_SAMPLES)


def saved(image, kind, **options):
    """Appends copies, since Pillow leaves a format's settings on those images, where they break the next format."""
    stream = io.BytesIO()
    if options.get("append_images"):
        options["append_images"] = [each.copy() for each in options["append_images"]]
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(stream, kind, **options)
    return stream.getvalue()


def repaired(body, version=container.VERSION):
    """A file with a valid length and checksums around any header and sections."""
    start = container.MAGIC + bytes([version]) + (len(body) + 17).to_bytes(6, "little")
    data = start + zlib.crc32(start).to_bytes(4, "little")[:2] + bytes(body)
    return data + zlib.crc32(data).to_bytes(4, "little")


def altered(data, sections=None, **fields):
    """The file, in its own format version, with these sections and header fields changed."""
    header, own = container.unpack(data)
    return repaired(
        container.pack(replace(header, **fields), own | (sections or {}))[13:-4], container.version_of(data)
    )


def png_chunk(kind, body):
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def raw_png(samples, depth, colour_type, chunks=()):
    """A PNG of any colour type and depth, which Pillow cannot write."""
    height, width = samples.shape[:2]
    bits = np.unpackbits(samples.astype(">u2").reshape(height, -1, 1).view(np.uint8), axis=2)[:, :, -depth:]
    rows = np.pad(np.packbits(bits.reshape(height, -1), axis=1), ((0, 0), (1, 0)))
    header = width.to_bytes(4) + height.to_bytes(4) + bytes([depth, colour_type, 0, 0, 0])
    parts = [(b"IHDR", header), *chunks, (b"IDAT", zlib.compress(rows.tobytes())), (b"IEND", b"")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(png_chunk(*part) for part in parts)
