"""Streaming an image's chunks for all that the encoder must know before it codes any of them."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import field, replace
from typing import TypeVar

import numpy as np

from xcodec.layers import alpha, nodata
from xcodec.measures.quality import Reference, peak_of, range_of
from xcodec.measures.sums import SIZES, BandSums
from xcodec.model import bands
from xcodec.model.arrays import Array, Floats, Integers, Mask
from xcodec.model.chunks import Region
from xcodec.model.options import Options
from xcodec.model.raster import Colour, Named, Nodata, Raster
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable
from xcodec.survey import backgrounds, flags
from xcodec.survey.backgrounds import Evidence
from xcodec.survey.chunked import ChunkedImage
from xcodec.survey.sample import Sample

Result = TypeVar("Result")

# The picks of the sample that every survey takes, and of the one for bands that need a closer look: in all, and at most
# in each band.
SMALL_SAMPLE, LARGE_SAMPLE = (1 << 17, 1 << 13), (1 << 23, 1 << 18)
# A band gets this many picks, however many bands there are.
FEWEST_PICKS = 32
# Each pass after the first is for the samples that are left once flags or a background have been found.
MOST_PASSES = 3


@immutable
class ChunkFacts:
    """`sums` are of the samples less the origin. `visible` is the range and the number of the samples that are seen."""

    sums: BandSums
    ends: tuple[float, float]
    visible: tuple[float, float, int]
    extremes: Array
    evidence: dict[float, Evidence]
    sample: tuple[int, Sample] | None


@immutable
class Survey:
    """All numbers are over the valid samples, and `chunks` has each chunk's sums.

    `nodata` has the values that the caller and the source named, and then `flags` and backgrounds.
    """

    image: ChunkedImage
    nodata: list[Nodata]
    runtime: Runtime
    flags: list[Nodata] = field(default_factory=list)
    chunks: list[BandSums] = field(default_factory=list)
    sums: BandSums = field(default_factory=lambda: BandSums.empty(1))
    low: float = 0
    high: float = 0
    visible_range: float | None = None  # If alpha hides some pixels and not all.
    sample: Sample | None = None
    with_background: "Survey | None" = None  # The survey before a background was found.

    @property
    def origin(self) -> float:
        """The stored number that stands for a physical zero."""
        packing = self.image.raster.packing
        return -packing.offset / packing.scale if packing.offset else 0.0

    @property
    def ranges(self) -> Floats:
        return np.asarray((self.sums.highs - self.sums.lows).clip(0, sys.float_info.max))

    @property
    def sizes(self) -> Floats:
        """Each band's mean size, or less if its sum overflowed."""
        return np.asarray(np.minimum(self.sums.means(SIZES), sys.float_info.max / np.maximum(self.sums.counts, 1)))

    @property
    def empty_reference(self) -> Reference:
        """The whole image's ranges and peaks, with none of its samples."""
        samples, span = np.zeros((0, 0), self.image.raster.samples.dtype), self.high - self.low
        peaks = (
            peak_of(samples.dtype, each) for each in (span, span if self.visible_range is None else self.visible_range)
        )
        return Reference(
            samples, None, None, self.low, self.high, next(peaks), next(peaks), self.image.band_axis, self.ranges
        )

    def reference(self, chunk: Raster, region: Region) -> Reference:
        """For the colour samples of what `image.read` gave. It has at least two axes."""
        samples = np.atleast_2d(chunk.colour_samples)
        masked = nodata.mask_of(chunk, samples, [each.value for each in self.nodata])
        seen = alpha.visible(chunk.array, chunk.alpha) if chunk.alpha and self.visible_range is not None else None
        masked, seen = (None if each is None else np.broadcast_to(each, samples.shape) for each in (masked, seen))
        ranges = self.ranges[self.image.bands_in(region)]
        return replace(self.empty_reference, samples=samples, masked=masked, visible=seen, band_ranges=ranges)

    def each_chunk(self, function: Callable[[Reference, Region], Result]) -> Iterator[Result]:
        def run(region: Region) -> Result:
            return function(self.reference(self.image.read(region), region), region)

        runtime = self.runtime if len(self.image.grid) > 1 else Runtime()
        return runtime.stream("surveying", run, self.image.grid)

    def spreads(self, below: Floats | float = math.inf) -> Floats:
        """At most each band's spread. Those that may be under `below` are exact, or very nearly."""
        assert self.sample is not None
        spreads = self.sample.spreads()
        if not self.sample.complete and len(wanted := np.flatnonzero((spreads < below) & (self.ranges > 0))):
            spreads[wanted] = self._large_sample(wanted).spreads()
        # A reader who takes the background for data should find the promises kept too.
        return np.minimum(spreads, self.with_background.spreads(below)) if self.with_background else spreads

    def labels(self) -> Mask:
        """The bands that hold labels, classes or flags."""
        if self.sample is None:
            return np.zeros(len(self.ranges), bool)
        shaded = self.image.raster.is_picture or self.image.raster.samples.dtype.kind == "f"
        found, unsure = self.sample.labels(may_have_shades=shaded)
        if len(wanted := np.flatnonzero(unsure & (self.ranges > 0))):
            found[wanted] = self._large_sample(wanted).labels(may_have_shades=shaded)[0]
        return found

    def _large_sample(self, wanted: Integers) -> Sample:
        parts = self.each_chunk(lambda reference, region: _sample(self.image, reference, region, wanted, LARGE_SAMPLE))
        return Sample.joined([part for part in parts if part], len(wanted))


def survey(raster: Raster, options: Options, runtime: Runtime, *, lossless: bool = False) -> Survey:
    """For samples that will be `lossless`, only what makes them smaller is sought."""
    if options.nodata is False:
        raster = replace(raster, nodata=None, more_nodata=(), mask=None, valid_range=None)
    named = [] if raster.samples.dtype == bool else nodata.named(raster, options.nodata_values)
    found = Survey(ChunkedImage.of(raster, options), named, runtime)
    # A float cannot name every 64-bit integer.
    has_flags = options.nodata is not False and not raster.is_8_bit_picture and not raster.only_exact
    has_backgrounds = has_flags and not raster.is_picture and not lossless
    sampled = not lossless and (not raster.is_picture or (raster.colour == Colour.GREY and options.free))
    for remaining in reversed(range(MOST_PASSES)):
        seek = has_flags and remaining > 0, has_backgrounds and remaining > 0
        found, new_flags, new_backgrounds = _one_pass(found, *seek, sampled)
        if not (values := [Nodata(value, Named.SAMPLES) for value in new_flags or new_backgrounds]):
            break
        found = replace(found, flags=values) if new_flags else replace(found, with_background=found)
        found = replace(found, nodata=found.nodata + values)
        has_flags, has_backgrounds = False, has_backgrounds and bool(new_flags)
    return found


def reference_of(raster: Raster, options: Options) -> tuple[Survey, Reference]:
    """For all the samples at once. Flags are no-data, and a background is not."""
    found = survey(raster, options, Runtime(), lossless=True)
    region = tuple(slice(0, side) for side in raster.samples.shape)
    return found, found.reference(found.image.read(region), region)


def _one_pass(
    before: Survey, has_flags: bool, has_backgrounds: bool, sampled: bool
) -> tuple[Survey, list[float], list[float]]:
    """The survey with the no-data that is known, and the flags and backgrounds among the other samples."""
    image, dtype = before.image, np.dtype(before.image.raster.samples.dtype.name)
    every = np.arange(len(image.band_numbers))
    # Until the pass is over, alpha is taken to hide some pixels.
    sums, before = BandSums.empty(len(every)), replace(before, sums=BandSums.empty(len(every)), visible_range=0)

    def examine(reference: Reference, region: Region) -> ChunkFacts:
        own, extremes = _sums(reference, before.origin, has_flags)
        ends = (
            range_of(reference.samples, reference.masked)
            if before.origin
            else (float(own.lows.min()), float(own.highs.max()))
        )
        visible = *ends, reference.samples.size
        if reference.visible is not None:
            visible = (
                *range_of(reference.samples, reference.masked, reference.visible),
                int(np.count_nonzero(reference.visible)),
            )
        values = {value for value in (0.0, *map(float, ends)) if ends[0] <= value <= ends[1] and has_backgrounds}
        evidence = {v: backgrounds.evidence(reference.samples, reference.masked, v, image.band_axis) for v in values}
        sample = _sample(image, reference, region, every, SMALL_SAMPLE) if sampled else None
        return ChunkFacts(own, ends, visible, extremes, evidence, sample)

    chunks, extremes, evidence = (
        list(before.each_chunk(examine)),
        np.zeros(0, dtype),
        defaultdict[float, Evidence](Evidence),
    )
    for region, chunk in zip(image.grid, chunks, strict=True):
        sums.add(chunk.sums, image.bands_in(region))
        extremes = flags.with_extremes(extremes, chunk.extremes)
        for value, more in chunk.evidence.items():
            evidence[value] += more
    low, high = min(float(each.ends[0]) for each in chunks), max(float(each.ends[1]) for each in chunks)
    low, high = (low, high) if low <= high else (0, 0)
    darkest, brightest, seen = zip(*(each.visible for each in chunks), strict=True)
    partly = image.raster.alpha and 0 < sum(seen) < math.prod(image.raster.alpha.shape_without(image.grid.shape))
    after = replace(
        before,
        chunks=[each.sums for each in chunks],
        sums=sums,
        low=low,
        high=high,
        visible_range=max(max(brightest) - min(darkest), 0) if partly else None,
        sample=Sample.joined([each.sample for each in chunks if each.sample], len(every)) if sampled else None,
    )
    among_floats = dtype.kind == "f" and low < 0 < high
    filling = [
        dtype.type(value).item()
        for value in sorted({0.0, low, high})
        if evidence[value].is_background(is_zero=value == 0, among_floats=among_floats and value == 0)
    ]
    return after, flags.flags_among(extremes), filling


def _sums(reference: Reference, origin: float, with_extremes: bool) -> tuple[BandSums, Array]:
    axis, extremes = reference.band_axis, np.zeros(0, reference.samples.dtype)
    sums = BandSums.empty(bands.count(reference.samples.shape, axis))
    for block in reference.blocks():
        values = np.subtract(reference.samples[block], origin, dtype=np.float64, order="C")
        own = BandSums.of(values, None if reference.masked is None else reference.masked[block], axis)
        sums.add(own, bands.within(block, axis))
        if with_extremes:
            extremes = flags.with_extremes(extremes, reference.valid(block))
    return sums, extremes


def _sample(
    image: ChunkedImage, reference: Reference, region: Region, wanted: Integers, picks: tuple[int, int]
) -> tuple[int, Sample] | None:
    """One chunk's part of a sample of the bands `wanted`, and the place of its first band among those."""
    own = range(len(image.band_numbers))[image.bands_in(region)]
    first, stop = np.searchsorted(wanted, [own.start, own.stop])
    band_size = math.prod(image.grid.shape) / bands.count(image.grid.shape, image.band_axis)
    share = min(max(picks[0] // len(wanted), FEWEST_PICKS), picks[1]) / band_size
    return (int(first), Sample.of(reference, wanted[first:stop] - own.start, share)) if first < stop else None
