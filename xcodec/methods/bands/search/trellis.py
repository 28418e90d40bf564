"""Trellis-coded quantisation of a piece's coefficients, priced by what their neighbours lead the coder to expect."""

import numpy as np

from xcodec import kernel
from xcodec.coding.grid import search as weights
from xcodec.coding.grid.coder import LARGEST, RUN, Grid
from xcodec.model.arrays import Array, Floats, Integers

# The kernel's: its classes of expected size, the sizes that have a price, and its costs in a squared step.
CLASSES, PRICED, SQUARED_STEP = 80, 10, 4096
# Its scratch for each run of coefficients, in 16-bit words.
TRAIL_WORDS = 13
# The squared error, in steps, that a bit must remove.
PRICE = 0.23
# Classes come from a plain quantiser, which drops what is below this many steps.
ROUGH_DEAD_ZONE = 1.2
# Prices are learned in so many rounds, on about so many coefficients, taken in stretches of this length.
ROUNDS, SAMPLE, STRETCH = 4, 1 << 15, 128
# A class's prior weighs as much as so many counts.
PRIOR_COUNT = 30

_quantise = kernel.bind("quantise_bands", "float32 uint8 int float int32 uint16 int32 int64")


class Trellis:
    """For steps near `step`."""

    def __init__(self, coefficients: Floats, grid: Grid, step: float) -> None:
        self.coefficients = coefficients
        rough = np.abs(coefficients)
        rough *= np.float32(1 / step)
        rough *= rough >= ROUGH_DEAD_ZONE
        values = grid.padded(np.minimum(rough, LARGEST, out=rough))
        del rough
        self.classes = np.zeros(coefficients.size, np.uint8)
        weights.estimate_contexts(grid, values, weights.fit(grid, values, rough=True), self.classes)
        counts, sample = np.zeros((CLASSES, 2, PRICED), np.int64), self._sample()
        for _ in range(ROUNDS):
            prices = _prices(counts)
            counts[:] = 0
            _search(*sample, step, prices, counts)
        self.prices = _prices(counts)

    def quantise(self, step: float) -> Integers:
        """The coefficients in steps."""
        return _search(self.coefficients, self.classes, step, self.prices, None)

    def _sample(self) -> tuple[Floats, Array]:
        """Stretches in which something is to be coded."""
        whole = len(self.classes) // STRETCH * STRETCH
        if whole <= SAMPLE:
            return self.coefficients, self.classes
        classes = self.classes[:whole].reshape(-1, STRETCH)
        busy = np.flatnonzero(classes.view(np.uint64).any(axis=1))
        if not len(busy):
            return self.coefficients, self.classes
        picks = busy[np.linspace(0, len(busy) - 1, min(len(busy), SAMPLE // STRETCH)).astype(int)]
        return self.coefficients.reshape(-1)[:whole].reshape(-1, STRETCH)[picks], classes[picks]


def _search(coefficients: Floats, classes: Array, step: float, prices: Integers, counts: Integers | None) -> Integers:
    levels = np.empty(coefficients.shape, np.int32)
    trails = np.empty((levels.size // RUN + 1, TRAIL_WORDS), np.uint16)
    _quantise(coefficients, classes, levels.size, step, prices, trails, levels, counts)
    return levels


def _prices(counts: Integers) -> Integers:
    """By class, the state's parity and size: from the counts, and a geometric distribution where they are few."""
    index = np.arange(CLASSES)[:, None, None]
    # An odd state's first size is half as large, so it occurs more often.
    mean = ((9 + 2 * (index % 4)) * 2.0 ** (index // 4 + 1) - 16) / 256 * np.array([[0.8], [1.6]])
    chances = counts + PRIOR_COUNT * (mean / (1 + mean)) ** np.arange(PRICED) / (1 + mean) + 1e-6
    # Among larger sizes the counts are mostly noise.
    chances[..., 4:] = chances[..., 3:4] * (mean / (1 + mean)) ** np.arange(1, PRICED - 3) + 1e-9
    bits = np.log2(chances.sum(axis=2, keepdims=True) / chances)
    bits[..., 1:] += 1  # The sign.
    return np.asarray(np.rint(PRICE * SQUARED_STEP * bits), np.int32)
