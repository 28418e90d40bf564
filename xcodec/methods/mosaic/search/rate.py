"""A quick estimate of a block's rate-distortion cost: its squared error, in steps, plus `LAMBDA` times its bits."""

import numpy as np

from xcodec import kernel
from xcodec.coding import dct
from xcodec.model.arrays import Floats

# The Lagrange multiplier: the squared error that one bit must remove.
LAMBDA = 0.09
# The cost of each of the kernel's measures of a block. `python -m tools.train_levels` fits them to the model.
COSTS = np.array(
    [
        1.0,  # The energy of the small AC coefficients, below 0.6.
        0.26,  # The number of the others,
        0.018,  # the sum of their log2(1 + 2c²),
        0.018,  # and the sum of their frequencies.
        0.15,  # Over the DCT blocks: log2(1 + each one's sum of those logarithms),
        0.06,  # log2(1 + the squared error of a prediction of its DC),
        0.125,  # and their number.
    ]
)

_measure = kernel.bind("measure_blocks", "float32 float32 int int int")


def measures(blocks: Floats) -> Floats:
    """The statistics that `COSTS` weighs, for each block of (n, down, across)."""
    blocks = np.ascontiguousarray(dct.padded(blocks))
    result = np.empty((len(blocks), len(COSTS)), np.float32)
    _measure(result, blocks, *blocks.shape)
    return result


def estimate(blocks: Floats) -> Floats:
    return np.asarray(measures(blocks) @ COSTS)


def energy(tiles: Floats) -> Floats:
    """Summed in float64, since costs are small differences of such sums."""
    return np.asarray(np.einsum("nij,nij->ni", tiles, tiles).sum(axis=1, dtype=np.float64))
