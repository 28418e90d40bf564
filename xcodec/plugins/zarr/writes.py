"""Adding one write to a chunk, so that no sample is ever coded with loss twice."""

from dataclasses import dataclass, replace

import numpy as np

from xcodec.layers import nodata
from xcodec.model import bands
from xcodec.model.arrays import Array, Mask
from xcodec.model.chunks import Region
from xcodec.model.options import Options
from xcodec.model.raster import Raster
from xcodec.pipeline import allocation, notes, targets
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.patchwork import Patchwork, Placed
from xcodec.pipeline.trial import Outcome
from xcodec.plugins import chunk_files
from xcodec.plugins.chunk_files import RUNTIME
from xcodec.plugins.settings import Settings
from xcodec.plugins.zarr import lattice
from xcodec.plugins.zarr.chunks import bounds
from xcodec.survey import backgrounds
from xcodec.survey.chunked import band_axis_of
from xcodec.survey.survey import Survey, reference_of, survey

# A write of fewer samples goes into the patch, where it shares a file and is predicted from its neighbours. Under a
# bound in units, so does a thinner one: a frame takes about a third less there than in a box of its own.
LEAST_BOX, LEAST_SIDE = 4096, 4
# Zarr's default fill value, 0, is often ordinary data. Unless it is a background, it is taken for data if keeping it
# exact makes a box this many times as large.
DEAR_ZEROS = 1.25
# That is not even tried if zeros are less than this share of the samples, and of the bytes.
FEW_ZEROS = 0.05
# A write of fewer samples in each band says too little about the bands' spreads to warn of harm.
LEAST_JUDGED = 256


@dataclass(frozen=True)
class Write:
    """The least box of a chunk that holds the new samples. The rest of it is `unwritten`, and is background."""

    box: Region
    samples: Array
    unwritten: Mask | None
    background: Array
    options: Options

    @classmethod
    def of(cls, samples: Array, written: Mask, background: Array, options: Options) -> "Write":
        """The band axis is the whole chunk's, since the box's shape could suggest another."""
        box, options = bounds(written), replace(options, band_axis=band_axis_of(Raster(samples), options))
        if written[box].all():
            return cls(box, samples[box], None, background, options)
        return cls(box, np.where(written[box], samples[box], background), ~written[box], background, options)

    @property
    def encoder_options(self) -> Options:
        """The raster names the no-data values. With `nodata=False` the encoder would pass over its mask too."""
        unsought = self.options.nodata is False and self.unwritten is None
        return replace(self.options, nodata=False if unsought else None, chunks=self.samples.shape)

    def raster(self, values: list[float]) -> Raster:
        """With samples of those values masked. Those outside the samples' range are left out, to save bytes."""
        low, high = np.fmin.reduce(self.samples, None), np.fmax.reduce(self.samples, None)
        inside = tuple(value for value in values if low <= value <= high)
        first = inside[0] if inside else None
        return Raster(self.samples, nodata=first, more_nodata=inside[1:], mask=self.unwritten, one_of_many=True)

    def survey(self, values: list[float]) -> Survey:
        return survey(self.raster(values), self.encoder_options, RUNTIME)

    def nodata_values(self, samples: Array) -> list[float]:
        """Those that need not be guessed, the surest first."""
        options, dtype = self.options, samples.dtype
        if options.nodata is False or _is_lossless(samples, options):
            return []
        values = [nodata.held(value, dtype) for value in options.nodata_values]
        if np.isfinite(self.background) and (self.background != 0 or options.nodata is None):
            values.append(self.background.item())
        if options.nodata is None and dtype.kind in "iu" and dtype.itemsize > 1:
            # xarray does not tell a codec its _FillValue. That of packed data is most often one of these, and is no
            # outlier if the packing uses the whole type.
            limits = np.iinfo(dtype)
            usual = {limits.max} | ({limits.min, limits.min + 1} if limits.min else set())
            values += [end for end in (samples.min().item(), samples.max().item()) if end in usual]
        return [value for value in values if value is not None]


def write(earlier: Patchwork, samples: Array, written: Mask, settings: Settings) -> Patchwork:
    """The chunk with `samples` where `written`. Both have its shape."""
    if not written.any():
        return earlier
    if _is_lossless(samples, settings.options) and not written.all():
        samples, written = np.where(written, samples, earlier.to_array(RUNTIME)), np.ones_like(written)
    hidden = written | earlier.patched
    boxes = tuple(each for each in earlier.boxes if not hidden[each.box].all())
    rest = replace(earlier, boxes=boxes, patched=earlier.patched & ~written)
    new, blank = Write.of(samples, written, earlier.background, settings.options), _same(samples, earlier.background)
    wanted = rest.is_empty or _suits_a_box(new, written)
    judged = np.count_nonzero(written) >= LEAST_JUDGED * bands.count(new.samples.shape, new.options.band_axis)
    with arithmetic():
        if wanted and (written & ~blank).any() and not rest.boxed()[new.box].any():
            coded = _coded(new)
            settings.tell(coded.harms if judged else [])
            return replace(rest, boxes=(*boxes, Placed(new.box, coded.data)))
        rounded, harms = _rounded(new, rest.patch[rest.patched])
    settings.tell(harms if judged else [])
    patch = rest.patch.copy()
    np.copyto(patch[new.box], rounded, where=written[new.box])
    return replace(rest, patch=patch, patched=hidden & (rest.boxed() | ~_same(patch, earlier.background)))


def rewrite(earlier: Patchwork, samples: Array, settings: Settings) -> Patchwork:
    """For when Zarr has already merged the write into the decoded chunk: what differs is what was written."""
    written = ~_same(samples, earlier.background if earlier.is_empty else earlier.to_array(RUNTIME))
    if written.any():
        # Among new samples, those that equal the background are most likely new too.
        box = bounds(written)
        written[box] |= ~(earlier.boxed() | earlier.patched)[box]
    return write(earlier, samples, written, settings)


def _suits_a_box(new: Write, written: Mask) -> bool:
    thin = any(side < min(LEAST_SIDE, most) for side, most in zip(new.samples.shape, written.shape, strict=True))
    shares_a_lattice = thin and any(each.in_units for each in new.options.targets)
    return int(np.count_nonzero(written)) >= max(LEAST_BOX, new.samples.size // 2) and not shares_a_lattice


def _same(first: Array, second: Array) -> Mask:
    """Bit for bit."""
    bits = f"u{first.itemsize}"
    return np.asarray(first.view(bits) == second.view(bits))


def _is_lossless(samples: Array, options: Options) -> bool:
    return Raster(samples).only_exact or targets.is_lossless(options.targets)


def _coded(new: Write) -> chunk_files.ChunkFile:
    values, options = new.nodata_values(new.samples), new.encoder_options
    coded = chunk_files.encode(raster := new.raster(values), options)
    optional = new.options.nodata is None and raster.nodata == 0
    if not optional or max(coded.nodata_share, np.mean(new.samples == 0)) <= FEW_ZEROS:
        return coded
    if any(each.value == 0 for each in new.survey(values[1:]).nodata):
        return coded
    plain = chunk_files.encode(new.raster(values[1:]), options)
    return plain if DEAR_ZEROS * len(plain.data) < len(coded.data) else coded


def _rounded(new: Write, kept: Array) -> tuple[Array, list[str]]:
    """The box for the patch, which also holds the values `kept`, and the harm done.

    The guarantees are those of the new samples alone, since later writes may replace all the others.
    """
    if _is_lossless(new.samples, new.options):
        return new.samples, []
    both = np.concatenate(
        [new.samples.ravel() if new.unwritten is None else new.samples[~new.unwritten], np.unique(kept)]
    )
    values = new.nodata_values(both)
    together = Write((), both, None, new.background, replace(new.options, band_axis=None))
    whole, _ = reference_of(together.raster(values), together.encoder_options)
    values += [each.value for each in whole.flags]
    found = new.survey(values)
    assignment = targets.assign(found, new.options.targets, new.options)
    (region,), (demands,) = found.image.grid, allocation.chunk_demands(found, assignment)
    # Samples are clipped to the range of the whole patch. Each write's own would add two values to it.
    reference = replace(found.reference(found.image.read(region), region), low=whole.low, high=whole.high)
    # A band that is constant in this write is exact, unless it has too few samples here to be part of a background.
    exact = assignment.exact & (found.sums.counts >= backgrounds.FEWEST)
    samples = lattice.rounded(reference, demands, exact, [*values, *demands.nodata])
    outcome = Outcome(reference.errors(samples), changed_zeros=int(np.count_nonzero(samples[reference.samples == 0])))
    return samples.reshape(new.samples.shape), notes.harms(found, assignment, outcome)
