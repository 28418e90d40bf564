"""A Zarr chunk to an `.xca` file and back: a plain one if it was written whole, and otherwise a patchwork."""

import math
from dataclasses import replace

import numpy as np

from xcodec import container
from xcodec.coding.keys import from_keys, to_keys
from xcodec.container import Section
from xcodec.container.fields import prefixed, varint
from xcodec.container.file import File
from xcodec.container.header import Header
from xcodec.errors import DamagedError
from xcodec.methods.table import PATCHWORK
from xcodec.model.arrays import Array, Mask
from xcodec.model.chunks import Region, shape_of
from xcodec.model.limits import Budget
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.pipeline.patchwork import Patchwork, Placed, only_chunk, pack_box
from xcodec.pipeline.stored import open_image
from xcodec.plugins import chunk_files
from xcodec.plugins.chunk_files import RUNTIME


def bounds(mask: Mask) -> Region:
    """The bounding box of a mask in which something is set."""
    axes = range(mask.ndim)
    used = (np.flatnonzero(mask.any(tuple(other for other in axes if other != axis))) for axis in axes)
    return tuple(slice(int(each[0]), int(each[-1]) + 1) for each in used)


def pack(stored: Patchwork) -> bytes:
    if stored.is_plain:
        return stored.boxes[0].data
    dtype = stored.background.dtype
    fields = [stored.background.astype(dtype.newbyteorder("<")).tobytes(), varint(len(stored.boxes))]
    fields += [pack_box(each.box) + prefixed(each.data) for each in stored.boxes]
    if stored.patched.any():
        keys, places = np.unique(to_keys(stored.patch[stored.patched]), return_inverse=True)
        box = bounds(stored.patched)
        entries = np.zeros(shape_of(box), np.min_scalar_type(len(keys)))
        entries[stored.patched[box]] = places + 1
        fields += [pack_box(box), prefixed(_exactly(from_keys(keys, dtype))), prefixed(_exactly(entries))]
    header = replace(Header.of(Raster(stored.patch)), method=PATCHWORK.number)
    return container.pack(header, {Section.PAYLOAD: b"".join(fields)})


def unpack(data: bytes, shape: tuple[int, ...], background: Array) -> Patchwork:
    """A patchwork has its own background."""
    chunk = only_chunk(open_image(File(data), Budget(math.prod(shape))))
    header, sections = chunk.header, chunk.sections
    if header.method != PATCHWORK.number:
        return replace(Patchwork.empty(shape, background), boxes=(Placed(tuple(slice(0, n) for n in shape), data),))
    if (header.shape, header.dtype.name) != (shape, background.dtype.name):
        raise DamagedError(
            f"a chunk holds {header.dtype} of shape {header.shape}, not {background.dtype} of shape {shape}"
        )
    return Patchwork.read(sections[Section.PAYLOAD], shape, background.dtype, RUNTIME)


def _exactly(samples: Array) -> bytes:
    return chunk_files.encode(Raster(samples), Options(max_error=0, nodata=False)).data
