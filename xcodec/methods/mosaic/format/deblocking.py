# Frozen: released files depend on what this module computes.
"""The deblocking filter, and the colour transform from planes to samples.

On a DCT grid that is shifted against the coded one, quantisation noise shows as small coefficients. The filter
estimates it on several such grids, at full size and at a quarter of it, where the edges between smooth tiles show. The
encoder fits how much of each estimate to subtract.
"""

from collections.abc import Iterator

import numpy as np

from xcodec import kernel
from xcodec.methods.mosaic.format.tiles import Window, extent
from xcodec.model.arrays import Array, Floats, Integers
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

# Offsets (down, across) of the grids: for the first plane, for the others, and at a quarter size.
# Each grid adds to the decoder's time, and gains less than the one before.
QUICK_SHIFTS = ((1, 5), (2, 2), (3, 7), (5, 1), (6, 6), (7, 3)), ((2, 6), (4, 4), (6, 2))
THOROUGH_SHIFTS = [(y, (3, 1, 2, 0)[y % 4] + half) for y in range(8) for half in (0, 4)], QUICK_SHIFTS[0]
COARSE_SHIFTS = np.array([(1, 5), (3, 1), (5, 7), (7, 3)], np.uint8)
# Each plane has a weight for the fine estimate and one for the coarse.
ESTIMATES = 2
# Both are stored as int8, so weights reach ±2 and the entries of the colour basis ±1.
WEIGHT_UNIT, BASIS_UNIT = 1 / 64, 1 / 127
# As in kernel/mosaic_deblocking.c. The scratch holds two cells with their margins.
CELL_HEIGHT, CELL_WIDTH, REDUCTION = 128, 256, 4
SCRATCH = 2 * (CELL_HEIGHT + 24) * (CELL_WIDTH + 24)
# A pixel depends on none further away: at a quarter size, a DCT block reaches 7 samples and the upsampling one more.
REACH = (7 + 1) * REDUCTION

_coarse = kernel.bind("coarse_noise", "float32 float32 float32 float32 int int uint8 int float")
_deblock = kernel.bind(
    "deblock_cell", "float32 float64 float32 float32 float32 int int int int int int uint8 int float float float"
)
_mix = kernel.bind("mix_cell", "uint8 float32 int float32 int int float32 int")


@immutable
class Colours:
    """A pixel is `origin + planes @ basis · BASIS_UNIT`."""

    origin: Integers  # (channels,) of uint8
    basis: Integers  # (channels, channels) of int8


def cells(window: Window) -> Iterator[Window]:
    for top in range(window[0].start, window[0].stop, CELL_HEIGHT):
        for left in range(window[1].start, window[1].stop, CELL_WIDTH):
            yield (
                slice(top, min(top + CELL_HEIGHT, window[0].stop)),
                slice(left, min(left + CELL_WIDTH, window[1].stop)),
            )


class Filter:
    """For fully reconstructed planes. Coefficients below `threshold` count as noise, the smaller the more so."""

    def __init__(self, planes: Floats, threshold: float, runtime: Runtime, *, thorough: bool = False) -> None:
        self._planes, self._threshold = planes, threshold
        self._shifts = [np.array(each, np.uint8) for each in (THOROUGH_SHIFTS if thorough else QUICK_SHIFTS)]
        self._coarse = runtime.map("deblocking", self._coarse_noise, planes)

    def finish(self, samples: Array, window: Window, weights: Integers, colours: Colours) -> None:
        """Deblock one window into `samples`, the whole image. It is uint8, or float32 to leave it unrounded."""
        height, width, channels = samples.shape
        deblocked, scratch = np.empty((channels, CELL_HEIGHT, CELL_WIDTH), np.float32), np.empty(SCRATCH, np.float32)
        mixing = np.vstack([colours.basis * BASIS_UNIT, colours.origin]).astype(np.float32)
        for cell in cells(window):
            for plane, own in enumerate((weights * WEIGHT_UNIT).tolist()):
                self.run(deblocked[plane], None, scratch, plane, cell, own)
            top, left = cell[0].start, cell[1].start
            corner = samples.reshape(-1)[(top * width + left) * channels :]
            targets = (corner, None) if samples.dtype == np.uint8 else (None, corner)
            sides = min(cell[0].stop, height) - top, min(cell[1].stop, width) - left
            _mix(*targets, width * channels, deblocked, *sides, mixing, channels)

    def run(
        self, result: Floats, moments: Floats | None, scratch: Floats, plane: int, cell: Window, weights: list[float]
    ) -> None:
        """Call the kernel's `deblock_cell`, which describes the arguments."""
        shifts, place = self._shifts[plane > 0], (*self._planes.shape[1:], cell[0].start, cell[1].start, *extent(cell))
        noise = shifts, len(shifts), self._threshold
        _deblock(result, moments, scratch, self._planes[plane], self._coarse[plane], *place, *noise, *weights)

    def _coarse_noise(self, plane: Floats) -> Floats:
        noise, reduced = (np.empty([side // REDUCTION for side in plane.shape], np.float32) for _ in range(2))
        shifts = COARSE_SHIFTS, len(COARSE_SHIFTS)
        _coarse(noise, reduced, np.empty(SCRATCH, np.float32), plane, *plane.shape, *shifts, self._threshold)
        return noise
