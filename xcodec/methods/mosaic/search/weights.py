"""Fitting how much of each noise estimate the decoder's filter should subtract."""

import numpy as np

from xcodec.methods.mosaic.format import deblocking
from xcodec.methods.mosaic.format.deblocking import CELL_HEIGHT, CELL_WIDTH, WEIGHT_UNIT, Filter
from xcodec.methods.mosaic.format.tiles import Window, extent
from xcodec.model.arrays import Floats, Integers

# The fit looks at one in this many bands of this many rows. The weights' optimum is flat, so a few are enough.
EVERY, BAND = 3, 32


def fit(smoother: Filter, source: Floats, window: Window) -> Integers:
    """By least squares, for each plane of a panel. `source` is the panel's true planes."""
    top, left = window[0].start, window[1].start
    truth, scratch = np.empty((CELL_HEIGHT, CELL_WIDTH), np.float32), np.empty(deblocking.SCRATCH, np.float32)
    moments = np.zeros((len(source), 5))
    stride = BAND * (EVERY if extent(window)[0] > 2 * EVERY * BAND else 1)
    for row in range(top + stride // BAND // 2 * BAND, window[0].stop, stride):
        for cell in deblocking.cells((slice(row, min(row + BAND, window[0].stop)), window[1])):
            height, width = extent(cell)
            for plane, own in enumerate(source):
                truth[:height, :width] = own[row - top :, cell[1].start - left :][:height, :width]
                smoother.run(truth, moments[plane], scratch, plane, cell, [0, 0])
    weights = np.linalg.solve(moments[:, [[0, 1], [1, 2]]] + 1e-3 * np.eye(2), moments[:, 3:, None])[:, :, 0]
    return np.asarray(np.rint(weights / WEIGHT_UNIT).clip(-127, 127), np.int8)
