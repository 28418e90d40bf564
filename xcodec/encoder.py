"""From a picture to an `.xca` file: picks the method, and checks the promises on the decoded result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from xcodec import container, decoder, quality
from xcodec.arrays import Array
from xcodec.coders import CODERS, Coder
from xcodec.container import Header, Section
from xcodec.decoder import Method
from xcodec.errors import OptionError, TargetError
from xcodec.methods import bounded, exact, nonfinite, residual
from xcodec.methods.bands import axes
from xcodec.methods.layout import Layout
from xcodec.options import Options, check_size
from xcodec.picture import Colour, Picture, check_samples
from xcodec.quality import Quality
from xcodec.runtime import Runtime
from xcodec.wire import varint

DEFAULT_PSNR_8_BIT, DEFAULT_PSNR_DEEP = 32, 50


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

    @property
    def size(self) -> int:
        """With the sections' tags and lengths, which decide between tiny files."""
        return sum(len(varint(tag, len(data))) + len(data) for tag, data in self.sections.items())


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
        self.is_image = decoder.image_shape(shape, dtype, picture.colour) is not None
        has_channels = self.is_image and self.samples.ndim == 3
        self.layout = axes.choose(self.samples, Colour.RGB if has_channels else picture.colour)
        self.effort = exact.effort_for(self.samples, options.best)
        self.coder = self._coder()
        self.bound = None if options.max_error is None else float(options.max_error)
        self.target = None if options.psnr is None else float(options.psnr)
        if self.target is None and self.bound is None and options.rank is None:
            self.target = DEFAULT_PSNR_8_BIT if dtype.itemsize == 1 else DEFAULT_PSNR_DEEP

    def run(self) -> Encoded:
        for attempt in self._attempts():
            if data := self._file(attempt()):
                decoded = decoder.decode(data, self.options.max_samples, self.runtime)
                reached = quality.measure(self.samples, decoded.colour_samples)
                if self._keeps_promises(reached):
                    return Encoded(data, reached)
                del data, decoded
        raise AssertionError("exact storage did not return the samples")

    def _coder(self) -> Coder:
        options, samples = self.options, self.samples
        if samples.dtype == bool and not options.free:
            raise OptionError("1-bit data is always stored exactly, so it takes neither a method nor a rank")
        automatic = "mosaic" if self.is_image else "bands"
        name = automatic if options.method == "auto" else options.method
        data = f"{samples.dtype} of shape {self.header.shape}"
        if name != "bands" and not self.is_image:
            raise OptionError(f"the method {name} takes one 8-bit image of up to four channels, not {data}; use auto")
        coder = CODERS[name](options, self.layout, self.runtime)
        if options.rank and options.rank > (most := coder.most_rank(samples)):
            raise OptionError(f"rank {options.rank} is impossible: the method {name} allows at most {most} for {data}")
        return coder

    def _attempts(self) -> list[Callable[[], Body | None]]:
        """Ways to keep the promises, each surer than the one before."""
        if self.samples.dtype == bool:
            return [self._exact]
        if self.bound is not None:
            return [self._bounded, self._exact]
        return [self._lossy, self._residual_alone, self._exact]

    def _keeps_promises(self, reached: Quality) -> bool:
        on_target = reached.psnr >= (self.target or -math.inf)
        if self.bound is not None:
            return on_target and reached.max_error <= self.bound
        if not on_target and self.options.constrained:
            raise TargetError(
                f"the options given reach only {reached.psnr:.2f} dB, short of the target of {self.target:g} dB; "
                "raise the rank or the JPEG quality, or leave them open"
            )
        return on_target

    def _file(self, body: Body | None) -> bytes | None:
        if body is None:
            return None
        sections = dict(body.sections)
        if self.header.colour.alpha:
            alpha = self.picture.samples[..., -1]
            layout = Layout(alpha.ndim - 2, alpha.ndim - 1)
            sections[Section.ALPHA] = exact.encode(alpha, layout, self.effort, self.runtime)
        return container.pack(replace(self.header, method=body.method), sections)

    def _exact(self) -> Body:
        return Body(Method.EXACT, {Section.PAYLOAD: exact.encode(self.samples, self.layout, self.effort, self.runtime)})

    def _lossy(self) -> Body | None:
        payload = self.coder.to_target(self.samples, self.target)
        return None if payload is None else self._or_exact(self.coder.method, {Section.PAYLOAD: payload})

    def _bounded(self) -> Body | None:
        widest = residual.widest_step(self.samples, self.bound or 0)
        lossless = widest == 1 and self.samples.dtype.kind != "f"
        # Without loss, a lossy layer pays only by predicting one band of a stack from the others.
        if widest is None or (lossless and self.options.free and (self.is_image or self.samples.ndim == 2)):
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
            return self._or_exact(Method.RESIDUAL, sections)
        return self._or_exact(self.coder.method, {Section.PAYLOAD: found.payload, **sections})

    def _layer(self, samples: Array, noise: float) -> bounded.Layer | None:
        payload = self.coder.under_residual(samples, noise)
        if payload is None:
            return None
        header = replace(self.header, method=self.coder.method, shape=samples.shape, colour=Colour.NONE)
        return bounded.Layer(noise, payload, decoder.lossy_layer(header, payload, self.runtime, rounded=False))

    def _or_exact(self, method: Method, sections: dict[Section, bytes]) -> Body:
        """Completes a lossy body, and gives it up if exact storage is allowed and smaller."""
        if nonfinite.present(self.samples):
            sections[Section.NONFINITE] = nonfinite.encode(self.samples, self.layout)
        body = Body(method, sections)
        if self.options.free and exact.may_beat(self.samples, self.layout, body.size):
            return min(self._exact(), body, key=lambda each: each.size)
        return body
