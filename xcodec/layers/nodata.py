"""Which samples of a raster count: all but alpha, no-data, NaN and the infinities."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from xcodec.coding import masks
from xcodec.errors import NodataError
from xcodec.layers import alpha
from xcodec.model.arrays import Array, Index, Mask, partition
from xcodec.model.quality import Reference
from xcodec.model.raster import Named, Nodata, Raster

# A file can have several codes, such as one for land and one for cloud. Each guess takes a pass over the samples.
MOST_GUESSES = 3
# GDAL masks a float within four epsilons of the no-data value, and uses float32's epsilon for float64 too.
# Decoded samples keep twice that distance.
NEAR_EPSILONS = 8


@dataclass(frozen=True)
class Survey:
    """`nodata` has the values that the caller and the source named, if any, and then those found in the samples."""

    reference: Reference
    nodata: list[Nodata]


def survey(raster: Raster, asked: float | Literal[False] | None = None) -> Survey:
    """`asked` is the caller's no-data value, or False for none. The reference has at least two axes."""
    samples = np.atleast_2d(raster.colour_samples)
    if samples.dtype == bool:
        return Survey(Reference.of(samples), [])
    found = _named(raster, asked)
    masked = None if asked is False else _declared_mask(raster)
    for each in found:
        masked = _joined(masked, samples, lambda values, value=each.value: values == value)  # type: ignore[misc]
    if samples.dtype.kind == "f":
        masked = _joined(masked, samples, lambda values: ~np.isfinite(values))
    seen = alpha.visible(raster.array, raster.alpha) if raster.alpha else None
    reference = Reference.of(samples, masked, seen)
    # The range is held in floats, which cannot name a 64-bit integer.
    guessed = asked is None and not raster.is_8_bit_picture and samples.dtype.name not in ("uint64", "int64")
    for _ in range(MOST_GUESSES if guessed else 0):
        if (value := _outlier(reference)) is None:
            break
        found.append(Nodata(value, Named.SAMPLES))
        masked = _joined(masked, samples, lambda values, value=value: values == value)  # type: ignore[misc]
        reference = Reference.of(samples, masked, seen)
    return Survey(reference, found)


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


def at_risk(survey: Survey) -> tuple[float, ...]:
    """The no-data values, if any, that clipping to the valid range does not keep decoded samples off."""
    reference = survey.reference
    reaches = {each.value: _reach(each.value, reference.samples.dtype) for each in survey.nodata}
    return tuple(v for v, reach in reaches.items() if reference.low - reach <= v <= reference.high + reach)


def mistaken(decoded: Array, values: tuple[float, ...]) -> Mask:
    """The samples that a reader would take for no-data."""
    found = np.zeros(decoded.shape, bool)
    for value in values:
        reach = _reach(value, decoded.dtype)
        found |= (decoded >= value - reach) & (decoded <= value + reach)
    return found


def _reach(value: float, dtype: np.dtype[Any]) -> float:
    return NEAR_EPSILONS * float(np.finfo(np.float32).eps) * abs(value) if dtype.kind == "f" else 0


def _named(raster: Raster, asked: float | Literal[False] | None) -> list[Nodata]:
    dtype = raster.samples.dtype
    own = None if asked is False or raster.nodata is None else held(raster.nodata, dtype)
    declared = [] if own is None else [Nodata(own, Named.SOURCE)]
    if asked is None or asked is False:
        return declared
    if (value := held(asked, dtype)) is None:
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        kind = "numbers" if dtype.kind == "f" else "whole numbers"
        raise NodataError(
            f"the no-data value {asked} cannot occur: {dtype.name} holds {kind} from {limits.min} to {limits.max}"
        )
    # The file is written back with its own header, so the value that it declares stays no-data too.
    return [Nodata(value, Named.CALLER), *(each for each in declared if each.value != value)]


def _declared_mask(raster: Raster) -> Mask | None:
    if raster.mask is None:
        return None
    mask = np.broadcast_to(raster.mask, raster.samples.shape)
    return masks.reduced(np.atleast_2d(raster.alpha.without(mask) if raster.alpha else mask))


def _joined(masked: Mask | None, samples: Array, test: Callable[[Array], Array]) -> Mask | None:
    """`masked`, and the samples that pass `test`. Data with nothing to mask never gets a mask."""
    found = None
    for block in partition(samples.shape):
        if (passed := test(samples[block])).any():
            found = np.zeros(samples.shape, bool) if found is None else found
            found[block] = passed
    if found is None:
        return masked
    return masks.reduced(found if masked is None else np.logical_or(found, masked, out=found))


def _outlier(reference: Reference) -> float | None:
    """The least or the greatest sample, if it is further from all others than their range: none is past the middle."""
    low, high = reference.low, reference.high
    # In float64 whatever the samples' type, which could round it past one of them.
    middle = np.float64(low / 2 + high / 2)

    def has_company(end: float, index: Index) -> bool:
        values = reference.valid(index)
        return bool(((values >= middle if end == high else values <= middle) & (values != end)).any())

    for end in sorted({low, high}, key=abs, reverse=True) if low < high else ():
        if not any(has_company(end, block) for block in partition(reference.samples.shape, 1 << 16)):
            return held(end, reference.samples.dtype)
    return None
