"""Trellis-coded quantisation of a chunk's coefficients, with rates estimated for each context class of the coder."""

import numpy as np

from xcodec import kernel
from xcodec.coding.grid import search as weights
from xcodec.coding.grid.coder import LARGEST, RUN, Grid
from xcodec.model.arrays import Array, Floats, Integers

# As in the kernel: its context classes, the indices that have a rate, and its units of cost in one squared step.
CLASSES, RATED, SQUARED_STEP = 80, 10, 4096
# The size of the kernel's `Survivors`, in 16-bit words. It needs one for each run of coefficients.
SURVIVOR_WORDS = 13
# The Lagrange multiplier: the squared error, in steps, that one bit must remove.
LAMBDA = 0.23
# The classes are estimated with a plain quantiser, which zeroes what is below this many steps.
ROUGH_DEAD_ZONE = 1.2
# Rates are estimated in ROUNDS rounds, on about SAMPLE coefficients, taken in stretches of STRETCH.
ROUNDS, SAMPLE, STRETCH = 4, 1 << 15, 128
# The geometric prior of a class counts as much as this many coefficients.
PRIOR_COUNT = 30

_quantise = kernel.bind("quantise_bands", "float32 uint8 int float int32 uint16 int32 int64")


class Trellis:
    """A quantiser whose rates are valid for steps near `step`."""

    def __init__(self, coefficients: Floats, grid: Grid, step: float) -> None:
        self.coefficients = coefficients
        rough = np.abs(coefficients)
        rough *= np.float32(1 / step)
        rough *= rough >= ROUGH_DEAD_ZONE
        values = grid.padded(np.minimum(rough, LARGEST, out=rough))
        del rough
        self.classes = np.zeros(coefficients.size, np.uint8)
        weights.estimate_contexts(grid, values, weights.fit(grid, values, rough=True), self.classes)
        counts, sample = np.zeros((CLASSES, 2, RATED), np.int64), self._sample()
        for _ in range(ROUNDS):
            rates = _rates(counts)
            counts[:] = 0
            _search(*sample, step, rates, counts)
        self.rates = _rates(counts)

    def quantise(self, step: float) -> Integers:
        """The coefficients in steps."""
        return _search(self.coefficients, self.classes, step, self.rates, None)

    def _sample(self) -> tuple[Floats, Array]:
        """Some stretches whose classes are not all 0, and those classes."""
        whole = len(self.classes) // STRETCH * STRETCH
        if whole <= SAMPLE:
            return self.coefficients, self.classes
        classes = self.classes[:whole].reshape(-1, STRETCH)
        active = np.flatnonzero(classes.view(np.uint64).any(axis=1))
        if not len(active):
            return self.coefficients, self.classes
        picks = active[np.linspace(0, len(active) - 1, min(len(active), SAMPLE // STRETCH)).astype(int)]
        return self.coefficients.reshape(-1)[:whole].reshape(-1, STRETCH)[picks], classes[picks]


def _search(coefficients: Floats, classes: Array, step: float, rates: Integers, counts: Integers | None) -> Integers:
    levels = np.empty(coefficients.shape, np.int32)
    traceback = np.empty((levels.size // RUN + 1, SURVIVOR_WORDS), np.uint16)
    _quantise(coefficients, classes, levels.size, step, rates, traceback, levels, counts)
    return levels


def _rates(counts: Integers) -> Integers:
    """`LAMBDA` times the bits, by class, parity of the state and index: from the counts, with a geometric prior."""
    index = np.arange(CLASSES)[:, None, None]
    # The middle of each class's scales, as in kernel/grid_coder.c. In an odd state, index 1 stands for half as much, so
    # it occurs more often.
    mean = ((9 + 2 * (index % 4)) * 2.0 ** (index // 4 + 1) - 16) / 256 * np.array([[0.8], [1.6]])
    frequencies = counts + PRIOR_COUNT * (mean / (1 + mean)) ** np.arange(RATED) / (1 + mean) + 1e-6
    # Among larger indices the counts are mostly noise.
    frequencies[..., 4:] = frequencies[..., 3:4] * (mean / (1 + mean)) ** np.arange(1, RATED - 3) + 1e-9
    bits = np.log2(frequencies.sum(axis=2, keepdims=True) / frequencies)
    bits[..., 1:] += 1  # The sign.
    return np.asarray(np.rint(LAMBDA * SQUARED_STEP * bits), np.int32)
