"""The PSNR floor and the error bound that the options, or the defaults, set for some samples."""

import math
import sys

from xcodec.model.options import Options
from xcodec.model.quality import Reference
from xcodec.model.raster import Raster

PICTURE_PSNR, DEEP_PSNR = 32, 50
# For 8-bit data that is no picture, of its own range: a faint signal would vanish at a share of 255.
OWN_RANGE_PSNR = 40


def bound(options: Options, reference: Reference) -> float | None:
    """The lower of the two kinds, in the samples' units."""
    bounds = [] if options.max_error is None else [float(options.max_error)]
    if options.rel_error is not None:
        bounds.append(float(options.rel_error) * min(reference.high - reference.low, sys.float_info.max))
    return min(bounds, default=None)


def psnr(options: Options, raster: Raster, reference: Reference) -> float | None:
    if options.psnr is not None:
        return float(options.psnr)
    if options.rank or options.max_error is not None or options.rel_error is not None:
        return None
    if reference.samples.itemsize > 1:
        return DEEP_PSNR
    if raster.is_8_bit_picture:
        return PICTURE_PSNR
    return OWN_RANGE_PSNR + 20 * math.log10(255 / max(reference.high - reference.low, 1))
