"""Checks of options and index sets, and the warnings for a result that falls short."""

import math
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import OptionError
from xcodec.linalg._matrix import Indices, Numbers


def check_count(name: str, value: object, *, optional: bool = False) -> None:
    if not (optional and value is None) and (not isinstance(value, Integral) or int(value) < 1):
        raise OptionError(f"{name} must be a whole number of at least 1, not {value!r}")


def check_tolerance(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be a finite number of at least 0, not {value!r}")


def as_pair(start: Any) -> tuple[Numbers, Numbers]:
    """The two halves of a `start=(rows, cols)`."""
    try:
        rows, cols = start
    except (TypeError, ValueError):
        raise OptionError("the start must be a pair (rows, cols)") from None
    return _as_picks(rows, "the start"), _as_picks(cols, "the start")


def as_start(values: ArrayLike, shape: tuple[int, ...], limit: int) -> Indices:
    """A copy of a start, with distinct indices below `limit` along its last axis."""
    picks = _as_picks(values, "the start")
    if picks.dtype.kind not in "iu" or picks.shape != shape:
        raise OptionError(f"the start must be integers of shape {shape}, not {picks.dtype} of shape {picks.shape}")
    _check_range(picks, limit, "the start")
    if (np.diff(np.sort(picks)) == 0).any():
        raise OptionError("the start repeats an index, so it is singular")
    return picks.astype(np.intp)


def as_row_set(values: ArrayLike | None, limit: int, name: str) -> Indices:
    """Distinct rows in the order given, from indices or from a mask of `limit` booleans."""
    if values is None:
        return np.arange(0)
    picks = np.atleast_1d(_as_picks(sorted(values) if isinstance(values, set | frozenset) else values, name))
    if picks.size == 0 or (picks.dtype.kind == "b" and picks.shape == (limit,)):
        return np.flatnonzero(picks)
    if picks.dtype.kind not in "iu" or picks.ndim != 1:
        raise OptionError(f"{name} must be row indices or {limit} booleans, not {picks.dtype} of shape {picks.shape}")
    _check_range(picks, limit, name)
    return picks[np.sort(np.unique(picks, return_index=True)[1])].astype(np.intp)


def _as_picks(values: ArrayLike, name: str) -> Numbers:
    if np.ma.is_masked(values):
        raise OptionError(f"{name} has masked entries")
    try:
        return np.asarray(values)
    except ValueError as error:
        raise OptionError(f"{name} is not a rectangular array") from error


def _check_range(picks: Numbers, limit: int, name: str) -> None:
    if picks.min() < 0 or picks.max() >= limit:
        raise OptionError(f"the indices in {name} must lie between 0 and {limit - 1}")


def warn_not_dominant(solves: int, stacklevel: int = 3) -> None:
    message = f"maxvol stopped after {solves} solves without converging; raise max_solves or tol"
    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)


def warn_out_of_reach(rtol: float, error: float, stacklevel: int = 3) -> None:
    message = f"rtol={rtol:g} is out of reach: the error is {error:.2g}, and that is the rounding of the entries"
    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)
