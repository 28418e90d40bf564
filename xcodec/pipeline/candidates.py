"""The ways to store an image's colour samples: a lossy method, a residual over it or alone, or exact storage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from xcodec.coding import axes, exact_search
from xcodec.container import Header, Section
from xcodec.container.fields import varint
from xcodec.errors import OptionError
from xcodec.layers import bound, masked, quantising, valid_range
from xcodec.layers.quantising import Goal
from xcodec.methods.table import BY_NAME, EXACT, RESIDUAL, Method
from xcodec.model import quality
from xcodec.model.chunks import ChunkGrid
from xcodec.model.options import Options
from xcodec.model.quality import Reference
from xcodec.model.raster import Colour
from xcodec.pipeline import decoder
from xcodec.runtime import Runtime

# A residual alone is tried if its estimate is under the first multiple of the best size, or under a bound the second.
# Exact storage is considered under the third.
ALONE_DOUBT, BOUNDED_DOUBT, EXACT_DOUBT = 1.02, 1.15, 2
# For deep samples it also takes a step of at most so many of their own, or under so many bits a sample.
FINE_STEP, FEW_BITS = 4, 0.5
# Smaller strips take no time by either method.
STRIP_SAMPLES = 1 << 13


@dataclass(frozen=True)
class Candidate:
    """One way to store the colour samples."""

    method: Method
    sections: dict[Section, bytes]

    @property
    def size(self) -> int:
        """With the sections' tags and lengths, which decide between tiny files."""
        return sum(len(varint(tag, len(data))) + len(data) for tag, data in self.sections.items())


class Candidates:
    """Picks the method, and makes the smallest body that should reach the PSNR `target` within `max_error`."""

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
        self.is_image = decoder.image_shape(self.samples.shape, self.samples.dtype, header.colour) is not None
        has_channels = self.is_image and self.samples.ndim == 3
        self.layout = axes.choose(self.samples, Colour.RGB if has_channels else header.colour)
        self.effort = exact_search.effort_for(self.samples, options.best)
        self.method = self._method()
        self.coder = self.method.search()(options, self.layout, runtime)
        if options.rank and options.rank > (most := self.coder.most_rank(self.reference)):
            raise OptionError(
                f"rank {options.rank} is impossible: the method {self.method.name} allows at most {most} "
                f"for {self._kind}"
            )

    def attempts(self) -> list[Callable[[], Candidate | None]]:
        """Ways to keep the promises, each surer than the one before."""
        if self.samples.dtype == bool or self.header.exact:
            return [self._exact]
        if self.bound is not None:
            return [self._bounded, self._exact]
        return [self._lossy, self._beyond_lossy, self._exact]

    @property
    def _kind(self) -> str:
        return f"{self.samples.dtype} of shape {self.header.shape}"

    def _method(self) -> Method:
        if self.samples.dtype == bool and not self.options.free:
            raise OptionError("1-bit data is always stored exactly, so it takes neither a method nor a rank")
        # A long strip of under one square's width would be mostly padding in a mosaic.
        strip = self.samples.size > STRIP_SAMPLES and min(self.samples.shape[:2]) < 8 and not self.options.rank
        automatic = "mosaic" if self.is_image and len(self.header.shape) > 1 and not strip else "bands"
        method = BY_NAME[automatic if self.options.method == "auto" else self.options.method]
        if method.images and not self.is_image:
            raise OptionError(
                f"the method {method.name} takes one 8-bit image of up to four channels, not {self._kind}; use auto"
            )
        return method

    def _exact(self) -> Candidate:
        return Candidate(
            EXACT, {Section.PAYLOAD: exact_search.encode(self.samples, self.layout, self.effort, self.runtime)}
        )

    def _lossy(self) -> Candidate | None:
        payload = self.coder.to_target(self.reference, self.target)
        if payload is None:
            return None
        body = self._body(self.method, {Section.PAYLOAD: payload})
        # Plain quantisation suits data with steps and spikes, but pictures have exact storage for that.
        goal = None if self.method.images else self._goal(self.reference.peak)
        return self._or_plainer(body, goal)

    def _bounded(self) -> Candidate | None:
        goal = self._goal(self.bound or 0)
        lossless = goal and goal.widest == 1 and self.samples.dtype.kind != "f"
        # Without loss, a lossy layer pays only by predicting one band of a stack from the others.
        if goal is None or (lossless and self.options.free and (self.is_image or self.samples.ndim == 2)):
            return None
        if not self.method.images:
            noise = bound.FIRST_NOISE * goal.widest
            payload = self.coder.to_target(self.reference, self.target) if self._allowed_error() < noise else None
            if payload := payload or self.coder.under_residual(self.reference, min(noise, self._allowed_error())):
                return self._or_plainer(self._over(self._as_layer(self.reference, payload), goal), goal)
            return self._or_exact(self._alone(goal))
        layer = bound.search(self.reference, goal, self._layer, self.runtime, must=not self.options.free)
        return self._or_exact(self._alone(goal) if layer is None else self._over(layer, goal))

    def _beyond_lossy(self) -> Candidate | None:
        """For targets past the reach of the lossy methods."""
        if (goal := self._goal(self.reference.peak)) is None:
            return None
        if self.method.images or not (layer := self._layer(self.reference, self._allowed_error())):
            return self._or_exact(self._alone(goal))
        return self._or_plainer(self._over(layer, goal), goal)

    def _allowed_error(self) -> float:
        return (quality.allowed_error(self.reference.peak, self.target) if self.target else 0) or math.inf

    def _goal(self, most_error: float) -> Goal | None:
        widest = quantising.widest_step(self.reference, most_error)
        return (
            None if widest is None else Goal(widest, self.target, self.layout, self.effort if self.is_image else None)
        )

    def _layer(self, reference: Reference, noise: float) -> bound.Layer | None:
        payload = self.coder.under_residual(reference, noise)
        return None if payload is None else self._as_layer(reference, payload)

    def _as_layer(self, reference: Reference, payload: bytes) -> bound.Layer:
        shape, dtype, ends = reference.samples.shape, reference.samples.dtype, valid_range.encode(reference)
        header = replace(self.header, method=self.method.number, shape=shape, colour=Colour.NONE, alpha_bands=None)
        tiling, predict = decoder.prediction(header, payload, self.runtime)
        return bound.Layer(
            payload, tiling or ChunkGrid.of(shape), lambda *at: decoder.clipped(predict(*at), ends, dtype)
        )

    def _over(self, layer: bound.Layer, goal: Goal) -> Candidate:
        residual = bound.residual_over(layer, self.reference, goal, self.runtime)
        return self._body(self.method, {Section.PAYLOAD: layer.payload, Section.RESIDUAL: residual})

    def _alone(self, goal: Goal) -> Candidate:
        return self._body(RESIDUAL, {Section.RESIDUAL: bound.residual_alone(self.reference, goal, self.runtime)})

    def _body(self, method: Method, sections: dict[Section, bytes]) -> Candidate:
        return Candidate(method, sections | self._round_any_method)

    @cached_property
    def _round_any_method(self) -> dict[Section, bytes]:
        sections = {}
        if ends := valid_range.encode(self.reference):
            sections[Section.RANGE] = ends
        if self.reference.masked is not None:
            sections[Section.MASKED] = masked.encode(self.samples, self.reference.masked, self.effort)
        return sections

    def _or_plainer(self, body: Candidate, goal: Goal | None) -> Candidate:
        """Gives a lossy body up if a residual alone or exact storage is allowed and smaller."""
        if goal is None or not self.options.free:
            return self._or_exact(body)
        size = body.size - sum(map(len, self._round_any_method.values()))
        ratio = (
            0 if self.samples.size <= exact_search.ALWAYS_TRIED else bound.estimate_alone(self.reference, goal) / size
        )
        if ratio < (ALONE_DOUBT if self.bound is None else BOUNDED_DOUBT):
            body = min(body, self._alone(goal), key=lambda each: each.size)
        # Exact storage is slow even to estimate. It cannot win where many bits go on a step far above its own.
        fine = quantising.likely_step(self.reference, goal) <= FINE_STEP * quantising.own_step(self.reference)
        hopeful = ratio < EXACT_DOUBT and (fine or 8 * body.size < FEW_BITS * self.samples.size)
        return self._or_exact(body) if hopeful or not ratio or self.samples.itemsize == 1 else body

    def _or_exact(self, body: Candidate) -> Candidate:
        if self.options.free and exact_search.may_beat(self.samples, self.layout, body.size):
            return min(self._exact(), body, key=lambda each: each.size)
        return body
