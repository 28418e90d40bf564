"""What coefficients cost, and which are worth it.

Coefficients are in steps. A cost is `squared error + PRICE·bits`, with the bits from a model of
a run-length code, fitted to the size of sheets.
"""

from collections.abc import Sequence

import numpy as np

from xcodec.arrays import Floats, Integers
from xcodec.blocks.sheet import LARGEST_LEVEL

# The squared error that one bit must remove.
PRICE = 0.09
# Bits for a level of ±1 that follows another level, its sign included.
LEVEL_BITS = 1.8
# Further bits for each doubling of the level, and of the run of zeros before it.
SIZE_BITS = 1.6
RUN_BITS = 1.3
# Bits for a square that has any AC level, and for any square at all.
BUSY_BITS = 3.0
SQUARE_BITS = 0.6
# Bits for each doubling of a DC level's difference from its prediction.
DC_BITS = 3.0
# A smaller coefficient never pays for its bits.
SMALLEST = 0.55
# The estimate ignores coefficients below this, which seldom pay and are many.
SMALLEST_ESTIMATED = 0.7
# How many candidates back a path may reach. More find next to nothing, and cost time.
LOOKBACK = 5

_RUN_COST = (PRICE * (LEVEL_BITS + RUN_BITS * np.log2(1 + np.arange(64)))).astype(np.float32)


def _best_level(size: Floats) -> tuple[Floats, Floats]:
    """The best non-zero level for each modulus, and what it saves over zero before its run is paid."""
    slope = PRICE * SIZE_BITS
    # The bits of a larger level shift each rounding threshold up by half their price.
    level = np.maximum(np.rint(size - (slope / np.log(2) / 2).item() / size), 1)
    return level, level * (2 * size - level) - slope * np.log2(level)


def estimate(coefficients: Floats) -> Floats:
    """A quick cost for each block of (n, down, across, 64), less the block's energy."""
    count, down, across, _ = coefficients.shape
    size = np.abs(coefficients)
    size[..., 0] = 0
    found = np.flatnonzero(size.reshape(-1) > SMALLEST_ESTIMATED)
    square, position = found >> 6, found & 63
    run = np.minimum(np.diff(found, prepend=-64), position) - 1
    saving = _best_level(size.reshape(-1)[found])[1] - _RUN_COST[run]
    saved = np.bincount(square, np.maximum(saving, 0), count * down * across) - PRICE * BUSY_BITS
    dc = coefficients[..., 0]
    levels = np.rint(dc)
    surprise = np.minimum(np.abs(np.diff(levels, axis=1, prepend=0)), np.abs(np.diff(levels, axis=2, prepend=0)))
    costs = levels * (levels - 2 * dc) + PRICE * (SQUARE_BITS + DC_BITS * np.log2(1 + 1.5 * surprise))
    return np.asarray((costs.reshape(count, -1) - np.maximum(saved, 0).reshape(count, -1)).sum(axis=1))


def trellis_all(stacks: Sequence[Floats]) -> list[Integers]:
    """`trellis` for several arrays at once, which is faster than one by one."""
    if not stacks:
        return []
    levels = trellis(np.concatenate([stack.reshape(-1, 64) for stack in stacks]))
    parts = np.split(levels, np.cumsum([stack.size // 64 for stack in stacks])[:-1])
    return [part.reshape(stack.shape) for part, stack in zip(parts, stacks, strict=True)]


def trellis(coefficients: Floats) -> Integers:
    """The levels of least cost for each square of (n, 64), by dynamic programming over its runs."""
    count = len(coefficients)
    size = np.abs(coefficients)
    size[:, 0] = 0
    found = np.flatnonzero(size.reshape(-1) > SMALLEST)
    level, saving = _best_level(size.reshape(-1)[found])
    # Node k of a square is its k-th candidate, and node 0 its DC. With the squares sorted by
    # their number of candidates, those that have a node k are a leading slice.
    square = found >> 6
    lengths = np.bincount(square, minlength=count)
    order = np.argsort(-lengths.astype(np.int8), kind="stable")
    column = np.empty(count, np.intp)
    column[order] = np.arange(count)
    node = np.arange(1, len(found) + 1) - (np.cumsum(lengths) - lengths)[square]
    at = node, column[square]
    having = np.bincount(node)
    shape = max(len(having), 1), np.count_nonzero(lengths)
    position, best = np.zeros(shape, np.int8), np.zeros(shape, np.float32)
    position[at], best[at] = found & 63, saving
    before = np.zeros(shape, np.int8)
    best[0] = -PRICE * BUSY_BITS
    for k in range(1, len(having)):
        live, first = having[k], max(0, k - LOOKBACK)
        paths = best[first:k, :live] - _RUN_COST.take(position[k, :live] - 1 - position[first:k, :live])
        top = paths.max(axis=0)
        before[k, :live] = ((paths == top) * np.arange(first, k, dtype=np.int8)[:, None]).max(axis=0)
        best[k, :live] += top
    best[0] = 0
    last = best.argmax(axis=0)
    kept = np.zeros(shape, bool)
    for k in range(len(having) - 1, 0, -1):
        live = having[k]
        kept[k, :live] = last[:live] == k
        last[:live] = np.where(kept[k, :live], before[k, :live], last[:live])
    levels = np.zeros((count, 64), np.int16)
    levels.reshape(-1)[found] = np.copysign(
        np.minimum(level, LARGEST_LEVEL) * kept[at], coefficients.reshape(-1)[found]
    )
    levels[:, 0] = np.rint(coefficients[:, 0]).clip(-LARGEST_LEVEL, LARGEST_LEVEL)
    return levels
