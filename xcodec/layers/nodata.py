"""Which samples of a raster do not count: no-data, NaN and the infinities."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xcodec.coding import masks
from xcodec.errors import NodataError
from xcodec.model.arrays import Array, Mask, partition
from xcodec.model.raster import Named, Nodata, Raster

# GDAL masks a float within four epsilons of the no-data value, and uses float32's epsilon for float64 too.
# Decoded samples keep twice that distance.
NEAR_EPSILONS = 8


def named(raster: Raster, asked: Sequence[float]) -> list[Nodata]:
    """The caller's values, and then the source's. The file is written back with its own header, so those stay."""
    dtype, found = raster.samples.dtype, dict[str, Nodata]()
    given = [(each, Named.CALLER) for each in asked]
    given += [(each, Named.SOURCE) for each in (raster.nodata, *raster.more_nodata) if each is not None]
    for number, by in given:
        if (value := held(number, dtype)) is not None:
            found.setdefault(str(value), Nodata(value, by))  # As text, NaN equals itself.
        elif by == Named.CALLER:
            limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
            kind = "numbers" if dtype.kind == "f" else "whole numbers"
            raise NodataError(
                f"the no-data value {number} cannot occur: {dtype.name} holds {kind} from {limits.min} to {limits.max}"
            )
    return list(found.values())


def mask_of(raster: Raster, samples: Array, values: Sequence[float]) -> Mask | None:
    """Broadcasts to the raster's colour `samples`, which have at least two axes. None if all of them are valid."""
    masked = None
    if raster.mask is not None:
        mask = np.broadcast_to(raster.mask, raster.samples.shape)
        masked = masks.reduced(np.atleast_2d(raster.alpha.without(mask) if raster.alpha else mask))

    def is_invalid(block: Array) -> Mask:
        found = ~np.isfinite(block) if block.dtype.kind == "f" else np.zeros(block.shape, bool)
        for value in values:
            found |= block == value
        if raster.valid_range:
            found |= (block < raster.valid_range[0]) | (block > raster.valid_range[1])
        return np.asarray(found)

    if values or raster.valid_range or samples.dtype.kind == "f":
        masked = joined(masked, samples, is_invalid)
    return masked if masked is not None and masked.any() else None


def held(value: float, dtype: np.dtype[Any]) -> float | None:
    """The sample of that type which `value` names, if there is one."""
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        if not largest < abs(value) < math.inf:
            return float(dtype.type(value))
        # The largest float32 is often written with few digits, and so a little too large.
        return math.copysign(largest, value) if abs(value) < largest * (1 + 1e-6) else None
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return int(value) if low <= value <= high and value == int(value) else None


def at_risk(values: Sequence[float], low: float, high: float, dtype: np.dtype[Any]) -> list[float]:
    """The no-data values, if any, that clipping to the valid range does not keep decoded samples off."""
    return [value for value in values if low - _reach(value, dtype) <= value <= high + _reach(value, dtype)]


def mistaken(decoded: Array, values: Sequence[float]) -> Mask:
    """The samples that a reader would take for no-data."""
    found = np.zeros(decoded.shape, bool)
    for value in values:
        reach = _reach(value, decoded.dtype)
        found |= (decoded >= value - reach) & (decoded <= value + reach)
    return found


def joined(masked: Mask | None, samples: Array, test: Callable[[Array], Array]) -> Mask | None:
    """`masked`, and the samples that pass `test`. Data with nothing to mask never gets a mask."""
    found = None
    for block in partition(samples.shape):
        if (passed := test(samples[block])).any():
            found = np.zeros(samples.shape, bool) if found is None else found
            found[block] = passed
    if found is None:
        return masked
    return masks.reduced(found if masked is None else np.logical_or(found, masked, out=found))


def _reach(value: float, dtype: np.dtype[Any]) -> float:
    return NEAR_EPSILONS * float(np.finfo(np.float32).eps) * abs(value) if dtype.kind == "f" else 0
