"""Which samples of a picture count: all but alpha, no-data, NaN and the infinities."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from xcodec.arrays import Array, Index, Mask, pieces
from xcodec.blocks import masks
from xcodec.errors import NodataError
from xcodec.layers import alpha
from xcodec.picture import Named, Nodata, Picture
from xcodec.quality import Subject

# A file can have several codes, such as one for land and one for cloud. Each guess takes a pass over the samples.
MOST_GUESSES = 3
# GDAL takes a float within this many epsilons of the no-data value for that value.
NEAR_EPSILONS = 8


@dataclass(frozen=True)
class Survey:
    """`nodata` has the values that the caller and the source named, if any, and then those found in the samples."""

    subject: Subject
    nodata: list[Nodata]


def survey(picture: Picture, asked: float | Literal[False] | None = None) -> Survey:
    """`asked` is the caller's no-data value, or False for none. The subject has at least two axes."""
    samples = np.atleast_2d(picture.colour_samples)
    if samples.dtype == bool:
        return Survey(Subject.of(samples), [])
    found = _named(picture, asked)
    holes = None if asked is False else _declared_mask(picture)
    for each in found:
        holes = _joined(holes, samples, lambda values, value=each.value: values == value)  # type: ignore[misc]
    if samples.dtype.kind == "f":
        holes = _joined(holes, samples, lambda values: ~np.isfinite(values))
    seen = alpha.visible(picture.samples, picture.alpha) if picture.alpha else None
    subject = Subject.of(samples, holes, seen)
    for _ in range(MOST_GUESSES if asked is None and not picture.is_8_bit_picture else 0):
        if (value := _outlier(subject)) is None:
            break
        found.append(Nodata(value, Named.SAMPLES))
        holes = _joined(holes, samples, lambda values, value=value: values == value)  # type: ignore[misc]
        subject = Subject.of(samples, holes, seen)
    return Survey(subject, found)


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


def at_risk(survey: Survey) -> tuple[float, ...] | None:
    """The no-data values, if any, that clipping to the valid range does not keep decoded samples off."""
    subject = survey.subject
    reaches = {each.value: _reach(each.value, subject.samples.dtype) for each in survey.nodata}
    return tuple(v for v, reach in reaches.items() if subject.low - reach <= v <= subject.high + reach) or None


def mistaken(decoded: Array, values: tuple[float, ...]) -> Mask:
    """The samples that a reader would take for no-data."""
    found = np.zeros(decoded.shape, bool)
    for value in values:
        reach = _reach(value, decoded.dtype)
        found |= (decoded >= value - reach) & (decoded <= value + reach)
    return found


def _reach(value: float, dtype: np.dtype[Any]) -> float:
    return NEAR_EPSILONS * float(np.finfo(dtype).eps) * abs(value) if dtype.kind == "f" else 0


def _named(picture: Picture, asked: float | Literal[False] | None) -> list[Nodata]:
    dtype = picture.samples.dtype
    own = None if asked is False or picture.nodata is None else held(picture.nodata, dtype)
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


def _declared_mask(picture: Picture) -> Mask | None:
    if picture.mask is None:
        return None
    mask = np.broadcast_to(picture.mask, picture.samples.shape)
    return masks.reduced(np.atleast_2d(picture.alpha.without(mask) if picture.alpha else mask))


def _joined(holes: Mask | None, samples: Array, test: Callable[[Array], Array]) -> Mask | None:
    """`holes`, and the samples that pass `test`. Data with no holes never gets a mask."""
    found = None
    for piece in pieces(samples.shape):
        if (passed := test(samples[piece])).any():
            found = np.zeros(samples.shape, bool) if found is None else found
            found[piece] = passed
    if found is None:
        return holes
    return masks.reduced(found if holes is None else np.logical_or(found, holes, out=found))


def _outlier(subject: Subject) -> float | None:
    """The least or the greatest sample, if it is further from all others than their range: none is past the middle."""
    low, high = subject.low, subject.high
    # In float64 whatever the samples' type, which could round it past one of them.
    middle = np.float64(low / 2 + high / 2)

    def has_company(end: float, index: Index) -> bool:
        values = subject.valid(index)
        return bool(((values >= middle if end == high else values <= middle) & (values != end)).any())

    for end in sorted({low, high}, key=abs, reverse=True) if low < high else ():
        if not any(has_company(end, piece) for piece in pieces(subject.samples.shape, 1 << 16)):
            return held(end, subject.samples.dtype)
    return None
