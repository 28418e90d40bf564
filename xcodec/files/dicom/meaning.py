"""What the attributes say of the stored numbers: their scale, their padding, and their colours."""

import math

import numpy as np

from xcodec.files import common
from xcodec.files.dicom import tags
from xcodec.files.dicom.elements import DataSet
from xcodec.files.dicom.instance import Pixels
from xcodec.model.arrays import Array
from xcodec.model.raster import Packing
from xcodec.runtime.immutable import immutable

# In these, a frame's numbers are looked up in a table, or name segments.
TABLES = (tags.PALETTE_DESCRIPTOR, tags.MODALITY_LUT, tags.SEGMENTATION_TYPE)


@immutable
class Meaning:
    """The files of one volume agree in this."""

    photometric: str
    unit: str
    exact: bool
    nodata: float | None
    valid_range: tuple[float, float] | None


def meaning_of(attributes: DataSet, pixels: Pixels) -> Meaning:
    photometric, bits = attributes.text(tags.PHOTOMETRIC), pixels.storage.bits_stored
    units = [each.text(tags.RESCALE_TYPE) for each in _rescalings(attributes)]
    units = [attributes.text(tags.PET_UNITS), attributes.text(tags.DOSE_UNITS), *units]
    # "US" stands for unspecified.
    unit = next((each for each in units if each not in ("", "US")), "HU" * (attributes.text(tags.MODALITY) == "CT"))
    exact = attributes.short(tags.BITS_STORED, bits) != bits or any(tag in attributes.elements for tag in TABLES)
    value, limit = (_padding(attributes, tag, pixels) for tag in tags.PADDING[pixels.tag])
    valid = None
    if value is not None and limit is not None and value != limit:
        # The range lies at the black end, and whatever lies beyond it is kept exactly too.
        low, high = sorted((value, limit))
        top = 2 ** (bits - (pixels.dtype.kind == "i")) - 1 if pixels.dtype.kind != "f" else math.inf
        above = photometric == "MONOCHROME1" or high >= top
        valid = (-math.inf, _next(low, -1, pixels)) if above else (_next(high, 1, pixels), math.inf)
    return Meaning(photometric, unit, exact, value, valid)


def packings_of(attributes: DataSet) -> set[Packing]:
    """Those of a file's frames."""
    found = set()
    for each in _rescalings(attributes):
        if slope := each.numbers(tags.SLOPE) or each.numbers(tags.DOSE_SCALING):
            found.add(Packing(slope[0] or 1, (*each.numbers(tags.INTERCEPT), 0)[0]))
    return found or {Packing()}


def widest(packings: set[Packing]) -> Packing:
    """If frames differ, a bound that holds at the steepest slope holds for all."""
    return next(iter(packings)) if len(packings) == 1 else Packing(max(abs(each.scale) for each in packings))


def as_shown(attributes: DataSet, samples: Array) -> Array:
    """With a palette applied, and with black as the least value."""
    photometric, order = attributes.text(tags.PHOTOMETRIC), attributes.dialect.order
    if photometric == "MONOCHROME1" and samples.dtype.kind == "u":
        return samples ^ (1 << min(attributes.short(tags.BITS_STORED), 8 * samples.itemsize)) - 1
    descriptor, tables = attributes.value(tags.PALETTE_DESCRIPTOR), list(map(attributes.value, tags.PALETTES))
    if photometric != "PALETTE COLOR" or len(descriptor) != 6 or samples.dtype.kind != "u" or samples.ndim != 2:
        return samples
    count, first, bits = np.frombuffer(descriptor, f"{order}u2").tolist()
    count = count or 1 << 16
    # Entries of 8 bits are packed in pairs, or else take a word each.
    if (size := min(map(len, tables)) // count) not in (1, 2):
        return samples
    colours = np.stack([np.frombuffer(each, f"{order}u{size}", count) for each in tables], axis=1)
    colours = colours.astype(np.uint8 if bits == 8 and colours.max() <= 0xFF else np.uint16)
    return np.asarray(colours.take(samples.astype(np.int64) - first, axis=0, mode="clip"))


def _rescalings(attributes: DataSet) -> list[DataSet]:
    """An enhanced multi-frame file has them in its functional groups."""
    groups = (group for tag in tags.FUNCTIONAL_GROUPS for group in attributes.items(tag))
    return [attributes, *(item for group in groups for item in group.items(tags.VALUE_TRANSFORMATION))]


def _padding(attributes: DataSet, tag: int, pixels: Pixels) -> float | None:
    """It has the pixels' sign, whatever its value representation says."""
    stored = pixels.dtype if pixels.dtype.kind == "f" else np.dtype("i2" if pixels.dtype.kind == "i" else "u2")
    if len(value := attributes.value(tag)) != stored.itemsize or pixels.dtype == bool:
        return None
    number = np.frombuffer(value, attributes.dialect.order + stored.str[1:]).item()
    return None if math.isnan(number) else common.declared(number, np.zeros(1, pixels.dtype))


def _next(value: float, step: int, pixels: Pixels) -> float:
    """The neighbouring sample, above or below."""
    kind = pixels.dtype.type
    return float(np.nextafter(kind(value), kind(step * math.inf))) if pixels.dtype.kind == "f" else value + step
