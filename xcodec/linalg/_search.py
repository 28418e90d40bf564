"""The one loop behind the paper's five algorithms."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xcodec.linalg._checks import check_count, check_tolerance
from xcodec.linalg._greedy import coefficients, greedy_swaps
from xcodec.linalg._matrix import Indices, Numbers
from xcodec.linalg._pool import pool_maxvol
from xcodec.linalg._source import Source

Moves = Literal["rows", "alternate", "larger"]

# Far above the hundred or so solves that h=1 needs at rank 240.
MAX_SOLVES = 10_000
# A cycle of swaps is a tie if each seems to gain less than this. Otherwise the solves are too inaccurate to go on.
TIE = 0.05


@dataclass(frozen=True)
class Rules:
    """How to search: `moves` names the side that may swap after each solve."""

    moves: Moves
    h: int | None
    tol: float
    max_solves: int

    def __post_init__(self) -> None:
        check_count("h", self.h, optional=True)
        check_tolerance("tol", self.tol)
        check_count("max_solves", self.max_solves)
        # With a narrow numpy scalar, `1 + tol` and all that is compared with it would be rounded to its type.
        object.__setattr__(self, "tol", float(self.tol))
        object.__setattr__(self, "h", None if self.h is None else int(self.h))
        object.__setattr__(self, "max_solves", int(self.max_solves))


@dataclass(frozen=True)
class Found:
    rows: Indices
    cols: Indices
    solves: int
    converged: bool


def search(source: Source, rows: Indices, cols: Indices, rules: Rules) -> Found:
    """Swap rows and columns, from a nonsingular start, until `A_IJ` is dominant."""
    picks = [rows, cols]
    blocks: dict[int, Numbers] = {}

    def tall(side: int) -> Numbers:
        if side not in blocks:
            blocks[side] = source.row_block(picks[0]).T if side else source.column_block(picks[1])
        return blocks[side]

    sides = 1 if rules.moves == "rows" else 2
    # In exact arithmetic no skeleton comes up twice. With rounding, skeletons of equal volume can form a cycle.
    seen = {_key(picks)}
    side = solves = settled = 0
    while settled < sides and solves + (rules.moves == "larger") < rules.max_solves:
        table, dominant = None, False
        if rules.moves == "larger":
            tables = [coefficients(tall(each), picks[each]) for each in (0, 1)]
            side = int(np.abs(tables[1]).max() > np.abs(tables[0]).max())
            table, used = tables[side], 2
        elif rules.h is None:
            new, used, dominant = pool_maxvol(tall(side), picks[side], rules.tol, rules.max_solves - solves)
        else:
            table, used = coefficients(tall(side), picks[side]), 1
        if table is not None:
            new = greedy_swaps(table, picks[side], rules.h or 1, rules.tol)
        solves += used
        key = _key([picks[0], new] if side else [new, picks[1]])
        if key not in seen:
            seen.add(key)
            picks[side], settled = new, int(dominant)
            blocks.pop(1 - side, None)
        elif dominant if table is None else np.abs(table).max() < 1 + rules.tol + TIE:
            settled += 2 if rules.moves == "larger" else 1
        else:
            break
        side = (side + 1) % sides
    return Found(picks[0], picks[1], solves, settled >= sides)


def _key(picks: list[Indices]) -> bytes:
    return np.sort(picks).tobytes()
