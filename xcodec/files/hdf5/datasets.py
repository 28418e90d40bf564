"""A dataset's samples as the file stores them. The library converts nothing, and follows no link to another file."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from h5py import h5d, h5g, h5l, h5o, h5p, h5s, h5t, h5z

from xcodec.files.stored.sparse import Flag
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, shape_of
from xcodec.model.raster import DTYPES
from xcodec.runtime.immutable import immutable

# Importing netCDF4 puts its own plugins on the search path, and they are built for another copy of the library. So
# hdf5plugin's must replace them, which fails only for a filter that is already in use.
with suppress(ImportError, RuntimeError):
    import hdf5plugin

    hdf5plugin.register(force=True)

# The filters that give back what they were given. Any other might add an error of its own to a decoded file.
LOSSLESS = {
    1: "Deflate",
    2: "shuffle",
    3: "Fletcher-32",
    4: "Szip",
    307: "bzip2",
    32000: "LZF",
    32001: "Blosc",
    32004: "LZ4",
    32008: "Bitshuffle",
    32015: "Zstandard",
}
# The library holds a chunk whole. One of over so many bytes is not accepted if it is also larger than its dataset.
LARGEST_PADDED = 1 << 28


@immutable
class Form:
    """A dataset as an array. If its items are not plain numbers, their bytes lie along a further axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    flags: Flag
    chunks: tuple[int, ...]


def form(dataset: Any) -> Form | None:
    """None if it has no samples in this file, or if they point elsewhere in it, as references and most strings do."""
    plist, kind = dataset.get_create_plist(), dataset.get_type()
    # This comes first, since asking for the shape of a virtual dataset can open its sources.
    if plist.get_layout() not in (h5d.CONTIGUOUS, h5d.CHUNKED) or plist.get_external_count():
        return None
    try:
        shape, dtype = dataset.shape, kind.dtype
    except (TypeError, ValueError):  # numpy has nothing like this type.
        return None
    if not shape or not all(shape) or dtype.hasobject:
        return None
    chunked = plist.get_layout() == h5d.CHUNKED
    flags, chunks = Flag.CHUNKED if chunked else Flag(0), plist.get_chunk() if chunked else shape
    if math.prod(chunks) > max(math.prod(shape), LARGEST_PADDED // kind.get_size()):
        return None
    chunks = tuple(map(min, chunks, shape))
    if dtype.kind in "iuf" and dtype.name in DTYPES and _is_plain(kind):
        return Form(shape, dtype.newbyteorder("="), flags | Flag.BIG_ENDIAN * dtype.str.startswith(">"), chunks)
    return Form((*shape, kind.get_size()), np.dtype("u1"), flags | Flag.BYTES, (*chunks, kind.get_size()))


def _is_plain(kind: Any) -> bool:
    """Whether its bits are those of its numpy type. h5py also gives that type for numbers with fewer bits."""
    number = kind.get_super() if kind.get_class() == h5t.ENUM else kind
    if number.get_class() == h5t.INTEGER:
        return bool(number.get_precision() == 8 * number.get_size())
    return bool(number.equal(h5t.py_create(number.dtype)))


def filters(dataset: Any) -> Iterator[tuple[int, str]]:
    """The number and the name of each."""
    plist = dataset.get_create_plist()
    for index in range(plist.get_nfilters()):
        number, _, _, name = plist.get_filter(index)
        yield number, LOSSLESS.get(number) or name.decode(errors="replace").partition(";")[0] or str(number)


def is_installed(number: int) -> bool:
    both = h5z.FILTER_CONFIG_ENCODE_ENABLED | h5z.FILTER_CONFIG_DECODE_ENABLED
    return bool(h5z.filter_avail(number) and h5z.get_filter_info(number) & both == both)


def chunks_in_file(dataset: Any) -> list[Any]:
    """Where each chunk that was ever written lies, in the array and in the file."""
    found: list[Any] = []
    dataset.chunk_iter(found.append)
    return found


def find(file: Any, path: bytes, cache_bytes: int = 0) -> Any:
    """The dataset that this path reaches by hard links alone, or None. It keeps so many bytes of unpacked chunks."""
    access = h5p.create(h5p.DATASET_ACCESS)
    access.set_chunk_cache(10007, cache_bytes, 0)
    group, (*folders, name) = h5g.open(file.id, b"/"), path.split(b"/")
    for folder in folders:
        if not _has(group, folder, h5o.TYPE_GROUP):
            return None
        group = h5g.open(group, folder)
    return h5d.open(group, name, access) if _has(group, name, h5o.TYPE_DATASET) else None


def _has(group: Any, name: bytes, kind: int) -> bool:
    is_hard = name not in (b"", b".") and group.links.exists(name) and group.links.get_info(name).type == h5l.TYPE_HARD
    return bool(is_hard and h5o.get_info(group, name).type == kind)


def transfer(dataset: Any, region: Region, block: Array, *, writing: bool) -> None:
    """Read a region into `block`, or write it from there. The block is in C order and the file's byte order."""
    space = dataset.get_space()
    region = region[: dataset.rank]
    space.select_hyperslab(tuple(span.start for span in region), shape_of(region))
    memory = h5s.create_simple(shape_of(region))
    (dataset.write if writing else dataset.read)(memory, space, block, dataset.get_type())
