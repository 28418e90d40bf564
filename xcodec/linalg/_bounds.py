"""Bounds on `max|M − M(:,J) A_IJ⁻¹ M(I,:)|` from the singular values of `M`."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from xcodec.errors import InputError, OptionError
from xcodec.linalg._checks import check_count
from xcodec.linalg._matrix import Floats, as_array, as_double, finite_peak


def classic_bound(singular_values: ArrayLike, rank: int) -> float:
    """Theorem 1, for an `A_IJ` of maximal volume: `(r+1)·σ_{r+1}`."""
    return float(_leading(singular_values, rank)[-1]) * (int(rank) + 1)


def improved_bound(singular_values: ArrayLike, rank: int) -> float:
    """Theorem 3, for an `A_IJ` of maximal volume: `(r+1)·σ_{r+1} / √(1 + Σ_{k≤r} σ_{r+1}²/σ_k²)`."""
    values = _leading(singular_values, rank)
    return float(values[-1] / np.linalg.norm(values[-1] / values)) * (int(rank) + 1) if values[-1] else 0.0


def dominant_bound(singular_values: ArrayLike, rank: int, volume_ratio: float) -> float:
    """Theorem 4, for a dominant `A_IJ` with `volume_ratio` (the paper's ν) of the maximal volume."""
    if not isinstance(volume_ratio, Real) or not 0 < float(volume_ratio) <= 1:
        raise OptionError(f"volume_ratio must lie in (0, 1], not {volume_ratio!r}")
    return improved_bound(singular_values, rank) / float(volume_ratio)


def _leading(singular_values: ArrayLike, rank: int) -> Floats:
    """σ_1 to σ_{r+1}. Past the last singular value, σ is 0."""
    name = "the list of singular values"
    values = as_array(singular_values, 1, name)
    finite_peak(values, name)
    check_count("rank", rank)
    if values.dtype.kind == "c" or values.min() < 0:
        raise InputError("singular values cannot be negative or complex")
    if rank > len(values):
        raise OptionError(f"rank {rank} is impossible with {len(values)} singular values")
    return np.append(np.sort(as_double(values))[::-1], 0)[: int(rank) + 1]
