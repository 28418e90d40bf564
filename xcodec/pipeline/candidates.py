"""Coding one chunk: the choice of its method, and of the smallest candidate that keeps its guarantees."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from xcodec.coding import axes, exact_search
from xcodec.coding.storage import ALWAYS_TRIED, Storage
from xcodec.container import Section
from xcodec.container.header import Header
from xcodec.errors import OptionError
from xcodec.layers import alpha, estimate
from xcodec.measures.quality import Reference
from xcodec.methods.coder import coder_for
from xcodec.methods.table import BANDS, BY_NAME, EXACT, MOSAIC, Method
from xcodec.model.arrays import Mask
from xcodec.model.options import Options
from xcodec.model.raster import AlphaBands, Colour, Raster, image_shape
from xcodec.model.targets import Target
from xcodec.pipeline import goal as goals
from xcodec.pipeline.goal import Demands, Goal
from xcodec.pipeline.guarantees import MaxError
from xcodec.pipeline.lossy import Candidate, Lossy
from xcodec.pipeline.trial import Outcome
from xcodec.runtime import Runtime, serial_blas
from xcodec.runtime.caching import cached_property

# A residual alone is coded for real if its estimated size is under this multiple of the best size so far. The second
# multiple applies under an error bound.
ALONE_DOUBT, BOUNDED_DOUBT = 1.02, 1.15
# With `best`, the learning coder stores it, which can take this many times fewer bytes than that estimate.
BEST_DOUBT = 1.6
# Exact storage is considered if that estimate is under this multiple.
EXACT_DOUBT = 2
# For samples of over 8 bits, the errors must also be at most FINE_ERROR times the samples' own spacing, or the chunk
# must take under FEW_BITS a sample.
FINE_ERROR, FEW_BITS = 1.2, 0.5
# Integers whose root-mean-square error is below this may be no smaller than without loss.
NEARLY_LOSSLESS = 0.5
# Smaller strips take no time by either method.
STRIP_SAMPLES = 1 << 13
# The bands' scales are fitted again at most this often, and only while that saves this share of the bytes.
MOST_REFITS, REFIT_GAIN = 3, 0.01


class ChunkEncoder:
    """For the colour samples of `chunk`. `whole_size` counts those of the whole image, and sets the effort."""

    def __init__(
        self, chunk: Raster, reference: Reference, whole_size: int, options: Options, runtime: Runtime
    ) -> None:
        self.chunk, self.reference, self.options, self.runtime = chunk, reference, options, runtime
        samples = reference.samples
        self.is_image = image_shape(samples.shape, samples.dtype, chunk.colour) is not None
        self.layout = axes.choose(samples, Colour.RGB if self.is_image and samples.ndim == 3 else chunk.colour)
        effort = exact_search.effort_for(whole_size, options.best) if chunk.is_for_viewing else None
        self.storage = Storage(effort, options.best)
        self.method = self._method()
        self._store = partial(self.storage.encode, runtime=runtime)

    def check_rank(self) -> None:
        if (rank := self.options.rank) is None:
            return
        if rank > (most := coder_for(self.method, self.options, self.layout, self.runtime).most_rank(self.reference)):
            raise OptionError(
                f"rank {rank} is impossible: the method {self.method.name} allows at most {most} for {self._kind}"
            )

    def encode(self, demands: Demands, exact: Mask) -> Candidate:
        """The bands that are `exact` lose nothing."""
        best = self._lossless(demands) if exact.all() else self._with_loss(demands, exact)
        if not self.chunk.alpha:
            return best
        stored = alpha.encode(self.chunk.array, self.chunk.alpha, self._store)
        return replace(best, sections=best.sections | {Section.ALPHA: stored})

    @property
    def _kind(self) -> str:
        return f"{self.reference.samples.dtype} of shape {self.chunk.samples.shape}"

    def _method(self) -> Method:
        samples, options = self.reference.samples, self.options
        if samples.dtype == bool and not options.free:
            raise OptionError("1-bit data is always stored exactly, so it takes neither a method nor a rank")
        # A long strip of under one DCT block's width would be mostly padding in a mosaic.
        strip = samples.size > STRIP_SAMPLES and min(samples.shape[:2]) < 8 and not options.rank
        automatic = MOSAIC if self.is_image and self.chunk.samples.ndim > 1 and not strip else BANDS
        method = automatic if options.method == "auto" else BY_NAME[options.method]
        if method.images and not self.is_image:
            raise OptionError(
                f"the method {method.name} takes one 8-bit image of up to four channels, not {self._kind}; use auto"
            )
        return method

    def _ways(self, goal: Goal, method: Method) -> Lossy:
        """The method `bands` takes over where a compander is needed."""
        method, layout = BANDS if goal.rounding.compander else method, self.layout
        whole = goal.coded.samples.shape == self.reference.samples.shape
        coder = coder_for(method, self.options, layout if whole else replace(layout, rgb=False), self.runtime)
        # JPEG XL and WebP may store the residual of one picture, but not that of an animation.
        storage = self.storage if self.is_image else replace(self.storage, effort=None)
        return Lossy(goal, method, coder, Header.of(self.chunk), storage)

    @cached_property
    def _exact(self) -> Candidate:
        return Candidate(EXACT, {Section.PAYLOAD: self._store(self.reference.samples, self.layout)}, self._unchanged)

    @property
    def _unchanged(self) -> Outcome:
        return Outcome(self.reference.no_errors())

    def _lossless(self, demands: Demands) -> Candidate:
        samples = self.reference.samples
        # Without loss, a lossy layer pays only by predicting one frame or channel from the others, as JPEG XL cannot.
        layer_pays = not (self.options.free and (self.is_image or samples.ndim == 2 or not self.storage.effort))
        if samples.dtype.kind == "f" or self.chunk.only_exact or self.chunk.exact or not layer_pays:
            return self._exact
        no_error = MaxError(Target("max_error", 0.0), np.zeros(len(demands.bias)))
        goal = Goal.of(self.reference, replace(demands, guarantees=[no_error]), may_compand=False)
        found = self._best(self._ways(goal, self.method))
        return replace(found, outcome=self._unchanged) if found else self._exact

    def _with_loss(self, demands: Demands, exact: Mask) -> Candidate:
        reference, method, sections, lossy = self.reference, self.method, {}, np.arange(len(exact))
        own = demands
        may_compand = self.options.free or not method.images
        if exact.any() and may_compand and not self.options.rank:
            assert reference.band_axis is not None
            bands, lossy = (
                AlphaBands(reference.band_axis, tuple(np.flatnonzero(exact).tolist())),
                np.flatnonzero(~exact),
            )
            stored = alpha.encode(reference.samples, bands, self._store)
            sections[Section.EXACT_BANDS] = alpha.pack_exact_bands(bands.axis, exact, stored)
            reference, method, own = goals.without(reference, exact), BANDS, demands[lossy]
        elif exact.any():
            reference, own = goals.masking(reference, exact), demands.excusing(exact)
        if (best := self._refitted(Goal.of(reference, own, may_compand=may_compand), method, may_compand)) is None:
            return self._exact
        if best.method == EXACT:
            return best
        best = replace(best, sections=best.sections | sections, outcome=self._unchanged.joined(best.outcome, lossy))
        noises = best.outcome.errors.means(2)[lossy]
        if (
            self.options.free
            and reference.samples.dtype.kind != "f"
            and not self.chunk.is_picture
            and (np.median(noises) < NEARLY_LOSSLESS or sections)
        ):
            return self._or_exact(best)
        return best

    def _refitted(self, goal: Goal, method: Method, may_compand: bool) -> Candidate | None:
        best = self._best(self._ways(goal, method))
        for _ in range(MOST_REFITS * may_compand):
            if best is None or best.method == EXACT or (better := goal.refitted(best.outcome.errors)) is None:
                break
            goal, before = better, best
            best = _cheapest(best, self._best(self._ways(goal, method)))
            if best is None or best.cost > (1 - REFIT_GAIN) * before.cost:
                break
        return best

    @serial_blas()  # Loading the method may have loaded another BLAS.
    def _best(self, ways: Lossy) -> Candidate | None:
        bounded, free = bool(ways.goal.demands.bounds), self.options.free
        if not ways.method.images:
            if found := (None if bounded else ways.layer_alone()) or ways.layered():
                return self._or_simpler(found, ways)
        elif bounded:
            found = ways.best_layered(lambda quick: quick.residual_alone() if free else None)
        else:
            found = ways.layer_alone()
        found = (
            found
            if found and not found.biased
            else _cheapest(found, ways.residual_alone() if free or not found else None)
        )
        return found and self._or_exact(found)

    def _or_simpler(self, found: Candidate, ways: Lossy) -> Candidate:
        """Gives a layer up if a residual alone or exact storage is allowed and smaller."""
        goal, samples = ways.goal, self.reference.samples
        if goal.step is None or not self.options.free:
            return self._or_exact(found)
        ratio = 0.0
        if samples.size > ALWAYS_TRIED:
            size = found.cost - sum(map(len, ways.shared.values()))
            ratio = estimate.residual_bytes(goal.coded, goal.likely_step) / size
        doubt = BOUNDED_DOUBT if goal.demands.bounds else ALONE_DOUBT
        if ratio < (BEST_DOUBT if self.options.best else doubt):
            found = _cheapest(found, ways.residual_alone()) or found
        # Exact storage takes time even to estimate. It cannot win where many bits go on a step far above its own.
        spacing = (
            np.finfo(samples.dtype).eps * max(-goal.reference.low, goal.reference.high)
            if samples.dtype.kind == "f"
            else 1
        )
        fine = goal.likely_step * goal.scales.min() / math.sqrt(12) <= FINE_ERROR * float(spacing)
        hopeful = ratio < EXACT_DOUBT and (fine or 8 * found.size < FEW_BITS * samples.size)
        apart = sum(len(found.sections.get(tag, b"")) for tag in (Section.MASKED, Section.OUTLIERS))
        return (
            self._or_exact(found) if hopeful or not ratio or samples.itemsize == 1 or 2 * apart > found.size else found
        )

    def _or_exact(self, found: Candidate) -> Candidate:
        if self.options.free and self.storage.may_beat(self.reference.samples, self.layout, found.cost):
            return _cheapest(self._exact, found) or found
        return found


def _cheapest(*candidates: Candidate | None) -> Candidate | None:
    return min(filter(None, candidates), key=lambda each: each.cost, default=None)
