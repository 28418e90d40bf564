"""The ways to store an image's colour samples: a lossy method, a residual over it or alone, or exact storage."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from xcodec.coding import axes, exact_search
from xcodec.container import Section
from xcodec.container.header import Header
from xcodec.errors import OptionError
from xcodec.layers import alpha, bound, masked, quantising, valid_range
from xcodec.layers.chunk import CodedChunk
from xcodec.layers.quantising import ResidualPlan
from xcodec.methods.coder import coder_for
from xcodec.methods.table import BY_NAME, EXACT, RESIDUAL, Method
from xcodec.model import quality
from xcodec.model.arrays import Mask
from xcodec.model.options import Options
from xcodec.model.quality import Reference
from xcodec.model.raster import Colour, Raster, image_shape
from xcodec.runtime import Runtime

# A residual alone is coded for real if its estimated size is under this multiple of the best size so far. The second
# multiple applies under an error bound.
ALONE_DOUBT, BOUNDED_DOUBT = 1.02, 1.15
# Exact storage is considered if that estimate is under this multiple.
EXACT_DOUBT = 2
# For samples of over 8 bits, the step must also be at most FINE_STEP times their own spacing, or the file must take
# under FEW_BITS a sample.
FINE_STEP, FEW_BITS = 4, 0.5
# Smaller strips take no time by either method.
STRIP_SAMPLES = 1 << 13


class Candidates:
    """Picks the method, and makes the smallest chunk that should reach the PSNR `target` within `max_error`."""

    def __init__(
        self,
        reference: Reference,
        header: Header,
        target: float | None,
        max_error: float | None,
        options: Options,
        runtime: Runtime,
    ) -> None:
        self.reference, self.samples, self.header = reference, reference.samples, header
        self.target, self.bound, self.options, self.runtime = target, max_error, options, runtime
        self.is_image = image_shape(self.samples.shape, self.samples.dtype, header.colour) is not None
        has_channels = self.is_image and self.samples.ndim == 3
        self.layout = axes.choose(self.samples, Colour.RGB if has_channels else header.colour)
        self.effort = exact_search.effort_for(self.samples, options.best)
        self.method = self._method()
        self.coder = coder_for(self.method, options, self.layout, runtime)
        if options.rank and options.rank > (most := self.coder.most_rank(self.reference)):
            raise OptionError(
                f"rank {options.rank} is impossible: the method {self.method.name} allows at most {most} "
                f"for {self._kind}"
            )
        self._only_exact = header.exact or self.samples.dtype.name in ("bool", "float16", "uint64", "int64")
        self._shared = {} if self._only_exact else self._sections_for_any_method()

    def __iter__(self) -> Iterator[CodedChunk]:
        """Ways to keep the promises, each surer than the one before. Each is made only when it is asked for."""
        if not self._only_exact:
            attempts = [self._lossy, self._beyond_lossy] if self.bound is None else [self._bounded]
            yield from filter(None, (attempt() for attempt in attempts))
        yield self._exact()

    def apart(self, mask: Mask) -> bytes:
        """A section that stores these samples exactly."""
        return masked.encode(self.samples, mask, partial(exact_search.encode_block, effort=self.effort))

    def alpha(self, raster: Raster) -> dict[Section, bytes]:
        store = partial(exact_search.encode, effort=self.effort, runtime=self.runtime)
        return {Section.ALPHA: alpha.encode(raster.array, raster.alpha, store)} if raster.alpha else {}

    @property
    def _kind(self) -> str:
        return f"{self.samples.dtype} of shape {self.header.shape}"

    def _method(self) -> Method:
        if self.samples.dtype == bool and not self.options.free:
            raise OptionError("1-bit data is always stored exactly, so it takes neither a method nor a rank")
        # A long strip of under one DCT block's width would be mostly padding in a mosaic.
        strip = self.samples.size > STRIP_SAMPLES and min(self.samples.shape[:2]) < 8 and not self.options.rank
        automatic = "mosaic" if self.is_image and len(self.header.shape) > 1 and not strip else "bands"
        method = BY_NAME[automatic if self.options.method == "auto" else self.options.method]
        if method.images and not self.is_image:
            raise OptionError(
                f"the method {method.name} takes one 8-bit image of up to four channels, not {self._kind}; use auto"
            )
        return method

    def _exact(self) -> CodedChunk:
        payload = exact_search.encode(self.samples, self.layout, self.effort, self.runtime)
        return CodedChunk(self.header, EXACT, {Section.PAYLOAD: payload})

    def _lossy(self) -> CodedChunk | None:
        payload = self.coder.to_target(self.reference, self.target)
        if payload is None:
            return None
        chunk = self._chunk(self.method, {Section.PAYLOAD: payload})
        # Plain quantisation suits data with steps and spikes, but pictures have exact storage for that.
        plan = None if self.method.images else self._plan(self.reference.peak)
        return self._or_simpler(chunk, plan)

    def _bounded(self) -> CodedChunk | None:
        plan = self._plan(self.bound or 0)
        lossless = plan and plan.widest == 1 and self.samples.dtype.kind != "f"
        # Without loss, a lossy layer pays only by predicting one band of a stack from the others.
        if plan is None or (lossless and self.options.free and (self.is_image or self.samples.ndim == 2)):
            return None
        if not self.method.images:
            noise = bound.FIRST_NOISE * plan.widest
            payload = self.coder.to_target(self.reference, self.target) if self._allowed_error() < noise else None
            if payload := payload or self.coder.under_residual(self.reference, min(noise, self._allowed_error())):
                return self._or_simpler(self._over(self._as_layer(self.reference, payload), plan), plan)
            return self._or_exact(self._alone(plan))
        layer = bound.search(self.reference, plan, self._layer, self.runtime, must=not self.options.free)
        return self._or_exact(self._alone(plan) if layer is None else self._over(layer, plan))

    def _beyond_lossy(self) -> CodedChunk | None:
        """For targets past the reach of the lossy methods."""
        if (plan := self._plan(self.reference.peak)) is None:
            return None
        if self.method.images or not (layer := self._layer(self.reference, self._allowed_error())):
            return self._or_exact(self._alone(plan))
        return self._or_simpler(self._over(layer, plan), plan)

    def _allowed_error(self) -> float:
        return (quality.allowed_error(self.reference.peak, self.target) if self.target else 0) or math.inf

    def _plan(self, most_error: float) -> ResidualPlan | None:
        widest = quantising.widest_step(self.reference, most_error)
        return (
            None
            if widest is None
            else ResidualPlan(widest, self.target, self.layout, self.effort if self.is_image else None)
        )

    def _layer(self, reference: Reference, noise: float) -> bound.Layer | None:
        payload = self.coder.under_residual(reference, noise)
        return None if payload is None else self._as_layer(reference, payload)

    def _as_layer(self, reference: Reference, payload: bytes) -> bound.Layer:
        header = replace(self.header, shape=reference.samples.shape, colour=Colour.NONE, alpha_bands=None)
        chunk = CodedChunk(header, self.method, self._shared | {Section.PAYLOAD: payload})
        prediction = chunk.predict(self.runtime, for_residual=True)
        assert prediction is not None
        return bound.Layer(payload, prediction)

    def _over(self, layer: bound.Layer, plan: ResidualPlan) -> CodedChunk:
        residual = bound.residual_over(layer, self.reference, plan, self.runtime)
        return self._chunk(self.method, {Section.PAYLOAD: layer.payload, Section.RESIDUAL: residual})

    def _alone(self, plan: ResidualPlan) -> CodedChunk:
        return self._chunk(RESIDUAL, {Section.RESIDUAL: bound.residual_over(None, self.reference, plan, self.runtime)})

    def _chunk(self, method: Method, sections: dict[Section, bytes]) -> CodedChunk:
        return CodedChunk(self.header, method, sections | self._shared)

    def _sections_for_any_method(self) -> dict[Section, bytes]:
        sections, reference = {}, self.reference
        if ends := valid_range.encode((reference.low, reference.high), self.samples.dtype):
            sections[Section.RANGE] = ends
        if reference.masked is not None:
            sections[Section.MASKED] = self.apart(reference.masked)
        return sections

    def _or_simpler(self, chunk: CodedChunk, plan: ResidualPlan | None) -> CodedChunk:
        """Gives a lossy chunk up if a residual alone or exact storage is allowed and smaller."""
        if plan is None or not self.options.free:
            return self._or_exact(chunk)
        size = chunk.size - sum(map(len, self._shared.values()))
        ratio = (
            0 if self.samples.size <= exact_search.ALWAYS_TRIED else bound.estimate_alone(self.reference, plan) / size
        )
        if ratio < (ALONE_DOUBT if self.bound is None else BOUNDED_DOUBT):
            chunk = min(chunk, self._alone(plan), key=lambda each: each.size)
        # Exact storage is slow even to estimate. It cannot win where many bits go on a step far above its own.
        fine = quantising.likely_step(self.reference, plan) <= FINE_STEP * quantising.own_step(self.reference)
        hopeful = ratio < EXACT_DOUBT and (fine or 8 * chunk.size < FEW_BITS * self.samples.size)
        return self._or_exact(chunk) if hopeful or not ratio or self.samples.itemsize == 1 else chunk

    def _or_exact(self, chunk: CodedChunk) -> CodedChunk:
        if self.options.free and exact_search.may_beat(self.samples, self.layout, chunk.size):
            return min(self._exact(), chunk, key=lambda each: each.size)
        return chunk
