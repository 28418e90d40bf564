# Frozen: released files depend on what this module computes.
"""A chunk as it is stored: a method's payload, and the layers around it. A layer is imported when a chunk has it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from xcodec.container import Section, Sections
from xcodec.container.fields import varint
from xcodec.container.header import Header
from xcodec.errors import DamagedError
from xcodec.layers import valid_range
from xcodec.methods.contents import Contents
from xcodec.methods.table import EXACT, PATCHWORK, RESIDUAL, Method
from xcodec.model.arrays import Array
from xcodec.model.raster import image_shape
from xcodec.runtime import Runtime

if TYPE_CHECKING:
    from xcodec.layers.masked import MaskedSamples

# The sections that any chunk may have unless it is stored exactly.
LOSSY_SECTIONS = {Section.RANGE, Section.MASKED, Section.COLLISIONS, Section.RESIDUAL}


@dataclass(frozen=True)
class CodedChunk:
    """`header` gives the chunk's shape and type."""

    header: Header
    method: Method
    sections: Sections

    def decode(self, runtime: Runtime) -> Array:
        """All the samples, in native byte order."""
        samples = self.finish(self.predict(runtime), runtime)
        if self.header.alpha:
            from xcodec.layers import alpha

            samples = alpha.restore(self.sections[Section.ALPHA], samples, self.header.alpha, runtime)
        return samples.reshape(self.header.shape)

    def predict(self, runtime: Runtime, *, for_residual: bool = False) -> Array | None:
        """What the payload alone decodes to, if there is one. For a residual, a drifting method leaves it unrounded."""
        if (payload := self.sections.get(Section.PAYLOAD)) is None:
            return None
        if self.method == EXACT:
            from xcodec.coding import exact

            return exact.decode(payload, self.header.coded_shape, self.dtype, runtime)
        unrounded = self.method.drifts and (for_residual or Section.RESIDUAL in self.sections)
        dtype = np.dtype(np.float32) if unrounded else self.dtype
        samples = self.method.decoder().decode(payload, self.payload_shape, dtype, runtime)
        return samples.reshape(self.header.coded_shape) if unrounded else self._clipped(samples)

    def finish(self, prediction: Array | None, runtime: Runtime) -> Array:
        """The colour samples in the coded shape, from what `predict` gave. That may be overwritten."""
        masked, collisions = self._stored_apart(Section.MASKED), self._stored_apart(Section.COLLISIONS)
        samples = prediction
        if Section.RESIDUAL in self.sections:
            from xcodec.layers.residual import Residual

            residual = Residual.read(
                self.sections[Section.RESIDUAL], self.header.coded_shape, self.dtype, layered=prediction is not None
            )
            samples = self._clipped(residual.apply(prediction, masked.mask if masked else None, runtime))
        assert samples is not None
        for each in filter(None, (masked, collisions)):
            each.restore(samples)
        return np.ascontiguousarray(samples)

    def describe(self) -> Contents:
        header = self.header
        if self.method.module:
            return self.method.decoder().describe(self.sections[Section.PAYLOAD], self.payload_shape)
        sides = header.shape[-header.colour.axes :][:2] if len(header.shape) > 1 else header.coded_shape
        return Contents([min(sides)] * (header.coded_shape[-1] if header.colour.channels else 1), 1)

    def check(self) -> None:
        """Refuse sections, a type or a shape that do not suit the method."""
        required, optional = self._expected_sections()
        for tag in required - self.sections.keys():
            raise DamagedError(f"the section {tag.name} is missing")
        for tag in self.sections.keys() - required - optional:
            raise DamagedError(f"the section {tag.name} is out of place")
        if (self.dtype.kind == "b" and self.method not in (EXACT, PATCHWORK)) or not self.payload_shape:
            raise DamagedError(f"the method {self.method.name} cannot hold {self.dtype} of shape {self.header.shape}")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.header.dtype.name)

    @property
    def payload_shape(self) -> tuple[int, ...]:
        """The shape as the method takes it, or an empty one if it cannot."""
        shape = self.header.coded_shape
        return image_shape(shape, self.dtype, self.header.colour) or () if self.method.images else shape

    @property
    def size(self) -> int:
        """With the sections' tags and lengths, which decide between tiny files."""
        return sum(len(varint(tag, len(data))) + len(data) for tag, data in self.sections.items())

    def _expected_sections(self) -> tuple[set[Section], set[Section]]:
        """Those that the chunk must have, and those that it may."""
        required = {Section.RESIDUAL if self.method == RESIDUAL else Section.PAYLOAD}
        required |= {Section.ALPHA} if self.header.alpha else set()
        return required, set() if self.method in (EXACT, PATCHWORK) else LOSSY_SECTIONS

    def _clipped(self, samples: Array) -> Array:
        if Section.RANGE in self.sections:
            valid_range.clip(self.sections[Section.RANGE], samples)
        return samples.reshape(self.header.coded_shape)

    def _stored_apart(self, tag: Section) -> "MaskedSamples | None":
        if tag not in self.sections:
            return None
        from xcodec.layers import masked

        return masked.decode(self.sections[tag], self.header.coded_shape, self.dtype)
