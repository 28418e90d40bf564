# Frozen: released files depend on what this module computes.
"""Format 1's stacks: a few spectra, and their planes as one JPEG 2000 image."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcodec.coding import integers
from xcodec.coding.layout import Layout
from xcodec.container.fields import Buffer, Reader
from xcodec.errors import DamagedError
from xcodec.legacy import jpeg2000
from xcodec.methods.contents import Contents
from xcodec.model.arrays import Array, Floats, Integers, cast, spans
from xcodec.runtime import Runtime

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


@dataclass(frozen=True)
class Subspace:
    """For one group of bands: the r bands that the cross picked, and r integer spectra."""

    picked: Integers  # (r,), ascending, counted within the group
    spectra: Integers  # (r, bands in the group)

    def basis(self) -> Floats:
        """The spectra as whole numbers, each of length `SPECTRUM_LENGTH` or zero."""
        lengths = np.sqrt(np.maximum(np.square(self.spectra).sum(axis=1, keepdims=True), 1))
        return np.asarray(np.rint(self.spectra * float(SPECTRUM_LENGTH) / lengths))


@dataclass(frozen=True)
class Chunk:
    origin: float
    unit: float
    mean_step: float
    mean: Integers  # (bands,)
    subspaces: list[Subspace]
    stream: bytes  # The planes, as JPEG 2000.

    @property
    def group(self) -> int:
        """Bands in each group but the last."""
        return int(self.subspaces[0].spectra.shape[1])


@dataclass(frozen=True)
class Place:
    """Where a chunk lies. Bands are numbered in C order over all axes but the planes'."""

    bands: slice
    rows: slice
    cols: slice

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.bands.stop - self.bands.start, self.rows.stop - self.rows.start, self.cols.stop - self.cols.start

    def index(self, planes: Array) -> tuple[Any, ...]:
        """Selects the chunk, shaped (bands, height, width), from `Layout.planes`."""
        return *np.unravel_index(np.arange(self.bands.start, self.bands.stop), planes.shape[:-2]), self.rows, self.cols


def places(shape: tuple[int, ...], layout: Layout, sides: tuple[int, ...]) -> Iterator[Place]:
    height, width = shape[layout.down], shape[layout.across]
    for bands in spans(math.prod(shape) // (height * width), sides[0]):
        for rows in spans(height, sides[1]):
            yield from (Place(bands, rows, cols) for cols in spans(width, sides[2]))


def unpack(data: Buffer, shape: tuple[int, ...]) -> tuple[Layout, int, Iterator[tuple[Place, Chunk]]]:
    """The layout, the number of chunks, and the chunks.

    They are read one by one, since a few bytes can unpack to a million entries of spectra.
    """
    reader = Reader(data, "the bands")
    layout = Layout.unpack(reader, shape)
    sides = tuple(reader.varint("a chunk's side", most, 1) for most in (CHUNK_BANDS, CHUNK_SAMPLES, CHUNK_SAMPLES))
    if math.prod(sides) > CHUNK_SAMPLES:
        raise DamagedError(f"chunks of {sides} are too large")

    def chunks() -> Iterator[tuple[Place, Chunk]]:
        yield from ((place, _read_chunk(reader, place.shape[0])) for place in places(shape, layout, sides))
        reader.finish()

    height, width = shape[layout.down], shape[layout.across]
    wholes = math.prod(shape) // (height * width), height, width
    return layout, math.prod(-(-whole // side) for whole, side in zip(wholes, sides, strict=True)), chunks()


def decode(data: Buffer, shape: tuple[int, ...], dtype: np.dtype[Any], runtime: Runtime) -> Array:
    layout, count, chunks = unpack(data, shape)
    samples = np.empty(shape, dtype)
    planes = layout.planes(samples)
    for (place, chunk), _ in zip(chunks, runtime.track("rebuilding", range(count)), strict=True):
        planes[place.index(planes)] = chunk_samples(chunk, place.shape, dtype, runtime.threads)
    return samples


def describe(data: Buffer, shape: tuple[int, ...]) -> Contents:
    layout, _, chunks = unpack(data, shape)
    picked: set[int] = set()
    planes = spectra = 0
    for place, chunk in chunks:
        count, height, width = place.shape
        for group, subspace in zip(spans(count, chunk.group), chunk.subspaces, strict=True):
            picked.update((place.bands.start + group.start + subspace.picked).tolist())
            planes, spectra = planes + len(subspace.picked) * height * width, spectra + subspace.spectra.size
    axes = [axis for axis in range(len(shape)) if axis not in (layout.down, layout.across)]
    rank = planes / (shape[layout.down] * shape[layout.across])
    return Contents([rank], (planes + spectra) / math.prod(shape), {}, axes, sorted(picked))


def chunk_samples(chunk: Chunk, shape: tuple[int, int, int], dtype: np.dtype[Any], threads: int) -> Array:
    bands, height, width = shape
    cells = atlas_cells([len(subspace.spectra) for subspace in chunk.subspaces])
    down, across = atlas_size(sum(map(len, cells)), height, width)
    atlas = jpeg2000.decode(chunk.stream, (down * height, across * width), threads) if down else np.zeros(0)
    grid = atlas.reshape(down, height, across, width)
    samples = np.empty((bands, height * width), dtype)
    groups = spans(bands, chunk.group)
    for group, subspace, own in zip(groups, chunk.subspaces, cells, strict=True):
        planes, basis = grid[own // across, :, own % across].reshape(len(own), height * width), subspace.basis().T
        mean = chunk.mean[group, None] * (chunk.mean_step * SPECTRUM_LENGTH)
        for pixels in spans(height * width, max(LEAST_PIXELS, CACHED_SAMPLES // len(basis))):
            values = basis @ planes[:, pixels].astype(np.float64)
            values += mean
            values *= chunk.unit / SPECTRUM_LENGTH
            values += chunk.origin
            samples[group, pixels] = cast(values, dtype)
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
    sizes = [group.stop - group.start for group in spans(bands, reader.varint("the group size", bands, 1))]
    numbers = integers.Decoder(reader.field(), bands * (bands + 4))
    mean = np.cumsum(numbers.signed("the mean spectrum", bands, 1 << 33))
    picks = [numbers.positions("the picked bands", size) for size in sizes]
    subspaces = []
    for size, picked in zip(sizes, picks, strict=True):
        smooth = numbers.take("the difference flags", len(picked), 1)
        values = numbers.signed("the spectra", len(picked) * size, 2 * LARGEST_ENTRY).reshape(len(picked), size)
        spectra = np.where(smooth[:, None], np.cumsum(values, axis=1), values)
        if np.abs(spectra).max(initial=0) > LARGEST_ENTRY:
            raise DamagedError("a spectrum has an entry out of range")
        subspaces.append(Subspace(picked, spectra))
    numbers.finish()
    return Chunk(origin, unit, mean_step, mean, subspaces, reader.field())
