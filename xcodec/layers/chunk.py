# Frozen: released files depend on what this module computes.
"""A chunk as it is stored: a method's payload, and the layers around it. A layer is imported when a chunk has it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from xcodec.container import Section, Sections
from xcodec.container.fields import Buffer
from xcodec.container.header import Header
from xcodec.errors import DamagedError
from xcodec.layers import valid_range
from xcodec.layers.rounding import Rounding
from xcodec.methods.contents import Contents
from xcodec.methods.table import EXACT, MOSAIC, PATCHWORK, RESIDUAL, Method
from xcodec.model.arrays import Array, Floats
from xcodec.model.chunks import Region, shape_of
from xcodec.model.raster import EXACT_DTYPES, AlphaBands, image_shape
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

if TYPE_CHECKING:
    from xcodec.layers.masked import MaskedSamples

# The sections that any chunk may have unless it is stored exactly.
LOSSY_SECTIONS = {Section.RANGE, Section.MASKED, Section.OUTLIERS, Section.RESIDUAL}
LOSSY_SECTIONS |= {Section.EXACT_BANDS, Section.COMPANDER, Section.OFFSETS}


@immutable
class CodedChunk:
    """`header` gives the chunk's shape and type."""

    header: Header
    method: Method
    sections: Sections

    def decode(self, runtime: Runtime) -> Array:
        """All the samples, in native byte order."""
        samples = self.finish(self.predict(runtime), runtime)
        if exact_bands := self._exact_bands():
            samples = _with_bands(samples, *exact_bands, runtime)
        if self.header.alpha:
            samples = _with_bands(samples, self.header.alpha, self.sections[Section.ALPHA], runtime)
        return samples.reshape(self.header.shape)

    def decode_around(self, wanted: Region, runtime: Runtime) -> tuple[Region, Array]:
        """A region that contains the one `wanted`, and its samples. Only a plain mosaic can be read in part."""
        whole = tuple(slice(0, side) for side in self.header.shape)
        is_plain = self.method == MOSAIC and self.sections.keys() <= {Section.PAYLOAD, Section.RANGE}
        if not is_plain or len(whole) < 2 or wanted[:2] == whole[:2]:
            return whole, self.decode(runtime)
        from xcodec.methods.mosaic.format import rebuild

        data = self.sections[Section.PAYLOAD]
        window, samples = rebuild.decode_around(data, self.payload_shape, (wanted[0], wanted[1]), runtime)
        region = (*window, *whole[2:])
        return region, self._rounding().samples(samples).reshape(shape_of(region))

    def predict(self, runtime: Runtime, *, unrounded: bool = False) -> Array | None:
        """What the payload alone decodes to, if there is one. It stays `unrounded` if asked or if a layer needs it."""
        if (payload := self.sections.get(Section.PAYLOAD)) is None:
            return None
        if self.method == EXACT:
            from xcodec.coding import exact

            return exact.decode(payload, self.shape, self.dtype, runtime)
        drifts = self.method.drifts
        rounding_later = {Section.OFFSETS, Section.RESIDUAL if drifts else Section.COMPANDER} & self.sections.keys()
        dtype = np.dtype("f4" if drifts else "f8") if unrounded or rounding_later else self.dtype
        return self.method.decoder().decode(payload, self.payload_shape, dtype, runtime).reshape(self.shape)

    def finish(self, prediction: Array | None, runtime: Runtime) -> Array:
        """The samples of the lossy bands, from what `predict` gave. That may be overwritten."""
        masked, outliers = self._stored_apart(Section.MASKED), self._stored_apart(Section.OUTLIERS)
        rounding, offsets = self._rounding(), self._offsets()
        if Section.RESIDUAL in self.sections:
            from xcodec.layers.residual import Residual, predicted

            data, layered = self.sections[Section.RESIDUAL], prediction is not None
            residual = Residual.read(data, self.shape, rounding.coded_type, layered=layered)
            prediction = predicted(prediction, residual.table, offsets, rounding, self.shape, drifts=self.method.drifts)
            values = residual.apply(prediction, masked.mask if masked else None, runtime)
        else:
            assert prediction is not None
            values = rounding.prediction(prediction, offsets)
        samples = rounding.samples(values)
        for each in filter(None, (masked, outliers)):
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
        if (self.dtype.name in EXACT_DTYPES and self.method not in (EXACT, PATCHWORK)) or not self.payload_shape:
            raise DamagedError(f"the method {self.method.name} cannot hold {self.dtype} of shape {self.header.shape}")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.header.dtype.name)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the samples which the method codes: without alpha or exact bands, and with at least two axes."""
        exact_bands = self._exact_bands()
        return exact_bands[0].shape_without(self.header.coded_shape) if exact_bands else self.header.coded_shape

    @property
    def payload_shape(self) -> tuple[int, ...]:
        """The shape as the method takes it, or an empty one if it cannot."""
        return image_shape(self.shape, self.dtype, self.header.colour) or () if self.method.images else self.shape

    def _expected_sections(self) -> tuple[set[Section], set[Section]]:
        """Those that the chunk must have, and those that it may."""
        required = {Section.RESIDUAL if self.method == RESIDUAL else Section.PAYLOAD}
        required |= {Section.ALPHA} if self.header.alpha else set()
        if self.method in (EXACT, PATCHWORK):
            return required, set()
        return required, LOSSY_SECTIONS - {Section.COMPANDER} if self.method.drifts else LOSSY_SECTIONS

    def _exact_bands(self) -> tuple[AlphaBands, Buffer] | None:
        if Section.EXACT_BANDS not in self.sections:
            return None
        from xcodec.layers import alpha

        return alpha.read_exact_bands(self.sections[Section.EXACT_BANDS], self.header.coded_shape)

    def _rounding(self) -> Rounding:
        ends = valid_range.read(self.sections[Section.RANGE], self.dtype) if Section.RANGE in self.sections else None
        if Section.COMPANDER not in self.sections:
            return Rounding(self.dtype, ends)
        from xcodec.layers.compander import Compander

        return Rounding(self.dtype, ends, Compander.read(self.sections[Section.COMPANDER], self.shape))

    def _offsets(self) -> Floats | None:
        if Section.OFFSETS not in self.sections:
            return None
        from xcodec.layers.offsets import Offsets

        return Offsets.read(self.sections[Section.OFFSETS], self.shape).column(len(self.shape))

    def _stored_apart(self, tag: Section) -> "MaskedSamples | None":
        if tag not in self.sections:
            return None
        from xcodec.layers import masked

        return masked.decode(self.sections[tag], self.shape, self.dtype)


def _with_bands(samples: Array, bands: AlphaBands, data: Buffer, runtime: Runtime) -> Array:
    from xcodec.layers import alpha

    return alpha.restore(data, samples, bands, runtime)
