# Frozen: released files depend on what this module computes.
"""The decoder's filter against the edges of squares and of tiles, and the way from planes to samples.

Quantisation noise lies in the small DCT coefficients of every 8×8 grid but the one that was
coded. The filter estimates it on shifted grids, at full size and at a quarter of it, where seams
between smooth tiles show. The encoder fits how much of each estimate to subtract.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xcodec import kernel
from xcodec.methods.mosaic.format.tiles import Window, extent
from xcodec.model.arrays import Array, Floats, Integers
from xcodec.runtime import Runtime

# Offsets (down, across) of the grids: for the first plane, for the others, and at a quarter size.
# Each grid adds to the decoder's time, and gains less than the one before.
QUICK_SHIFTS = ((1, 5), (2, 2), (3, 7), (5, 1), (6, 6), (7, 3)), ((2, 6), (4, 4), (6, 2))
THOROUGH_SHIFTS = (
    (
        (0, 3),
        (0, 7),
        (1, 1),
        (1, 5),
        (2, 2),
        (2, 6),
        (3, 0),
        (3, 4),
        (4, 3),
        (4, 7),
        (5, 1),
        (5, 5),
        (6, 2),
        (6, 6),
        (7, 0),
        (7, 4),
    ),
    QUICK_SHIFTS[0],
)
COARSE_SHIFTS = np.array([(1, 5), (3, 1), (5, 7), (7, 3)], np.uint8)
ESTIMATES = 2
WEIGHT_UNIT, BASIS_UNIT = 1 / 64, 1 / 127
# As in the kernel.
CELL_HEIGHT, CELL_WIDTH, REDUCTION = 128, 256, 4
SCRATCH = 2 * (CELL_HEIGHT + 24) * (CELL_WIDTH + 24)

_coarse = kernel.bind("coarse_noise", "float32 float32 float32 float32 int int uint8 int float")
_smooth = kernel.bind(
    "deblock_cell", "float32 float64 float32 float32 float32 int int int int int int uint8 int float float float"
)
_mix = kernel.bind("mix_cell", "uint8 float32 int float32 int int float32 int")


@dataclass(frozen=True)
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
    """For planes that are painted in full. Coefficients below `threshold` count as noise, the smaller the more so."""

    def __init__(self, planes: Floats, threshold: float, runtime: Runtime, *, thorough: bool = False) -> None:
        self._planes, self._threshold = planes, threshold
        self._shifts = [np.array(each, np.uint8) for each in (THOROUGH_SHIFTS if thorough else QUICK_SHIFTS)]
        self._coarse = runtime.map("smoothing", self._coarse_noise, planes)

    def finish(self, samples: Array, window: Window, weights: Integers, colours: Colours) -> None:
        """Write a window of the image: into all its `samples`, which are uint8, or float32 to leave them unrounded."""
        height, width, channels = samples.shape
        smooth, scratch = np.empty((channels, CELL_HEIGHT, CELL_WIDTH), np.float32), np.empty(SCRATCH, np.float32)
        mixing = np.vstack([colours.basis * BASIS_UNIT, colours.origin]).astype(np.float32)
        for cell in cells(window):
            for plane, own in enumerate((weights * WEIGHT_UNIT).tolist()):
                self.run(smooth[plane], None, scratch, plane, cell, own)
            top, left = cell[0].start, cell[1].start
            corner = samples.reshape(-1)[(top * width + left) * channels :]
            targets = (corner, None) if samples.dtype == np.uint8 else (None, corner)
            sides = min(cell[0].stop, height) - top, min(cell[1].stop, width) - left
            _mix(*targets, width * channels, smooth, *sides, mixing, channels)

    def run(
        self, result: Floats, moments: Floats | None, scratch: Floats, plane: int, cell: Window, weights: list[float]
    ) -> None:
        """The kernel's `deblock_cell`."""
        shifts, place = self._shifts[plane > 0], (*self._planes.shape[1:], cell[0].start, cell[1].start, *extent(cell))
        noise = shifts, len(shifts), self._threshold
        _smooth(result, moments, scratch, self._planes[plane], self._coarse[plane], *place, *noise, *weights)

    def _coarse_noise(self, plane: Floats) -> Floats:
        noise, reduced = (np.empty([side // REDUCTION for side in plane.shape], np.float32) for _ in range(2))
        shifts = COARSE_SHIFTS, len(COARSE_SHIFTS)
        _coarse(noise, reduced, np.empty(SCRATCH, np.float32), plane, *plane.shape, *shifts, self._threshold)
        return noise
