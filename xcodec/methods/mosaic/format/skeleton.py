# Frozen: released files depend on what this module computes.
"""The rows and columns that a tile stores, for drawing them."""

from dataclasses import dataclass

from xcodec.model.arrays import Integers


@dataclass(frozen=True)
class TileSkeleton:
    """`rows` and `cols` are the stored lines, counted from the corner. A direction that is stored whole has none."""

    top: int
    left: int
    height: int
    width: int
    rank: int
    rows: Integers
    cols: Integers
