"""Coding one chunk: the choice of its method, and of the smallest candidate that keeps its guarantees."""

from dataclasses import replace
from functools import partial

import numpy as np

from xcodec.coding import axes, exact_search
from xcodec.coding.exact_search import Effort
from xcodec.coding.storage import ALWAYS_TRIED, Storage
from xcodec.container import Section
from xcodec.errors import OptionError
from xcodec.layers import alpha, estimate, quantising
from xcodec.measures.quality import Reference
from xcodec.methods.table import BANDS, BY_NAME, EXACT, MOSAIC, Method
from xcodec.model.arrays import Mask
from xcodec.model.options import Options
from xcodec.model.raster import AlphaBands, Colour, Raster, image_shape
from xcodec.model.targets import Target
from xcodec.pipeline import goal as goals
from xcodec.pipeline.goal import Demands, Goal
from xcodec.pipeline.guarantees import MaxError
from xcodec.pipeline.lossy import Candidate, LossyEncoder, cheapest
from xcodec.pipeline.trial import Outcome
from xcodec.runtime import Runtime, serial_blas

# Exact storage takes time even to estimate. It may win if the errors are at most FINE_ERROR times the spacing of the
# samples' values, or if the chunk takes under FEW_BITS a sample and the share REPEATS of its samples equal the next.
FINE_ERROR, FEW_BITS, REPEATS = 0.6, 0.5, 0.7
# Smaller strips take no time by either method.
STRIP_SAMPLES = 1 << 13


class ChunkEncoder:
    """For the colour samples of `chunk`. `whole_size` counts those of the whole image, and sets the effort."""

    def __init__(
        self, chunk: Raster, reference: Reference, whole_size: int, options: Options, runtime: Runtime
    ) -> None:
        self.chunk, self.reference, self.options, self.runtime = chunk, reference, options, runtime
        samples, self.is_whole = reference.samples, chunk.samples.size == whole_size
        self.is_image = image_shape(samples.shape, samples.dtype, chunk.colour) is not None
        self.layout = axes.choose(samples, Colour.RGB if self.is_image and samples.ndim == 3 else chunk.colour)
        effort = Effort.QUICK if options.fast else exact_search.effort_for(whole_size, options.best)
        self.storage = Storage(effort if chunk.is_for_viewing else None, options.best, options.fast)
        self.method = self._method()
        self._store = partial(self.storage.encode, runtime=runtime)

    def check_rank(self, demands: Demands) -> None:
        if (rank := self.options.rank) is None:
            return
        if rank > (most := self._encoder_for(self._lossless_goal(demands), self.method).most_rank()):
            raise OptionError(
                f"rank {rank} is impossible: the method {self.method.name} allows at most {most} for {self._kind}"
            )

    def encode(self, demands: Demands, exact: Mask) -> Candidate:
        """The bands that are `exact` lose nothing."""
        found = self._without_loss(demands) if exact.all() else self._with_loss(demands, exact)
        if found and self.options.fast and self.options.free and not exact.all() and self._gains_little(found):
            found = cheapest(self._without_loss(demands), found)  # That is what `fast` gives without loss.
        best = cheapest(self._exact(), found) if found is None or self._exact_may_beat(found) else found
        assert best is not None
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

    def _encoder_for(self, goal: Goal, method: Method) -> LossyEncoder:
        """The method `bands` takes over where a compander is needed. A method is loaded only when it is used."""
        whole = goal.coded.samples.shape == self.reference.samples.shape
        # JPEG XL and WebP may store the residual of one picture, but not that of an animation.
        storage = self.storage if self.is_image else replace(self.storage, effort=None)
        rest = (
            self.options,
            self.layout if whole else replace(self.layout, rgb=False),
            storage,
            self.runtime,
            self.is_whole,
        )
        if method.images and not goal.rounding.compander:
            from xcodec.pipeline.pictures import PictureEncoder

            return PictureEncoder(goal, method, *rest)
        from xcodec.pipeline.stacks import StackEncoder

        return StackEncoder(goal, BANDS, *rest)

    def _smallest(self, goal: Goal, method: Method) -> Candidate | None:
        encoder = self._encoder_for(goal, method)
        with serial_blas():  # Loading the method may have loaded another BLAS.
            return encoder.smallest()

    def _exact(self) -> Candidate:
        return Candidate(EXACT, {Section.PAYLOAD: self._store(self.reference.samples, self.layout)}, self._unchanged)

    @property
    def _unchanged(self) -> Outcome:
        return Outcome(self.reference.no_errors())

    def _lossless_goal(self, demands: Demands) -> Goal:
        no_error = MaxError(Target("max_error", 0.0), np.zeros(len(demands.bias)))
        return Goal.of(self.reference, replace(demands, guarantees=[no_error]), may_compand=False)

    def _without_loss(self, demands: Demands) -> Candidate | None:
        """Integers with a residual of step 1, where that may serve better than exact storage."""
        samples, options = self.reference.samples, self.options
        if samples.dtype.kind == "f" or self.chunk.only_exact or self.chunk.exact:
            return None
        # A layer predicts an animation's frames from one another, as JPEG XL cannot. A residual alone is the quickest.
        pays = not (self.is_image or samples.ndim == 2) if self.storage.effort else options.fast
        found = self._smallest(self._lossless_goal(demands), self.method) if pays or not options.free else None
        return found and replace(found, outcome=self._unchanged)

    def _with_loss(self, demands: Demands, exact: Mask) -> Candidate | None:
        reference, method, sections, lossy = self.reference, self.method, {}, np.arange(len(exact))
        may_compand = self.options.free or not method.images
        if exact.any() and may_compand and not self.options.rank:
            assert reference.band_axis is not None
            bands, lossy = (
                AlphaBands(reference.band_axis, tuple(np.flatnonzero(exact).tolist())),
                np.flatnonzero(~exact),
            )
            stored = alpha.encode(reference.samples, bands, self._store)
            sections[Section.EXACT_BANDS] = alpha.pack_exact_bands(bands.axis, exact, stored)
            reference, method, demands = goals.without(reference, exact), BANDS, demands[lossy]
        elif exact.any():
            reference, demands = goals.masking(reference, exact), demands.excusing(exact)
        goal = Goal.of(reference, demands, may_compand=may_compand)
        if self.options.free and not self.options.fast and not self.storage.effort and goal.is_lossless:
            return None
        if (found := self._smallest(goal, method)) is None:
            return None
        return replace(found, sections=found.sections | sections, outcome=self._unchanged.joined(found.outcome, lossy))

    def _exact_may_beat(self, found: Candidate) -> bool:
        samples, is_picture = self.reference.samples, self.storage.effort is not None
        if not self.options.free or (self.options.fast and not found.outcome.errors.largest and not is_picture):
            return False
        hopeful = is_picture or samples.size <= ALWAYS_TRIED or self._gains_little(found)
        return hopeful and self.storage.may_beat(samples, self.layout, found.cost)

    def _gains_little(self, found: Candidate) -> bool:
        """Whether there is a sign that the loss saves few bytes."""
        reference, samples = self.reference, self.reference.samples
        largest = max(-reference.low, reference.high)
        spacing = float(np.finfo(samples.dtype).eps) * largest if samples.dtype.kind == "f" else 1
        typical = float(np.median(found.outcome.errors.means(2)))
        apart = (len(found.sections.get(tag, b"")) for tag in (Section.MASKED, Section.OUTLIERS, Section.EXACT_BANDS))
        return (
            typical <= FINE_ERROR * max(spacing, quantising.table_gap(reference, 0) or 0)
            or 2 * sum(apart) > found.size
            or (8 * found.size < FEW_BITS * samples.size and estimate.repeats(reference) > REPEATS)
        )
