"""Alternating h-greedy maxvol on many small matrices at once."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xcodec.errors import InputError, OptionError
from xcodec.linalg._checks import as_pair, as_start
from xcodec.linalg._matrix import Floats, Indices, Numbers, as_array, as_double, finite_peak, row_spans
from xcodec.linalg._search import Rules, search
from xcodec.linalg._solve import is_singular
from xcodec.linalg._source import open_source

Mask = NDArray[np.bool_]

# Entries that are worked on at a time, which bounds the memory beside the input.
BATCH_ENTRIES = 1 << 22
# A table whose picked columns differ from the identity by this much is too inaccurate to choose a swap.
USELESS_ERROR = 0.05
# Convergence needs no check in double precision if rounding is below this share of `tol`, or below `HARMLESS_ERROR`.
TOL_SHARE = 0.1
HARMLESS_ERROR = 1e-12
# A submatrix within this many rounding errors of a singular one gives a wrong table, however it is scaled.
SINGULAR_ROUNDINGS = 8


@dataclass(frozen=True)
class Skeletons:
    """For each of k matrices: `rows` and `cols`, shaped (k, r), and `solves` and `converged`, shaped (k,)."""

    rows: Indices
    cols: Indices
    solves: Indices
    converged: Mask


def maxvol_batch(
    matrices: ArrayLike,
    start: tuple[ArrayLike, ArrayLike],
    *,
    h: int | None = None,
    tol: float = 1e-2,
    max_solves: int = 100,
) -> Skeletons:
    """Run Algorithm 5 on all matrices of a (k, m, n) array at once.

    `start=(rows, cols)` is shaped (k, r), or (r,) to share one start. `h=None` means `h = r`.
    Single precision is kept, and only a matrix that needs more digits is finished alone, in
    double. One bad matrix does not stop the others: if its submatrix is singular to the input's
    precision, or it reaches `max_solves`, it comes back with `converged` false.
    """
    rules = Rules("alternate", h, tol, max_solves)
    stack = as_array(matrices, 3, "the batch")
    finite_peak(stack, "the batch")
    count, pair = len(stack), as_pair(start)
    shape = pair[0].shape
    if len(shape) not in (1, 2) or shape[:-1] not in ((), (count,)) or shape[-1] == 0:
        raise OptionError(f"the start must have shape (r,) or ({count}, r), not {shape}")
    rows, cols = (
        np.broadcast_to(as_start(pair[side], shape, stack.shape[side + 1]), (count, shape[-1])).copy()
        for side in (0, 1)
    )
    rules = replace(rules, h=h or shape[-1])
    found = Skeletons(rows, cols, np.zeros(count, np.intp), np.zeros(count, bool))
    for span in row_spans(stack.shape, BATCH_ENTRIES):
        part = stack[span].astype(stack.dtype.char, copy=False) if stack.dtype.char in "fF" else as_double(stack[span])
        with np.errstate(all="ignore"):
            found.converged[span], doubtful = _search_all(part, [rows[span], cols[span]], found.solves[span], rules)
        for index in span.start + np.flatnonzero(doubtful):
            _finish_alone(stack[index], found, index, rules)
    return found


def _search_all(stack: Numbers, picks: list[Indices], solves: Indices, rules: Rules) -> tuple[Mask, Mask]:
    """Search, changing `picks` and `solves` in place. Tells which converged, and where rounding leaves a doubt."""
    # Indexed by the other side's picks, these give the transposed tall block of a side.
    lines = [np.ascontiguousarray(stack.mT), stack]
    settled, doubtful = np.zeros(len(stack), np.intp), np.zeros(len(stack), bool)
    active = np.arange(len(stack))
    for turn in range(rules.max_solves):
        side = turn % 2
        block = lines[side][active[:, None], picks[1 - side][active]]
        table, error = _coefficients(block, picks[side][active])
        solves[active] += 1
        regular = error < USELESS_ERROR
        table[~regular] = 0
        # A copy of a picked line seems to gain about `error`, and swapping it in would never end.
        slack = 2 * error.astype(np.float64)
        rough = np.flatnonzero(regular & (slack > max(TOL_SHARE * rules.tol, HARMLESS_ERROR)))
        close = rough[np.abs(table[rough]).max(axis=(1, 2)) + slack[rough] > 1 + rules.tol]
        limits = (1 + np.fmax(rules.tol, slack)).astype(error.dtype)
        swapped = _greedy_swaps(table, picks[side], active, rules.h or 1, limits)
        doubtful[active[close]] = True
        doubtful[active] = (doubtful[active] & ~swapped) | ~regular
        settled[active] = np.where(swapped | ~regular, 0, settled[active] + 1)
        active = active[regular & (settled[active] < 2)]
        if len(active) == 0:
            break
    return (settled >= 2) & ~doubtful, doubtful & (solves < rules.max_solves)


def _finish_alone(matrix: Numbers, found: Skeletons, index: int, rules: Rules) -> None:
    """Continue one matrix's search in double precision, as `cross` would, and write the outcome into `found`."""
    source, rows, cols = open_source(matrix), found.rows[index], found.cols[index]
    margin = SINGULAR_ROUNDINGS if matrix.dtype.char in "fF" else 1
    if is_singular(matrix[np.ix_(rows, cols)], margin * source.rounding):
        return
    try:
        alone = search(source, rows, cols, replace(rules, max_solves=rules.max_solves - found.solves[index]))
    except InputError:  # The submatrix is singular relative to the other lines.
        return
    rows[:], cols[:] = alone.rows, alone.cols
    found.solves[index] += alone.solves
    found.converged[index] = alone.converged and not is_singular(matrix[np.ix_(rows, cols)], source.rounding)


def _coefficients(block: Numbers, picks: Indices) -> tuple[Numbers, Floats]:
    """Each `Bᵀ` with its picked columns set to 0, and how far those were from the identity."""
    each = np.arange(len(block))[:, None]
    square = block[each, :, picks].mT
    identity = np.eye(square.shape[1], dtype=block.dtype)
    try:
        inverse = np.linalg.inv(square)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(square).sign == 0
        inverse = np.linalg.inv(np.where(singular[:, None, None], identity, square))
    table = inverse @ block
    error = np.abs(table[each, :, picks] - identity).max(axis=(1, 2))
    table[each, :, picks] = 0
    return table, error


def _greedy_swaps(table: Numbers, picks: Indices, active: Indices, h: int, limits: Floats) -> Mask:
    """The batched form of `_greedy.greedy_swaps`. Changes `picks[active]`, and tells which moved."""
    swapped = np.zeros(len(table), bool)
    going: Indices = np.arange(len(table))
    size = np.abs(table)
    for _ in range(min(h, table.shape[1])):
        each = np.arange(len(going))
        slot, pick = np.divmod(size.reshape(len(going), -1).argmax(axis=1), table.shape[2])
        pivot = table[each, slot, pick]
        accepted = (np.abs(pivot) > limits[going]) & (size[each, slot, pick] > 0)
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
