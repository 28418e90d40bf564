"""A Tucker cross: a tensor interpolated from the subtensor that maxvol picks along every axis."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import OptionError
from xcodec.linalg._checks import check_count, check_tolerance, warn_not_dominant, warn_out_of_reach
from xcodec.linalg._fibres import AxisBasis, Fibres, basis_of
from xcodec.linalg._matrix import (
    Indices,
    Numbers,
    as_array,
    as_double,
    double_type,
    finite_peak,
    rounding_of,
    row_spans,
    safe_scale,
    unit_scale,
)
from xcodec.linalg._pool import pool_maxvol
from xcodec.linalg._search import MAX_SOLVES
from xcodec.linalg._solve import interpolation

# Vectors that each axis starts with under an `rtol`. Too few cost another pass, and too many slow every pass.
FIRST_VECTORS = 24
# The last vectors of a refit are its least accurate, so this many go unused.
SPARE_VECTORS = 4
# One refit resolves errors down to this share of the largest entry. A second costs two more passes.
ONE_REFIT = 1e-10
MAXVOL_TOL = 1e-8

Ranks = tuple[int, ...]


@dataclass(frozen=True)
class Tucker:
    """`T ≈ core ×₁ factors[0] ×₂ factors[1] …`, where `core = T[np.ix_(*indices)]`.

    Each factor is shaped (n, r), is the identity at its axis's `indices`, and has no entry above 1
    in modulus. With an `rtol`, `error` is the largest error of an entry over `max|T|`, and
    `converged` says whether that is within it.
    """

    indices: tuple[Indices, ...]
    core: Numbers
    factors: tuple[Numbers, ...]
    converged: bool
    error: float | None = None

    @property
    def ranks(self) -> Ranks:
        return self.core.shape

    def to_array(self) -> Numbers:
        scale = unit_scale(np.abs(self.core).max(initial=0))  # A sum may overflow where its result does not.
        product = _expand(self.core * scale, self.factors)
        product *= 1 / scale
        return product


def tucker(tensor: ArrayLike, ranks: int | Sequence[int] | None = None, rtol: float | None = None) -> Tucker:
    """Approximate an array with any number of axes through a subtensor.

    Give `ranks`, one for each axis or one for all, or `rtol` to grow them until no entry is off by
    more than `rtol·max|T|`; with both, `ranks` are caps. No rank exceeds its axis's numerical rank.
    A missed `rtol` leaves `converged` false, and warns unless a cap is the cause.
    """
    array = as_array(tensor, None, "the tensor")
    if ranks is None and rtol is None:
        raise OptionError("give ranks or an rtol")
    caps = _checked_ranks(ranks, array.shape)
    if rtol is not None:
        check_tolerance("rtol", rtol)
        rtol = float(rtol)
    # In the order of memory, the first unfolding is a view, and only that one is of the whole tensor.
    order = np.argsort([-abs(stride) for stride in array.strides], kind="stable")
    whole, limits = _Tensor(array.transpose(order)), tuple(caps[axis] for axis in order)
    if rtol is None:
        axes = whole.axes([cap + SPARE_VECTORS for cap in limits], refits=2)
        found = whole.interpolant(axes, tuple(min(cap, axis.rank) for cap, axis in zip(limits, axes, strict=True)))
    else:
        found = _to_tolerance(whole, limits, rtol)
    if not found.converged:
        warn_not_dominant(MAX_SOLVES)
    if rtol is not None and found.error is not None and found.error > rtol:
        found = replace(found, converged=False)
        capped = any(rank == cap < side for rank, cap, side in zip(found.ranks, limits, whole.array.shape, strict=True))
        if rtol > 0 and not capped:
            warn_out_of_reach(rtol, found.error or 0)
    back = np.argsort(order)
    indices, factors = (tuple(each[axis] for axis in back) for each in (found.indices, found.factors))
    return replace(found, indices=indices, core=found.core.transpose(back), factors=factors)


def _checked_ranks(ranks: Any, shape: tuple[int, ...]) -> Ranks:
    if ranks is None:
        return shape
    if not np.iterable(ranks):
        check_count("ranks", ranks)
        return tuple(min(int(ranks), side) for side in shape)
    given = tuple(ranks)
    if len(given) != len(shape):
        raise OptionError(f"the tensor has {len(shape)} axes, so it needs as many ranks, not {len(given)}")
    for rank, side in zip(given, shape, strict=True):
        check_count("each rank", rank)
        if rank > side:
            raise OptionError(f"rank {rank} is impossible for an axis of length {side}")
    return tuple(map(int, given))


class _Axis:
    """One axis's basis. `rank` counts its vectors above rounding, and `complete` says that no more exist."""

    def __init__(self, basis: AxisBasis, noise: float) -> None:
        self.basis = basis
        self.rank = int(np.count_nonzero(basis.strengths > noise))
        self.complete = self.rank < len(basis.vectors) or self.rank == basis.vectors.shape[1]
        self.interpolate = cache(self._interpolate)

    def _interpolate(self, rank: int) -> tuple[Indices, Numbers, bool]:
        """The dominant indices of the leading vectors, the factor, and whether maxvol converged."""
        vectors = np.ascontiguousarray(self.basis.vectors[:rank].T)
        if rank == 0:
            return np.arange(0), vectors, True
        rows, _, converged = pool_maxvol(vectors, None, MAXVOL_TOL, MAX_SOLVES)
        rows.sort()
        return rows, interpolation(vectors, rows), converged


class _Tensor:
    """The array, read in strips in double precision and at a safe scale."""

    def __init__(self, array: Numbers) -> None:
        self.array, peak = array, finite_peak(array, "the tensor")
        self._rounding = rounding_of(array.dtype, peak)
        self._scale = safe_scale(peak)
        self._peak = peak * self._scale or 1

    def axes(self, sizes: Sequence[int], refits: int) -> list[_Axis]:
        """A basis of `sizes` vectors for each axis, each found after projecting on those before it."""
        axes, rest, scale, dtype = [], self.array, self._scale, double_type(self.array)
        for side, vectors in zip(self.array.shape, sizes, strict=True):
            fibres = Fibres(rest.reshape(side, -1), dtype, scale)
            basis = basis_of(fibres, min(vectors, fibres.unfolding.shape[1] + 1), refits=refits)
            # Independent errors of the entries add up to this singular value, and the arithmetic adds its own.
            spread = side**-0.5 + (side / self.array.size) ** 0.5
            noise = float(np.linalg.norm(basis.strengths)) * (self._rounding * spread / 4 + rounding_of(dtype))
            axes.append(axis := _Axis(basis, noise))
            if len(axes) < self.array.ndim:
                # The axis goes last, which brings the next one first.
                strips = fibres.projected(basis.vectors[: axis.rank or 1])
                rest, scale = np.vstack([strip.T for strip in strips]), 1
        return axes

    def interpolant(self, axes: list[_Axis], ranks: Ranks) -> Tucker:
        parts = (axis.interpolate(rank) for axis, rank in zip(axes, ranks, strict=True))
        indices, factors, converged = zip(*parts, strict=True)
        return Tucker(indices, as_double(self.array[np.ix_(*indices)]), factors, all(converged))

    def error_on(self, found: Tucker, grid: list[Indices]) -> float:
        """The relative error on a subtensor."""
        factors = [factor[picks] for factor, picks in zip(found.factors, grid, strict=True)]
        values = as_double(self.array[np.ix_(*grid)]) * self._scale
        return float(np.abs(_expand(found.core * self._scale, factors) - values).max()) / self._peak

    def error(self, found: Tucker) -> tuple[float, tuple[int, ...]]:
        """The relative error on the whole tensor, and where it lies."""
        largest, where = -1.0, 0
        width, scaled = self.array[0].size, found.core * self._scale
        inner = _expand(scaled, [np.eye(len(scaled)), *found.factors[1:]]).reshape(len(scaled), width)
        for span in row_spans(self.array.shape):
            errors = found.factors[0][span] @ inner
            values = as_double(self.array[span]).reshape(-1, width)
            errors -= values if self._scale == 1 else values * self._scale
            errors = np.abs(errors).reshape(-1)
            if errors[worst := int(errors.argmax())] > largest:
                largest, where = float(errors[worst]), span.start * width + worst
        return largest / self._peak, tuple(map(int, np.unravel_index(where, self.array.shape)))


def _to_tolerance(tensor: _Tensor, caps: Ranks, rtol: float) -> Tucker:
    sizes = [min(cap + SPARE_VECTORS, FIRST_VECTORS) for cap in caps]
    while True:
        axes = tensor.axes(sizes, refits=1 if rtol >= ONE_REFIT else 2)
        growing = [not axis.complete and axis.rank < cap + SPARE_VECTORS for axis, cap in zip(axes, caps, strict=True)]
        found = _lowest_ranks(tensor, axes, _rank_sequence(axes, caps, growing), rtol, last=not any(growing))
        if found is not None:
            return found
        sizes = [
            min(2 * vectors, cap + SPARE_VECTORS) if grows else vectors
            for vectors, cap, grows in zip(sizes, caps, growing, strict=True)
        ]


def _rank_sequence(axes: list[_Axis], caps: Ranks, growing: list[bool]) -> list[Ranks]:
    """Ever higher ranks, each with the strongest vector left on any axis, until a `growing` axis runs out."""
    strengths = [axis.basis.strengths[: min(axis.rank, cap)] for axis, cap in zip(axes, caps, strict=True)]
    unused = [axis.basis.strengths[-SPARE_VECTORS] for axis, grows in zip(axes, growing, strict=True) if grows]
    ranks = [min(len(each), 1) for each in strengths]
    sequence = [tuple(ranks)]
    for strength, axis in sorted(
        ((value, axis) for axis, each in enumerate(strengths) for value in each[1:]), reverse=True
    ):
        if strength <= max(unused, default=0):
            break
        ranks[axis] += 1
        sequence.append(tuple(ranks))
    return sequence


def _lowest_ranks(tensor: _Tensor, axes: list[_Axis], sequence: list[Ranks], rtol: float, last: bool) -> Tucker | None:
    """Low ranks that meet `rtol`. Failing that, the highest if this sequence is the `last`, or else None.

    The error lies nearly in the span of the bases, so the bisection measures it only on the subtensor that they pick.
    Its result is then checked on the whole tensor.
    """
    grid = [axis.interpolate(axis.rank or 1)[0] for axis in axes]
    lowest, step = 0, 1
    while True:
        position = bisect_left(
            sequence, True, lowest, key=lambda ranks: tensor.error_on(tensor.interpolant(axes, ranks), grid) <= rtol
        )
        if position == len(sequence) and not last:
            return None
        position = min(position, len(sequence) - 1)
        found = tensor.interpolant(axes, sequence[position])
        error, where = tensor.error(found)
        if error <= rtol or (last and position == len(sequence) - 1):
            return replace(found, error=error)
        grid[:] = [np.union1d(picks, [index]) for picks, index in zip(grid, where, strict=True)]
        lowest, step = max(position + 1, min(position + step, len(sequence) - 1)), 2 * step


def _expand(core: Numbers, factors: Sequence[Numbers]) -> Numbers:
    """The core times a factor along each axis."""
    for factor in factors:
        core = np.tensordot(core, factor, (0, 1))
    return core
