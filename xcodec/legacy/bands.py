# Frozen: released files depend on what this module computes.
"""Format 1's stacks: a few spectra, and their planes as one JPEG 2000 image."""

import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from xcodec.coding import integers
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.legacy import jpeg2000
from xcodec.methods.contents import Contents
from xcodec.model.arrays import Array, Floats, Index, Integers, cast, spans
from xcodec.model.chunks import ChunkGrid, Region, shape_of
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# A chunk's limits. Larger chunks share their spectra among more pixels, and need more memory.
CHUNK_SAMPLES = 1 << 24
CHUNK_BANDS = 1024
# Spectra are normalised to this length and rounded. With planes of 24 bits and 1024 bands, every
# sum of products is then an integer below 2⁵³, which float64 gets exactly in any order.
SPECTRUM_LENGTH = 1 << 18
LARGEST_ENTRY = 1 << 20
# Pixels are rebuilt about this many samples at a time, which stay in the cache, but no fewer than BLAS needs for speed.
CACHED_SAMPLES, LEAST_PIXELS = 1 << 17, 256
# The sample value of level 0, the size of a level, and the mean spectrum's step in levels.
SCALE = struct.Struct("<ddf")


@immutable
class Subspace:
    """For one group of bands: the r bands that the cross picked, and r integer spectra."""

    group: slice  # within the chunk
    picked: Integers  # (r,), ascending, counted within the group
    spectra: Integers  # (r, bands in the group)

    def basis(self) -> Floats:
        """The spectra as whole numbers, each of length `SPECTRUM_LENGTH` or zero."""
        lengths = np.sqrt(np.maximum(np.square(self.spectra).sum(axis=1, keepdims=True), 1))
        return np.asarray(np.rint(self.spectra * float(SPECTRUM_LENGTH) / lengths))


@immutable
class Chunk:
    origin: float
    unit: float
    mean_step: float
    mean: Integers  # (bands,)
    subspaces: list[Subspace]
    stream: bytes  # The planes, as JPEG 2000.


def unpack(data: Buffer, shape: tuple[int, ...]) -> tuple[Layout, int, Iterator[tuple[Region, Chunk]]]:
    """The layout, the number of chunks, and each chunk with its bands, rows and columns.

    Bands are numbered in C order over all axes but the planes'. Chunks are read one by one, since a few bytes can
    unpack to a million entries of spectra.
    """
    reader = Reader(data, "the bands")
    layout = Layout.unpack(reader, shape)
    sides = tuple(reader.varint("a chunk's side", most, 1) for most in (CHUNK_BANDS, CHUNK_SAMPLES, CHUNK_SAMPLES))
    if math.prod(sides) > CHUNK_SAMPLES:
        raise DamagedError(f"chunks of {sides} are too large")
    height, width = shape[layout.down], shape[layout.across]
    count = math.prod(shape) // (height * width)

    def chunks() -> Iterator[tuple[Region, Chunk]]:
        for bands in spans(count, sides[0]):
            for rows in spans(height, sides[1]):
                for cols in spans(width, sides[2]):
                    yield (bands, rows, cols), _read_chunk(reader, bands.stop - bands.start)
        reader.finish()

    return layout, len(ChunkGrid((count, height, width), sides)), chunks()


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    layout, count, chunks = unpack(data, shape)
    samples = np.empty(shape, dtype)
    planes = layout.planes(samples)
    for ((bands, rows, cols), chunk), _ in zip(chunks, runtime.track("rebuilding", range(count)), strict=True):
        index: Index = *np.unravel_index(np.arange(bands.start, bands.stop), planes.shape[:-2]), rows, cols
        planes[index] = chunk_samples(chunk, shape_of((bands, rows, cols)), dtype, runtime.threads)
    return samples


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    layout, _, chunks = unpack(data, shape)
    picked: set[int] = set()
    planes = spectra = 0
    for region, chunk in chunks:
        _, height, width = shape_of(region)
        for subspace in chunk.subspaces:
            picked.update((region[0].start + subspace.group.start + subspace.picked).tolist())
            planes, spectra = planes + len(subspace.picked) * height * width, spectra + subspace.spectra.size
    axes = [axis for axis in range(len(shape)) if axis not in (layout.down, layout.across)]
    rank = planes / (shape[layout.down] * shape[layout.across])
    return Contents([rank], (planes + spectra) / math.prod(shape), {}, axes, sorted(picked))


def chunk_samples(chunk: Chunk, shape: tuple[int, ...], dtype: np.dtype[Any], threads: int) -> Array:
    bands, height, width = shape
    cells = atlas_cells([len(subspace.spectra) for subspace in chunk.subspaces])
    down, across = atlas_size(sum(map(len, cells)), height, width)
    atlas = jpeg2000.decode(chunk.stream, (down * height, across * width), threads) if down else np.zeros(0)
    grid = atlas.reshape(down, height, across, width)
    samples = np.empty((bands, height * width), dtype)
    for subspace, own in zip(chunk.subspaces, cells, strict=True):
        planes, basis = grid[own // across, :, own % across].reshape(len(own), height * width), subspace.basis().T
        mean = chunk.mean[subspace.group, None] * (chunk.mean_step * SPECTRUM_LENGTH)
        for pixels in spans(height * width, max(LEAST_PIXELS, CACHED_SAMPLES // len(basis))):
            values = basis @ planes[:, pixels].astype(np.float64)
            values += mean
            values *= chunk.unit / SPECTRUM_LENGTH
            values += chunk.origin
            samples[subspace.group, pixels] = cast(values, dtype)
    return samples.reshape(shape)


def atlas_cells(ranks: list[int]) -> list[Integers]:
    """The cell of each group's planes. All first planes come first, so that similar planes are neighbours."""
    present = np.arange(max(ranks))[:, None] < ranks
    cells = np.cumsum(present).reshape(present.shape) - 1
    return [cells[:rank, group] for group, rank in enumerate(ranks)]


def atlas_size(count: int, height: int, width: int) -> tuple[int, int]:
    """Cells down and across, for an atlas that is roughly square."""
    down = -(-count // max(1, math.isqrt(count * height // width)))
    return down, -(-count // down) if down else 1


def _read_chunk(reader: Reader, bands: int) -> Chunk:
    origin, unit, mean_step = SCALE.unpack(reader.take(SCALE.size))
    if not (math.isfinite(origin) and 0 < unit < math.inf and 0 < mean_step < math.inf):
        raise DamagedError(f"a chunk has the origin {origin} and the steps {unit} and {mean_step}")
    groups = list(spans(bands, reader.varint("the group size", bands, 1)))
    numbers = integers.Decoder(reader.field(), bands * (bands + 4))
    mean = np.cumsum(numbers.signed("the mean spectrum", bands, 1 << 33))
    picks = [numbers.positions("the picked bands", group.stop - group.start) for group in groups]
    subspaces = []
    for group, picked in zip(groups, picks, strict=True):
        size = group.stop - group.start
        smooth = numbers.take("the difference flags", len(picked), 1)
        values = numbers.signed("the spectra", len(picked) * size, 2 * LARGEST_ENTRY).reshape(len(picked), size)
        spectra = np.where(smooth[:, None], np.cumsum(values, axis=1), values)
        if np.abs(spectra).max(initial=0) > LARGEST_ENTRY:
            raise DamagedError("a spectrum has an entry out of range")
        subspaces.append(Subspace(group, picked, spectra))
    numbers.finish()
    return Chunk(origin, unit, mean_step, mean, subspaces, reader.field())
