"""From a picture to an `.xca` file: picks the method, and checks the promises on the decoded result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from xcodec import container, decoder, quality
from xcodec.arrays import Array
from xcodec.container import Header, Section
from xcodec.decoder import Method
from xcodec.errors import OptionError, TargetError
from xcodec.methods import bounded, exact, nonfinite, residual
from xcodec.methods.bands import axes, subspace
from xcodec.methods.bands import search as bands
from xcodec.methods.layout import Layout
from xcodec.methods.mosaic import search as mosaic
from xcodec.methods.mosaic.tiles import TILE
from xcodec.methods.paper import search as paper
from xcodec.options import Options, check_size
from xcodec.picture import Colour, Picture, check_samples
from xcodec.quality import Quality
from xcodec.runtime import Runtime

DEFAULT_PSNR_8_BIT, DEFAULT_PSNR_DEEP = 32, 50
# With a rank and no target, blocks are stored finely enough for the rank to set the quality.
RANK_ONLY_STEP, RANK_ONLY_PSNR = 6, 70
# The mosaic's step over the root-mean-square error that it leaves, on photographs.
STEP_OVER_NOISE = 4


@dataclass(frozen=True)
class Encoded:
    """A file, and the quality measured on its decoded colour samples."""

    data: bytes
    quality: Quality


@dataclass(frozen=True)
class Body:
    """One way to store the colour samples."""

    method: Method
    sections: dict[Section, bytes]

    def __len__(self) -> int:
        return sum(map(len, self.sections.values()))


def encode(picture: Picture, options: Options, runtime: Runtime) -> Encoded:
    check_samples(picture.samples)
    check_size(picture.samples.shape, options.max_samples)
    with decoder.arithmetic():
        return Job(picture, options, runtime).run()


class Job:
    def __init__(self, picture: Picture, options: Options, runtime: Runtime) -> None:
        self.options, self.runtime = options, runtime
        shape, dtype = picture.samples.shape, picture.samples.dtype
        self.header = Header(Method.EXACT, shape, dtype, picture.colour, picture.source, picture.metadata)
        self.picture = replace(picture, samples=picture.samples.astype(dtype.name, copy=False))
        self.samples = self.picture.colour_samples
        self.image = decoder.image_shape(shape, dtype, picture.colour)
        self.effort = exact.effort_for(self.samples, options.best)
        self.method = self._method()
        self.bound = None if options.max_error is None else float(options.max_error)
        self.target = None if options.psnr is None else float(options.psnr)
        if self.target is None and self.bound is None and options.rank is None:
            self.target = DEFAULT_PSNR_8_BIT if dtype.itemsize == 1 else DEFAULT_PSNR_DEEP

    def run(self) -> Encoded:
        for attempt in self._attempts():
            data = self._file(attempt())
            if data is None:
                continue
            decoded = decoder.decode(data, self.options.max_samples, self.runtime)
            reached = quality.measure(self.samples, decoded.colour_samples)
            if reached.psnr >= (self.target or -math.inf) and (self.bound is None or reached.max_error <= self.bound):
                return Encoded(data, reached)
            if self.options.constrained and self.bound is None:
                raise TargetError(
                    f"the options given reach only {reached.psnr:.2f} dB, short of the target of {self.target:g} dB; "
                    "raise the rank or the JPEG quality, or leave them open"
                )
            del data, decoded
        raise AssertionError("exact storage did not return the samples")

    def _attempts(self) -> list[Callable[[], Body | None]]:
        """Ways to keep the promises, each surer than the one before."""
        if self.method == Method.EXACT:
            return [self._exact]
        if self.bound is not None:
            return [lambda: self._or_exact(self._bounded()), self._exact]
        return [lambda: self._or_exact(self._lossy()), lambda: self._or_exact(self._residual_alone()), self._exact]

    def _method(self) -> Method:
        options, samples = self.options, self.samples
        if samples.dtype.kind == "b":
            if not options.free:
                raise OptionError("1-bit data is always stored exactly, so it takes neither a method nor a rank")
            return Method.EXACT
        method = (
            Method[options.method.upper()]
            if options.method != "auto"
            else Method.MOSAIC
            if self.image
            else Method.BANDS
        )
        if method == Method.BANDS:
            most = min(
                samples.size // (samples.shape[self.layout.down] * samples.shape[self.layout.across]), bands.MOST_RANK
            )
            holder = "the bands of this data allow"
        elif self.image:
            most = min(*self.image[:2], TILE if method == Method.MOSAIC else math.inf)
            holder = (
                f"a {self.image[1]}×{self.image[0]} image allows"
                if most < TILE or method == Method.PAPER
                else "the mosaic's tiles allow"
            )
        else:
            raise OptionError(
                f"the method {options.method} takes one 8-bit image of up to four channels, "
                f"not {samples.dtype} of shape {self.header.shape}; use auto or bands"
            )
        if options.rank and options.rank > most:
            raise OptionError(f"rank {options.rank} is impossible: {holder} at most {most}")
        return method

    @cached_property
    def layout(self) -> Layout:
        return axes.choose(self.samples, Colour.RGB if self.image and self.samples.ndim == 3 else self.header.colour)

    def _file(self, body: Body | None) -> bytes | None:
        if body is None:
            return None
        sections = dict(body.sections)
        if self.header.colour.alpha:
            alpha = self.picture.samples[..., -1]
            sections[Section.ALPHA] = exact.encode(
                alpha, Layout(alpha.ndim - 2, alpha.ndim - 1), self.effort, self.runtime
            )
        return container.pack(replace(self.header, method=body.method), sections)

    def _exact(self) -> Body:
        return Body(Method.EXACT, {Section.PAYLOAD: exact.encode(self.samples, self.layout, self.effort, self.runtime)})

    def _or_exact(self, body: Body | None) -> Body | None:
        """Completes a lossy body, and gives it up if exact storage is allowed and smaller."""
        if body is None:
            return None
        if nonfinite.present(self.samples):
            body.sections[Section.NONFINITE] = nonfinite.encode(self.samples, self.layout)
        if self.options.free and exact.may_beat(self.samples, self.layout, len(body)):
            return min(self._exact(), body, key=len)
        return body

    def _lossy(self) -> Body | None:
        if self.method == Method.BANDS:
            peak = quality.peak(self.samples)
            noise = quality.allowed_error(peak, (self.target or RANK_ONLY_PSNR) + quality.MARGIN) if peak else 1
            payload = self._bands(self.samples, noise, reversible=False)
        elif self.method == Method.PAPER:
            payload = self._paper(self.samples, self.target)
        else:
            # The wider sweep nearly always wins. Running both is what makes it never larger.
            lists = self._families()
            encoders = (mosaic.Encoder(np.atleast_3d(self.samples), families, self.runtime) for families in lists)
            payload = min(
                (each.to_target(self.target) if self.target else each.at_step(RANK_ONLY_STEP) for each in encoders),
                key=len,
            )
        return None if payload is None else Body(self.method, {Section.PAYLOAD: payload})

    def _bounded(self) -> Body | None:
        widest = residual.widest_step(self.samples, self.bound or 0)
        # Without loss, a lossy layer pays only by predicting one band from the others.
        if widest is None or (
            widest == 1
            and self.options.free
            and (self.image or self.samples.ndim == 2)
            and self.samples.dtype.kind != "f"
        ):
            return None
        return self._with_residual(widest, self._layer)

    def _residual_alone(self) -> Body | None:
        """For targets past the reach of the lossy methods."""
        widest = residual.widest_step(self.samples, quality.peak(self.samples))
        return None if widest is None else self._with_residual(widest, None)

    def _with_residual(self, widest: float, make_layer: bounded.LayerMaker | None) -> Body:
        goal = bounded.Goal(widest, self.target, self.layout, self.effort)
        found = bounded.encode(self.samples, goal, make_layer, self.runtime, must_layer=not self.options.free)
        sections = {Section.RESIDUAL: found.residual, Section.SAMPLE_CRC: found.sample_crc}
        if found.payload is None:
            return Body(Method.RESIDUAL, sections)
        return Body(self.method, {Section.PAYLOAD: found.payload, **sections})

    def _layer(self, samples: Array, noise: float) -> bounded.Layer | None:
        if self.method == Method.BANDS:
            payload = self._bands(samples, noise, reversible=True)
        elif self.method == Method.PAPER:
            payload = self._paper(samples, quality.decibels(255, noise**2))
        else:
            payload = mosaic.Encoder(np.atleast_3d(samples), self._families()[0], self.runtime).at_step(
                STEP_OVER_NOISE * noise
            )
        if payload is None:
            return None
        header = replace(self.header, method=self.method, shape=samples.shape, colour=Colour.NONE)
        return bounded.Layer(noise, payload, decoder.lossy_layer(header, payload, self.runtime, rounded=False))

    def _families(self) -> list[mosaic.Families]:
        h, rank = self.options.greedy, self.options.rank
        if rank:
            return [mosaic.fixed_rank_families(rank, h)]
        return [mosaic.best_families(h)] * self.options.best + [mosaic.default_families(h)]

    def _paper(self, samples: Array, target: float | None) -> bytes:
        options = self.options
        forms = paper.forms(samples.shape, options.blocks, options.jpeg_quality)
        return paper.encode(np.atleast_3d(samples), target, options.rank, options.greedy, forms, self.runtime)

    def _bands(self, samples: Array, noise: float, *, reversible: bool) -> bytes | None:
        if not 1e-300 < noise < math.inf:
            return None
        aim = bands.Aim(noise, reversible, self.options.rank, partial(subspace.by_cross, h=self.options.greedy))
        return bands.encode(samples, self.layout, aim, self.runtime)
