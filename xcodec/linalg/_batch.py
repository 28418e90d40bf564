"""Alternating h-greedy maxvol on many small matrices at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xcodec.errors import OptionError
from xcodec.linalg._matrix import Floats, Indices, as_floats, as_indices
from xcodec.linalg._search import Rules


@dataclass(frozen=True)
class Skeletons:
    """For each of k matrices: `rows` and `cols`, shaped (k, r), and `solves` and `converged`, shaped (k,)."""

    rows: Indices
    cols: Indices
    solves: Indices
    converged: NDArray[np.bool_]


def maxvol_batch(
    matrices: ArrayLike,
    start: tuple[ArrayLike, ArrayLike],
    *,
    h: int | None = None,
    tol: float = 1e-2,
    max_solves: int = 100,
) -> Skeletons:
    """Run Algorithm 5 on each matrix of a (k, m, n) array, with no Python loop over the matrices.

    `start=(rows, cols)` is shaped (k, r), or (r,) to share one start. `h=None` means `h = r`.
    float32 input is worked on in float32. One bad matrix does not stop the others: if its
    submatrix is singular, or it reaches `max_solves`, it comes back with `converged` false.
    """
    Rules("alternate", h, tol, max_solves)
    stack = as_floats(matrices, 3, "the batch", keep_single=True)
    count = len(stack)
    shape = np.shape(start[0])
    if len(shape) not in (1, 2) or shape[:-1] not in ((), (count,)) or shape[-1] == 0:
        raise OptionError(f"the start must have shape (r,) or ({count}, r), not {shape}")
    picks = [
        np.broadcast_to(as_indices(start[side], shape, stack.shape[side + 1]), (count, shape[-1])).copy()
        for side in (0, 1)
    ]
    # Indexed by the other side's picks, these give the transposed tall block of a side.
    lines = [np.ascontiguousarray(stack.mT), stack]
    solves, settled = np.zeros(count, np.intp), np.zeros(count, np.intp)
    active = np.arange(count)
    for turn in range(max_solves):
        side = turn % 2
        block = lines[side][active[:, None], picks[1 - side][active]]
        table, regular = _coefficients(block, picks[side][active])
        solves[active] += 1
        swapped = _greedy_swaps(table, picks[side], active, h or shape[-1], tol)
        settled[active] = np.where(swapped | ~regular, 0, settled[active] + 1)
        active = active[regular & (settled[active] < 2)]
        if len(active) == 0:
            break
    return Skeletons(picks[0], picks[1], solves, settled >= 2)


def _coefficients(block: Floats, picks: Indices) -> tuple[Floats, NDArray[np.bool_]]:
    """Each `Bᵀ` with its identity cleared, and which cores are regular. The others get zeros."""
    each = np.arange(len(block))[:, None]
    core = block[each, :, picks].mT
    identity = np.eye(core.shape[1], dtype=block.dtype)
    try:
        inverse = np.linalg.inv(core)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(core).sign == 0
        inverse = np.linalg.inv(np.where(singular[:, None, None], identity, core))
    with np.errstate(over="ignore", invalid="ignore"):
        table = inverse @ block
        regular = np.abs(table[each, :, picks] - identity).max(axis=(1, 2)) < 0.05
    table[each, :, picks] = 0
    table[~regular] = 0
    return table, regular


def _greedy_swaps(table: Floats, picks: Indices, active: Indices, h: int, tol: float) -> NDArray[np.bool_]:
    """The batched form of `_greedy.greedy_swaps`. Changes `picks[active]`, and tells which moved."""
    swapped = np.zeros(len(table), bool)
    going: Indices = np.arange(len(table))
    size = np.abs(table)
    for _ in range(min(h, table.shape[1])):
        each = np.arange(len(going))
        slot, pick = np.divmod(size.reshape(len(going), -1).argmax(axis=1), table.shape[2])
        pivot = table[each, slot, pick]
        accepted = (np.abs(pivot) > 1 + tol) & (size[each, slot, pick] > 0)
        if not accepted.any():
            break
        going, table, size = going[accepted], table[accepted], size[accepted]
        slot, pick, pivot = slot[accepted], pick[accepted], pivot[accepted]
        each = np.arange(len(going))
        picks[active[going], slot] = pick
        swapped[going] = True
        table -= (table[each, :, pick] / pivot[:, None])[:, :, None] * table[each, slot][:, None, :]
        size[each, slot] = 0
        size[each, :, pick] = 0
    return swapped
