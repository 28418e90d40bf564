# Frozen: released files depend on what this module computes.
"""All that only format 1 needs. The decoder reaches it through `open_chunk`."""

from xcodec.container import Section, Sections
from xcodec.container.header import Header
from xcodec.errors import DamagedError
from xcodec.layers.chunk import CodedChunk
from xcodec.legacy import residual
from xcodec.methods.table import EXACT, PAPER, RESIDUAL, Method
from xcodec.model.arrays import Array
from xcodec.runtime import Runtime

METHODS = {
    EXACT.number: EXACT,
    PAPER.number: PAPER,
    2: Method(2, "mosaic", "legacy.mosaic", images=True, drifts=True),
    3: Method(3, "bands", "legacy.bands"),
    RESIDUAL.number: RESIDUAL,
}


def open_chunk(header: Header, sections: Sections) -> CodedChunk:
    """The whole of a file of format 1, as one chunk."""
    without_traits = Header(header.method, header.shape, header.dtype, header.colour, header.source, header.metadata)
    if header != without_traits or len(header.shape) == 1 or max(sections, default=0) > Section.FORMAT1_CRC:
        raise DamagedError("it has a header field or a section's tag that its format does not")
    if header.method not in METHODS:
        raise DamagedError(f"the method {header.method} is unknown")
    return _Format1Chunk(header, METHODS[header.method], sections)


class _Format1Chunk(CodedChunk):
    def predict(self, runtime: Runtime, *, unrounded: bool = False) -> Array | None:
        return super().predict(runtime, unrounded=self.method.drifts and Section.FORMAT1_RESIDUAL in self.sections)

    def finish(self, prediction: Array | None, runtime: Runtime) -> Array:
        samples, sections = prediction, self.sections
        if Section.FORMAT1_RESIDUAL in sections:
            shape = self.header.coded_shape
            samples, crc = residual.decode(sections[Section.FORMAT1_RESIDUAL], prediction, shape, self.dtype, runtime)
            if crc != sections[Section.FORMAT1_CRC]:
                raise DamagedError("the decoded samples fail their checksum, so the error bound may not hold")
        assert samples is not None
        if Section.FORMAT1_NONFINITE in sections:
            residual.restore_nonfinite(sections[Section.FORMAT1_NONFINITE], samples)
        return super().finish(samples, runtime)

    def _expected_sections(self) -> tuple[set[Section], set[Section]]:
        required = super()._expected_sections()[0] - {Section.RESIDUAL}
        if self.method == RESIDUAL or (self.method != EXACT and Section.FORMAT1_RESIDUAL in self.sections):
            required |= {Section.FORMAT1_RESIDUAL, Section.FORMAT1_CRC}
        return required, {Section.FORMAT1_NONFINITE} if self.dtype.kind == "f" else set()
