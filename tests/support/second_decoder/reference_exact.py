"""Layouts, chunks and exact blocks, written plainly from docs/format.md. It shares no code with the package."""

import io
import math

import imagecodecs
import numpy as np
from PIL import Image

from tests.support.second_decoder.reference_predictive import from_keys, predictive

CHUNK_SAMPLES = 2**22


def read_layout(reader, *arrays):
    """The flag `rgb`, and an arranged view of each array."""
    down, across, rgb = reader.varints(3).tolist()
    return rgb, *(np.moveaxis(array, (down, across), (-2 - rgb, -1 - rgb)) for array in arrays)


def chunks(shape):
    """Each chunk as a slice for each axis that is cut."""
    if count := CHUNK_SAMPLES // math.prod(shape[1:]):
        return [(slice(at, at + count),) for at in range(0, shape[0], count)]
    return [(slice(at, at + 1), *rest) for at in range(shape[0]) for rest in chunks(shape[1:])]


def read_block(reader, shape, dtype):
    """The shape is (rows, columns), or (rows, columns, 3) with `rgb`."""
    least, size, form = int.from_bytes(reader.read(dtype.itemsize), "little"), reader.varint(), reader.varint()
    if form == 0:
        digits = []
    elif form == 1:
        digits = np.frombuffer(reader.unpacked().read(), np.uint8).reshape(size, *shape)
    elif form == 2:
        digits = [imagecodecs.jpegxl_decode(reader.field().read()) for _ in range(max(size // 2, 1))]
    else:
        pixels = np.asarray(Image.open(io.BytesIO(reader.read())))
        digits = [pixels if len(shape) == 3 else pixels[..., 1]]
    keys = np.zeros(shape, np.uint64)
    for digit in digits:
        assert digit.shape == shape
        keys = keys << 8 * digit.itemsize | digit
    assert not reader.more()
    return from_keys((keys + least).astype(f"u{dtype.itemsize}"), dtype)


def read_row(reader, count, dtype):
    return read_block(reader.field(), (1, int(count)), dtype)[0]


def read_chunk(reader, shape, dtype, rgb):
    changes, block = reader.varint(), (math.prod(shape[: -1 - rgb]), *shape[-1 - rgb :])
    if not changes:
        return read_block(reader.field(), block, dtype).reshape(shape)
    planes = read_block(reader.field(), block, np.dtype(f"i{dtype.itemsize}")).reshape(-1, *shape[-2 - rgb :])
    return from_keys(planes.cumsum(axis=0).astype(f"u{dtype.itemsize}"), dtype).reshape(shape)


def exact(reader, shape, dtype):
    if reader.varint() == len(shape):
        return predictive(reader, shape, dtype)
    reader.seek(reader.tell() - 1)
    samples = np.zeros(shape, dtype)
    rgb, arranged = read_layout(reader, samples)
    for chunk in chunks(arranged.shape):
        arranged[chunk] = read_chunk(reader, arranged[chunk].shape, samples.dtype, rgb)
    assert not reader.more()
    return samples
