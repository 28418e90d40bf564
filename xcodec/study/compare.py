"""How far one picture is from another."""

import math
from dataclasses import dataclass, replace

import numpy as np
from skimage.metrics import structural_similarity

from xcodec.arrays import Array
from xcodec.blocks import axes
from xcodec.errors import InputError
from xcodec.files import exif
from xcodec.layers import nodata
from xcodec.picture import Colour, Picture, Source, check_samples, widened
from xcodec.study import drawing

SSIM_WINDOW = 7


@dataclass(frozen=True)
class Comparison:
    """`ssim` is None for planes smaller than its window. `errors` is each pixel's largest error."""

    psnr: float
    ssim: float | None
    max_error: float
    alpha_equal: bool
    errors: Array

    def drawn(self) -> Picture:
        """From black for no error to white for the largest."""
        finite = np.isfinite(self.errors)
        shares = np.where(finite, self.errors / (self.errors[finite].max(initial=0) or 1), 1)
        return Picture(drawing.heat(np.sqrt(shares)), Colour.RGB)


def compare(first: Picture, second: Picture) -> Comparison:
    """The first is the reference, which sets the peak. Both are taken as a viewer would show them."""
    check_samples(first.samples)
    check_samples(second.samples)
    if Source.NPY not in (first.source, second.source):  # An array has no orientation to compare by.
        first, second = exif.upright(first), exif.upright(second)
    if first.samples.shape != second.samples.shape:
        raise InputError(f"the shapes differ: {first.samples.shape} and {second.samples.shape}")
    first, second = widened(first), replace(widened(second), colour=first.colour)
    if (first.samples.itemsize == 1) != (second.samples.itemsize == 1):
        raise InputError(f"the depths differ: {first.samples.dtype} and {second.samples.dtype}")
    one, other = first.colour_samples, second.colour_samples
    alpha_equal = not first.colour.alpha or np.array_equal(first.samples[..., -1], second.samples[..., -1])
    subject = nodata.survey(first).subject
    layout, peak = axes.choose(one, first.colour), subject.peak or 1
    planes = layout.planes(one), layout.planes(other)
    errors, similarities = np.zeros(planes[0].shape[-2:]), []
    with np.errstate(all="ignore"):
        measured = subject.measure(other)
        for index in np.ndindex(planes[0].shape[:-2]):
            left, right = (each[index].astype(np.float64) for each in planes)
            same = (left == right) | (np.isnan(left) & np.isnan(right))
            errors = np.maximum(
                errors, np.where(same, 0, np.nan_to_num(np.abs(left - right), nan=np.inf, posinf=np.inf))
            )
            if min(left.shape) >= SSIM_WINDOW:
                usable = np.isfinite(left) & np.isfinite(right)
                fill = left[usable].mean() if usable.any() else 0
                left, right = np.where(usable, left, fill), np.where(usable, right, fill)
                similarities.append(structural_similarity(left, right, data_range=peak))
    ssim = float(np.mean(similarities)) if similarities else math.nan
    return Comparison(measured.psnr, ssim if math.isfinite(ssim) else None, float(errors.max()), alpha_equal, errors)
