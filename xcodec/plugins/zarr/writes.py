"""Adding one write to a chunk, so that no sample is ever coded with loss twice."""

import math
from dataclasses import replace

import numpy as np

from xcodec import container
from xcodec.container import Section
from xcodec.layers import nodata
from xcodec.measures import quality
from xcodec.methods.table import EXACT
from xcodec.model.arrays import Array, Mask, cast, partition
from xcodec.model.chunks import Region
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.pipeline import targets
from xcodec.pipeline.patchwork import Patchwork, Placed
from xcodec.plugins.zarr.chunks import RUNTIME, bounds, encode
from xcodec.survey.survey import reference_of

# A write of fewer samples goes into the patch, where it shares a file and is predicted from its neighbours. Under a
# bound, so does a thinner one: a frame takes about a third less there than in a box of its own.
LEAST_BOX, LEAST_SIDE = 4096, 4
# Zarr's default fill value, 0, is often ordinary data. It is no-data for sure if the steps from zeros to their
# neighbours are this many times those among the other samples.
CLIFF = 2
# Otherwise it is data if keeping it exact makes a box this many times as large.
DEAR_ZEROS = 1.25
# That is not even tried if zeros are less than this share of the samples, and of the bytes.
FEW_ZEROS = 0.05
# The share of an error bound that a float's lattice uses. The rest is for rounding to the samples' type.
LATTICE_SHARE = 0.99


def write(earlier: Patchwork, samples: Array, written: Mask, options: Options) -> Patchwork:
    """The chunk with `samples` where `written`. Both have its shape."""
    if not written.any():
        return earlier
    if _is_lossless(samples, options) and not written.all():
        samples, written = np.where(written, samples, earlier.to_array(RUNTIME)), np.ones_like(written)
    hidden = written | earlier.patched
    boxes = tuple(each for each in earlier.boxes if not hidden[each.box].all())
    rest = replace(earlier, boxes=boxes, patched=earlier.patched & ~written)
    blank, box = _same(samples, earlier.background), bounds(written)
    wanted = rest.is_empty or _suits_a_box(written, box, options)
    if wanted and (written & ~blank).any() and not rest.boxed()[box].any():
        return replace(rest, boxes=(*boxes, _box(samples, written, box, earlier.background, options)))
    patch = rest.patch.copy()
    patch[written] = _rounded(samples[written], rest.patch[rest.patched], earlier.background, options)
    return replace(rest, patch=patch, patched=hidden & (rest.boxed() | ~_same(patch, earlier.background)))


def rewrite(earlier: Patchwork, samples: Array, options: Options) -> Patchwork:
    """For when Zarr has already merged the write into the decoded chunk: what differs is what was written."""
    written = ~_same(samples, earlier.background if earlier.is_empty else earlier.to_array(RUNTIME))
    if written.any():
        # Among new samples, those that equal the background are most likely new too.
        box = bounds(written)
        written[box] |= ~(earlier.boxed() | earlier.patched)[box]
    return write(earlier, samples, written, options)


def _suits_a_box(written: Mask, box: Region, options: Options) -> bool:
    inside = written[box]
    thin = any(side < min(LEAST_SIDE, most) for side, most in zip(inside.shape, written.shape, strict=True))
    return int(np.count_nonzero(inside)) >= max(LEAST_BOX, inside.size // 2) and not (thin and options.max_error)


def _value(options: Options, option: str, default: float) -> float:
    return next((each.value for each in options.targets if each.option == option), default)


def _same(first: Array, second: Array) -> Mask:
    """Bit for bit."""
    bits = f"u{first.itemsize}"
    return np.asarray(first.view(bits) == second.view(bits))


def _is_lossless(samples: Array, options: Options) -> bool:
    bound = _value(options, "max_error", math.inf)
    return samples.dtype == bool or bound == 0 or (samples.dtype.kind != "f" and bound < 1)


def _nodata_values(samples: Array, background: Array, options: Options) -> list[float]:
    """Those that need not be guessed, the surest first."""
    if options.nodata is False or _is_lossless(samples, options):
        return []
    values = [nodata.held(value, samples.dtype) for value in options.nodata_values]
    if np.isfinite(background) and (background != 0 or options.nodata is None):
        values.append(background.item())
    if options.nodata is None and samples.dtype.kind in "iu" and samples.itemsize > 1:
        # xarray does not tell a codec its _FillValue. That of packed data is most often one of these, and is no
        # outlier if the packing uses the whole type.
        limits = np.iinfo(samples.dtype)
        usual = {limits.max} | ({limits.min, limits.min + 1} if limits.min else set())
        values += [end for end in (samples.min().item(), samples.max().item()) if end in usual]
    return [value for value in values if value is not None]


def _raster(samples: Array, values: list[float], unwritten: Mask | None = None) -> Raster:
    """With samples of those values masked. A value outside the samples' range takes no care, and so no bytes."""
    low, high = np.fmin.reduce(samples, None), np.fmax.reduce(samples, None)
    values = [value for value in values if low <= value <= high]
    return Raster(samples, nodata=values[0] if values else None, more_nodata=tuple(values[1:]), mask=unwritten)


def _box(samples: Array, written: Mask, box: Region, background: Array, options: Options) -> Placed:
    samples, unwritten = samples[box], None if written[box].all() else ~written[box]
    if unwritten is not None:
        samples = np.where(unwritten, background, samples)
    values = _nodata_values(samples, background, options)
    # With `nodata=False` the encoder would pass over the mask too.
    asked = options.nodata if options.nodata is False and unwritten is None else None
    settings = replace(options, nodata=asked, max_samples=samples.size)
    raster = _raster(samples, values, unwritten)
    data, share = _encode(raster, settings)
    optional = options.nodata is None and raster.nodata == 0
    if optional and max(share, np.mean(samples == 0)) > FEW_ZEROS and not _zeros_are_apart(raster):
        plain, _ = _encode(_raster(samples, values[1:], unwritten), settings)
        data = plain if DEAR_ZEROS * len(plain) < len(data) else data
    return Placed(box, data)


def _encode(raster: Raster, options: Options) -> tuple[bytes, float]:
    """The file, and the most of it that may be due to no-data."""
    header, sections = encode(raster, options)
    data = container.pack(header, sections)
    apart = sum(len(sections.get(tag, b"")) for tag in (Section.MASKED, Section.OUTLIERS))
    return data, 1 if header.method == EXACT.number else apart / len(data)


def _zeros_are_apart(raster: Raster) -> bool:
    reference = reference_of(raster, Options())[1]
    sums, counts = np.zeros(2), np.zeros(2)
    for block in partition(reference.samples.shape):
        values = reference.samples[block].astype(np.float64)
        zero = values == 0
        if reference.masked is not None:
            values[reference.masked[block] & ~zero] = np.nan
        for axis in range(values.ndim):
            with np.errstate(over="ignore"):
                steps = np.abs(np.diff(values, axis=axis))
                # Steps of 0 are left out, or any flat area would make the rest look steep.
                border = np.diff(zero, axis=axis)
                for kind, chosen in enumerate((~border & (steps > 0), border & (steps > 0))):
                    sums[kind] += steps.sum(where=chosen)
                    counts[kind] += np.count_nonzero(chosen)
    among, across = sums / np.maximum(counts, 1)
    return bool(across / CLIFF > among)


def _rounded(new: Array, kept: Array, background: Array, options: Options) -> Array:
    """The new samples on a lattice that earlier writes share, so that the patch holds few values.

    Each is within the PSNR's error by itself. That leaves some 5 dB for a box that they hide the best part of.
    """
    if _is_lossless(new, options):
        return new
    both = np.concatenate([new, np.unique(kept)])
    values = _nodata_values(both, background, options)
    raster, asked = _raster(new, values), False if options.nodata is False else None
    own, reference = (reference_of(each, Options(nodata=asked))[1] for each in (raster, _raster(both, values)))
    is_float, step = new.dtype.kind == "f", math.inf
    bound = _value(options, "max_error", math.inf)
    if bound < math.inf:
        step = 2 * LATTICE_SHARE * bound if is_float else 2.0 * math.floor(bound) + 1
    if psnr := _value(options, "psnr", 0) or (
        options.max_error is None and targets.default_psnr(raster, own.high - own.low)
    ):
        # By the new samples' range alone, since later writes may replace all the others.
        allowed = quality.allowed_error(own.peak, psnr)
        # A power of two, which writes of about the same range share.
        bound, step = min(bound, allowed), min(step, math.ldexp(1, math.frexp(allowed)[1]))
    with np.errstate(all="ignore"):
        levels = new.astype(np.float64) / step
        # Floats keep off 0, which may be the fill value.
        lattice = (np.floor(levels) + 0.5 if is_float else np.rint(levels)) * step
        rounded = cast(lattice.clip(reference.low, reference.high), new.dtype)
        usable = np.abs(np.subtract(rounded, new, dtype=np.float64)) <= bound
        for value in values:
            usable &= ~nodata.mistaken(rounded, (value,))
    if reference.masked is not None:
        usable &= ~reference.masked[0, : len(new)]
    return np.where(usable, rounded, new)
