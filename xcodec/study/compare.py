"""How far one raster is from another."""

import math
from dataclasses import field, replace

import numpy as np
from skimage.metrics import structural_similarity

from xcodec.coding import axes
from xcodec.errors import InputError
from xcodec.files import exif, writing
from xcodec.files.stored import pnm
from xcodec.layers import nodata
from xcodec.measures.quality import Reference, decibels
from xcodec.model.arrays import Array
from xcodec.model.options import Options
from xcodec.model.raster import Colour, Raster, Source, check_samples, widened
from xcodec.runtime.immutable import immutable
from xcodec.study import drawing
from xcodec.study.measures import Measures, measure, worst_of
from xcodec.survey.survey import Survey, reference_of

SSIM_WINDOW = 7


@immutable
class Comparison:
    """`ssim` is None for planes smaller than its window. `errors` is each pixel's largest error."""

    psnr: float
    ssim: float | None
    max_error: float
    alpha_equal: bool
    errors: Array
    measures: Measures
    notes: list[str] = field(default_factory=list)
    arrays: dict[str, "Comparison"] = field(default_factory=dict)  # For files of several arrays, each under its name.

    def drawn(self) -> Raster:
        """From black for no error to white for the largest."""
        finite = np.isfinite(self.errors)
        shares = np.where(finite, self.errors / (self.errors[finite].max(initial=0) or 1), 1)
        return Raster(drawing.heat(np.sqrt(shares)), Colour.RGB)


def compare(first: Raster, second: Raster, band_axis: int | None = None, floor: float = 0) -> Comparison:
    """The first is the reference, which sets the peak and the no-data. Of several arrays, the worst counts.

    `band_axis` is for the main array. The pointwise error of a sample smaller than `floor` is a share of that.
    """
    main = _of_arrays(first, second, band_axis, floor)
    if len(first.parts) != len(second.parts):
        counts = f"{1 + len(first.parts)} and {1 + len(second.parts)}"
        return replace(main, notes=[*main.notes, f"the files hold {counts} arrays, so only the main ones are compared"])
    every = [main, *(_of_arrays(*pair, None, floor) for pair in zip(first.parts, second.parts, strict=True))]
    names = [each.name or f"image {number}" for number, each in enumerate((first, *first.parts), 1)]
    return Comparison(
        min(each.psnr for each in every),
        min((each.ssim for each in every if each.ssim is not None), default=None),
        max(each.max_error for each in every),
        all(each.alpha_equal for each in every),
        main.errors,
        worst_of([each.measures for each in every]),
        list(dict.fromkeys(note for each in every for note in each.notes)),
        dict(zip(names, every, strict=True)) if first.parts else {},
    )


def _of_arrays(first: Raster, second: Raster, band_axis: int | None, floor: float) -> Comparison:
    first, second = _alike(first, second)
    alpha = first.alpha
    alpha_equal = not alpha or all(
        np.array_equal(first.array.take(band, alpha.axis), second.array.take(band, alpha.axis), equal_nan=True)
        for band in alpha.indices
    )
    other = np.atleast_2d(second.colour_samples)
    survey, reference, notes = _valid(first, other, second, second.band_axis if band_axis is None else band_axis)
    scale = first.packing.scale
    with np.errstate(all="ignore"):
        errors, ssim, changed = _by_planes(reference, other, first.colour)
        psnr = reference.measure(other).psnr
        measures = measure(reference, other, survey.image.band_numbers, scale, survey.origin, floor)
    if other.dtype.name == reference.samples.dtype.name in ("uint64", "int64"):
        errors, psnr = _of_wide_integers(reference, other, first.colour)
    notes += [f"{changed:,} samples that are no-data in the first file differ in the second"] * bool(changed)
    if count := np.count_nonzero(np.isfinite(reference.samples) != np.isfinite(other)):
        notes.append(f"{count:,} samples are NaN or infinite in one file and numbers in the other")
    return Comparison(psnr, ssim, float(errors.max()) * abs(scale), alpha_equal, errors, measures, notes)


def _of_wide_integers(reference: Reference, other: Array, colour: Colour) -> tuple[Array, float]:
    """Each pixel's largest error, and the PSNR. In float64, neighbouring 64-bit integers would be equal."""
    samples, valid = reference.samples, True if reference.masked is None else ~reference.masked
    sizes = (np.maximum(samples, other) - np.minimum(samples, other)).astype(np.uint64).astype(np.float64) * valid
    planes, numbers = axes.choose(samples, colour).planes(sizes), reference.valid()
    peak = int(numbers.max()) - int(numbers.min()) if numbers.size else 0
    psnr = decibels(peak, float(np.square(sizes).sum()) / max(numbers.size, 1))
    return planes.reshape(-1, *planes.shape[-2:]).max(axis=0), psnr


def _valid(first: Raster, other: Array, copy: Raster, band_axis: int | None) -> tuple[Survey, Reference, list[str]]:
    """The samples that count, and notes on the rest. `other` has the colour samples of the `copy`.

    A value that a caller gave to the encoder is known only to the copy. Such a value, or a guessed one, is left out
    only if the copy has kept it, so that it hides no error.
    """
    own = [each for each in (first.nodata, *first.more_nodata) if each is not None]
    # Compared as text, in which NaN equals itself.
    given = [each for each in (copy.nodata, *copy.more_nodata) if each is not None and str(each) not in map(str, own)]
    held = [value for each in given if (value := nodata.held(each, first.samples.dtype)) is not None]
    survey, reference = reference_of(first, Options(nodata=held, band_axis=band_axis))
    notes = []
    for each in survey.nodata:
        where, text = reference.samples == each.value, each.text(reference.samples.dtype)
        # If the other samples all have one value, their peak is 0, and their errors cannot be given as a PSNR.
        measurable = reference.peak > 0 or not reference.measure(other).max_error
        if not where.any() and not math.isnan(each.value):
            continue
        if each.value in own or (measurable and (other[where] == each.value).all()):
            notes.append(f"no-data ({text}) is left out of the measures")
        else:
            assert reference.masked is not None
            unmasked = Reference.of(reference.samples, reference.masked & ~where, reference.visible)
            reference = replace(unmasked, band_axis=reference.band_axis, band_ranges=reference.band_ranges + np.inf)
            if measurable:
                notes.append(f"{text} may be no-data, but the second file does not keep it, so it is measured as data")
    return survey, reference, notes


def _alike(first: Raster, second: Raster) -> tuple[Raster, Raster]:
    """Both as a viewer would show them, unless one is a bare array, and with the first one's channels."""
    check_samples(first.samples)
    check_samples(second.samples)
    if Source.NPY not in (first.source, second.source):
        if not _store_alike(first, second):
            first, second = writing.shown(first), writing.shown(second)
        first, second = exif.upright(first), exif.upright(second)
    elif first.samples.shape != second.samples.shape:  # The array may hold a palette's colours.
        first, second = writing.shown(first), writing.shown(second)
    if first.samples.shape != second.samples.shape:
        raise InputError(f"the shapes differ: {first.samples.shape} and {second.samples.shape}")
    first, second = widened(first), replace(widened(second), colour=first.colour, alpha_bands=first.alpha_bands)
    if (first.samples.itemsize == 1) != (second.samples.itemsize == 1):
        raise InputError(f"the depths differ: {first.samples.dtype} and {second.samples.dtype}")
    return first, second


def _store_alike(first: Raster, second: Raster) -> bool:
    """Whether their stored numbers mean the same. Those tell more than a palette's colours or rescaled numbers."""
    if maximum := pnm.unpack(first.original) or pnm.unpack(second.original):
        return all(_has_scale(each, maximum) for each in (first, second))
    return _own_format(first) == _own_format(second)


def _has_scale(raster: Raster, maximum: int) -> bool:
    """A TIFF does not say. xcodec writes a PNM's own numbers into it, in 16 bits, and other programs rescale them."""
    if raster.original and raster.original.format == "tiff":
        return bool(raster.samples.dtype == np.uint16 and raster.array.max() <= maximum)
    return pnm.unpack(raster.original) == maximum


def _own_format(raster: Raster) -> str | None:
    return raster.original.format if raster.original and raster.original.header else None


def _by_planes(reference: Reference, other: Array, colour: Colour) -> tuple[Array, float | None, int]:
    """Each pixel's largest error, the mean SSIM of the valid samples, and how many of the others have changed."""
    layout = axes.choose(reference.samples, colour)
    masked = np.broadcast_to(False, other.shape) if reference.masked is None else reference.masked
    planes = [layout.planes(each) for each in (reference.samples, other, masked)]
    errors, similarity, count, changed = np.zeros(planes[0].shape[-2:]), 0.0, 0, 0
    # Windows that reach past the border are left out, as in SSIM's own mean.
    inside = (slice(SSIM_WINDOW // 2, -(SSIM_WINDOW // 2)),) * 2
    for index in np.ndindex(planes[0].shape[:-2]):
        (left, right), left_out = (each[index].astype(np.float64) for each in planes[:2]), planes[2][index]
        same = (left == right) | (np.isnan(left) & np.isnan(right))
        ignored = left_out & np.isfinite(left)
        changed += int((ignored & ~same).sum())
        distance = np.nan_to_num(np.abs(left - right), nan=np.inf, posinf=np.inf)
        errors = np.maximum(errors, np.where(same | ignored, 0, distance))
        usable = ~left_out & np.isfinite(right)
        if min(left.shape) >= SSIM_WINDOW and usable[inside].any():
            left, right = (np.where(usable, each, left[usable].mean()) for each in (left, right))
            _, local = structural_similarity(left, right, data_range=reference.peak or 1, full=True)
            similarity += float(local[inside][usable[inside]].sum())
            count += int(usable[inside].sum())
    return errors, similarity / count if count and math.isfinite(similarity) else None, changed
