"""Rate-distortion optimised quantisation of a chunk. The kernel searches with the context model's own rates."""

import numpy as np

from xcodec import kernel
from xcodec.coding import dct
from xcodec.methods.mosaic.format import levels, prior, synthesis
from xcodec.methods.mosaic.format.tiles import MEAN_DIVISOR, Steps, Table, blocks_of, windows_on
from xcodec.methods.mosaic.search.crosses import row_difference
from xcodec.methods.mosaic.search.sweep import Swept
from xcodec.model.arrays import Floats, Integers
from xcodec.runtime.immutable import immutable

_quantise = kernel.bind("quantise_mosaic", f"{levels.SCAN_PARAMETERS} float32 float32 float32")


@immutable
class Tuning:
    """Magnitudes are in level steps, and costs in squared level steps."""

    step_ratio: float  # The level step over the sweep's step.
    lagrangian: float  # The squared error that one bit must remove.
    threshold: float  # The search ends at the last coefficient above this. Lower is slower.
    beam: float  # A path is dropped when it is this much costlier than the best. Wider is slower.

    def packed(self, scale: float) -> Floats:
        """The kernel's `Tuning`, for coefficients that `scale` turns into level steps."""
        of_logit = self.lagrangian * np.log2(1 + np.exp(-levels.LOGITS))
        return np.concatenate([[scale, self.lagrangian, self.threshold, self.beam], of_logit], dtype=np.float32)


# For plain levels, and for trellis-coded ones.
TUNINGS = {False: Tuning(1, 0.09, 0.55, 0), True: Tuning(0.68, 0.25, 0.5, 2.5)}


def quantise(swept: Swept, source: Floats | None, steps: Steps, sides: tuple[int, int]) -> Integers:
    """`source` is the chunk's planes, which only row blocks need."""
    blocks, count = blocks_of(swept.info.tiles, steps), len(swept.info.tiles)
    result = levels.empty(blocks)
    choose(blocks[:count], result, swept.coefficients, steps.base / steps.level, steps, sides)
    if count < len(blocks):
        assert source is not None
        for group in synthesis.with_row_blocks(blocks):
            view, index = windows_on(source, group.tiles)
            tiles = (view[index] - group.tiles["mean"][:, None, None] * (steps.base / MEAN_DIVISOR)) / steps.level
            column_block, (rows, cols) = group.column_block(result), group.picks
            missed = tiles - column_block @ prior.predictor(cols, tiles.shape[2])
            where = synthesis.dct_block_numbers(group.row_blocks)[..., None], dct.ZIGZAG
            swept.coefficients[where] = dct.forward(row_difference(missed, column_block, rows, cols))
        choose(blocks[count:], result, swept.coefficients, 1, steps, sides)
    return result


def choose(
    blocks: Table, result: Integers, coefficients: Floats, scale: float, steps: Steps, sides: tuple[int, int]
) -> Floats:
    """Fill in the blocks' levels, which are zeros so far. Returns each block's cost."""
    costs = np.zeros(len(blocks), np.float32)
    tuning = TUNINGS[steps.trellis_coded].packed(scale)
    _quantise(*levels.scan_arguments(blocks, result, steps, sides), coefficients, tuning, costs)
    return costs
