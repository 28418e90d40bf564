"""Fitting how much of each noise estimate the deblocking filter should subtract."""

import numpy as np

from xcodec.methods.mosaic.format import deblocking
from xcodec.methods.mosaic.format.deblocking import CELL_HEIGHT, CELL_WIDTH, WEIGHT_UNIT, Filter
from xcodec.methods.mosaic.format.tiles import Window, extent
from xcodec.model.arrays import Floats, Integers

# The fit uses one strip of STRIP rows in EVERY. The optimum of the weights is flat, so a few rows are enough.
EVERY, STRIP = 3, 32


def fit(deblock: Filter, source: Floats, window: Window) -> Integers:
    """By least squares, for each plane of a chunk. `source` is the chunk's true planes."""
    top, left = window[0].start, window[1].start
    truth, scratch = np.empty((CELL_HEIGHT, CELL_WIDTH), np.float32), np.empty(deblocking.SCRATCH, np.float32)
    moments = np.zeros((len(source), 5))
    stride = STRIP * (EVERY if extent(window)[0] > 2 * EVERY * STRIP else 1)
    for row in range(top + stride // STRIP // 2 * STRIP, window[0].stop, stride):
        for cell in deblocking.cells((slice(row, min(row + STRIP, window[0].stop)), window[1])):
            height, width = extent(cell)
            for plane, own in enumerate(source):
                truth[:height, :width] = own[row - top :, cell[1].start - left :][:height, :width]
                deblock.run(truth, moments[plane], scratch, plane, cell, [0, 0])
    weights = np.linalg.solve(moments[:, [[0, 1], [1, 2]]] + 1e-3 * np.eye(2), moments[:, 3:, None])[:, :, 0]
    return np.asarray(np.rint(weights / WEIGHT_UNIT).clip(-127, 127), np.int8)
