"""A quick estimate of what a block costs: its squared error, in steps, plus `PRICE` for each of the model's bits."""

import numpy as np

from xcodec import kernel
from xcodec.model.arrays import Floats

# The squared error that one bit must remove.
PRICE = 0.09
# The cost of each of the kernel's measures of a block. `python -m tools.train_levels` fits them to the model.
COSTS = np.array(
    [
        1.0,  # The energy of the small AC coefficients, below 0.6.
        0.26,  # The number of the others,
        0.018,  # the sum of their log2(1 + 2c²),
        0.018,  # and the sum of their frequencies.
        0.15,  # Over the squares: log2(1 + the square's sum of those logarithms),
        0.06,  # log2(1 + the squared error of a prediction of its DC),
        0.125,  # and their number.
    ]
)

_measure = kernel.bind("measure_blocks", "float32 float32 int int int")


def whole_squares(blocks: Floats) -> Floats:
    """Ragged sides repeat their last line."""
    _, height, width = blocks.shape
    if height % 8 or width % 8:
        return np.pad(blocks, [(0, 0), (0, -height % 8), (0, -width % 8)], "edge")
    return blocks


def measures(blocks: Floats) -> Floats:
    """What `COSTS` prices, for each block of (n, down, across)."""
    blocks = np.ascontiguousarray(whole_squares(blocks))
    result = np.empty((len(blocks), len(COSTS)), np.float32)
    _measure(result, blocks, *blocks.shape)
    return result


def estimate(blocks: Floats) -> Floats:
    return np.asarray(measures(blocks) @ COSTS)


def energy(tiles: Floats) -> Floats:
    """Summed in float64, since costs are small differences of such sums."""
    return np.asarray(np.einsum("nij,nij->ni", tiles, tiles).sum(axis=1, dtype=np.float64))
