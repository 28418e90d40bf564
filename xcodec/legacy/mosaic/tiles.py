# Frozen: released files depend on what this module computes.
"""What is stored for a tile, in groups of one kind."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xcodec.methods.mosaic.format.tiles import SMALL_TILE, TILE
from xcodec.model.arrays import Integers

TILE_SIZES = (TILE, SMALL_TILE)


def by_shape(places: Integers, height: int, width: int, size: int) -> Iterator[tuple[int, int, Integers]]:
    """Each tile height and width that occurs, with the indices of its places. Edge tiles are smaller."""
    sides = np.minimum(size, (height, width) - places[:, 1:])
    for tall, wide in sorted(set(map(tuple, sides.tolist())), reverse=True):
        yield tall, wide, np.flatnonzero((sides == (tall, wide)).all(axis=1))


@dataclass(frozen=True, order=True)
class Kind:
    """One candidate of the rank sweep, for tiles of one shape.

    The block that goes into the atlas is `down`×`across`. An "even" skeleton has that many evenly
    spaced rows and columns: all of them at full rank, none for a flat tile. A "columns" skeleton
    has all rows and the `across` columns that maxvol picked; "rows" is the same for the tile's
    transpose. `thin` is the rank of the thin cross under the block.
    """

    size: int
    height: int
    width: int
    down: int
    across: int
    skeleton: Literal["even", "columns", "rows"] = "even"
    row_block: bool = False
    thin: int = 0

    @property
    def sides(self) -> tuple[int, int]:
        """The tile's shape as the skeleton sees it."""
        return (self.width, self.height) if self.skeleton == "rows" else (self.height, self.width)

    @property
    def full(self) -> bool:
        return self.skeleton == "even" and (self.down, self.across) == self.sides

    @property
    def rank(self) -> int:
        return min(min(self.down, self.across) + self.thin, self.height, self.width)

    @property
    def row_block_shape(self) -> tuple[int, int]:
        """`M(I,Jᶜ)` is stored transposed, so that its long side stands upright like the column block's."""
        return (self.sides[1] - self.across, self.across) if self.row_block else (0, 0)


@dataclass(frozen=True)
class Group:
    """The n tiles of a chunk that are of one kind. What the kind does not use is None."""

    kind: Kind
    places: Integers  # (n, 3): channel, top, left
    means: Integers  # (n,)
    cols: Integers | None = None  # (n, across): J, ascending
    rows: Integers | None = None  # (n, across): I, ascending
    vectors: Integers | None = None  # (n, thin, height + width): each thin term's column, then its row
    levels: Integers | None = None  # (n, down/8, across/8, 64)
    row_levels: Integers | None = None  # the same for the row block
