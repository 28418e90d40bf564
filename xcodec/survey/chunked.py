"""An image as the encoder reads it: a chunk at a time, and band by band."""

import math
from dataclasses import replace

import numpy as np

from xcodec.errors import OptionError
from xcodec.model import bands
from xcodec.model.arrays import Integers
from xcodec.model.chunking import CHUNK_SAMPLES, LEAST_PLANE, even_grid
from xcodec.model.chunks import ChunkGrid, Region
from xcodec.model.options import LARGEST_CHUNK, Options
from xcodec.model.raster import Colour, Raster, image_shape
from xcodec.runtime.immutable import immutable

# The mosaic cuts a picture into chunks of this side itself, and finds one step for them all. So a picture is cut up
# here only if it has more samples than this, and is not in memory or needs a residual.
MOSAIC_SIDE, WHOLE_PICTURE = 1024, 1 << 26


@immutable
class ChunkedImage:
    """With no `band_axis`, it is one band. Bands of alpha are not counted."""

    raster: Raster
    grid: ChunkGrid
    band_axis: int | None

    @classmethod
    def of(cls, raster: Raster, options: Options) -> "ChunkedImage":
        """An image of one chunk is read at once."""
        axis = band_axis_of(raster, options)
        grid = _grid(raster, axis, options)
        samples = raster.samples if len(grid) > 1 else raster.array.astype(raster.samples.dtype.name, copy=False)
        return cls(replace(raster, samples=samples), grid, axis)

    @property
    def band_numbers(self) -> Integers:
        """Each band's number for the user, who counts from 1, and counts alpha too."""
        numbers, alpha = 1 + np.arange(bands.count(self.grid.shape, self.band_axis)), self.raster.alpha
        return np.delete(numbers, alpha.indices) if alpha and alpha.axis == self.band_axis else numbers

    def bands_in(self, region: Region) -> slice:
        alpha = self.raster.alpha
        return slice(None) if self.band_axis in (None, alpha and alpha.axis) else region[self.band_axis or 0]

    def read(self, region: Region) -> Raster:
        """In memory, and in native byte order."""
        whole = self.raster
        mask = None if whole.mask is None else np.broadcast_to(whole.mask, whole.samples.shape)[region]
        return replace(whole, samples=whole.samples[region].astype(whole.samples.dtype.name, copy=False), mask=mask)


def band_axis_of(raster: Raster, options: Options) -> int | None:
    shape, asked = raster.samples.shape, options.band_axis
    if asked is not None:
        if not -len(shape) <= asked < len(shape) or len(shape) == 1:
            has = f"the axes 0 to {len(shape) - 1}" if len(shape) > 1 else "only one axis, and so is one band"
            raise OptionError(f"there is no band axis {asked}: an array of shape {shape} has {has}")
        return int(asked) % len(shape)
    if raster.is_picture and not options.per_band and not any(each.name.startswith("band") for each in options.targets):
        return None
    if raster.band_axis is not None and len(shape) > 1:
        return raster.band_axis
    if raster.colour.channels:
        return len(shape) - 1
    axes = [axis for axis, side in enumerate(shape) if side > 1]
    if len(axes) < 3:
        return None
    first, second, *_ = (math.log(shape[axis]) for axis in axes)
    *_, third, last = (math.log(shape[axis]) for axis in axes)
    return axes[-1] if raster.colour == Colour.NONE and abs(first - second) < abs(third - last) - 1e-9 else axes[0]


def _grid(raster: Raster, band_axis: int | None, options: Options) -> ChunkGrid:
    samples, alpha = raster.samples, raster.alpha
    if options.chunks:
        if len(options.chunks) != samples.ndim:
            raise OptionError(f"an array of shape {samples.shape} needs {samples.ndim} sides for its chunks")
        sides = [min(side, whole) for side, whole in zip(options.chunks, samples.shape, strict=True)]
        if math.prod(sides) > LARGEST_CHUNK:
            raise OptionError(f"a chunk may have at most {LARGEST_CHUNK:,} samples, not {math.prod(sides):,}")
    elif raster.is_table and min(samples.size, CHUNK_SAMPLES) // samples.shape[-1] >= LEAST_PLANE:
        # Each byte of the rows is coded apart, as under HDF5's shuffle. The source is still read in whole rows.
        sides = [*even_grid(samples.shape[:-1], CHUNK_SAMPLES // samples.shape[-1]).sides, 1]
    elif (
        raster.colour != Colour.NONE and raster.frames == 1 and image_shape(samples.shape, samples.dtype, raster.colour)
    ):
        plain = isinstance(samples, np.ndarray) and all(each.option == "psnr" for each in options.targets)
        most = samples.size if plain or samples.size <= WHOLE_PICTURE else CHUNK_SAMPLES
        sides = list(even_grid(samples.shape, most, multiple=MOSAIC_SIDE).sides)
    else:
        kept = [axis for axis in (band_axis, alpha.axis if alpha else None) if axis is not None]
        sides = list(even_grid(samples.shape, CHUNK_SAMPLES, kept).sides)
    for axis in [alpha.axis] if alpha else [-1] * bool(raster.colour.channels):
        sides[axis] = samples.shape[axis]  # A pixel is never cut.
    return ChunkGrid(samples.shape, tuple(sides))
