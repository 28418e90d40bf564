"""What an `.xca` file holds, without rebuilding its samples."""

from dataclasses import dataclass

from xcodec.container import Header, Section
from xcodec.container.fields import Buffer
from xcodec.layers import source as extras
from xcodec.methods.contents import Contents
from xcodec.methods.table import BY_NUMBER
from xcodec.model.raster import Original
from xcodec.pipeline import decoder


@dataclass(frozen=True, kw_only=True)
class Summary(Contents):
    """Of the file's main image. `parts` has the headers of the others."""

    header: Header
    has_mask: bool
    original: Original | None
    parts: list[Header]

    @property
    def method(self) -> str:
        return BY_NUMBER[self.header.method].name


def summarise(data: Buffer, max_samples: int) -> Summary:
    header, sections = decoder.open_file(data, max_samples)
    method, shape = BY_NUMBER[header.method], decoder.payload_shape(header)
    if method.decoder_module:
        contents = method.decoder().describe(sections[Section.PAYLOAD], shape)
    else:
        sides = header.shape[-header.colour.axes :][:2] if len(header.shape) > 1 else shape
        contents = Contents([min(sides)] * (shape[-1] if header.colour.channels else 1), 1)
    original = sections.get(Section.ORIGINAL)
    return Summary(
        **vars(contents),
        header=header,
        has_mask=Section.MASK in sections,
        original=None if original is None else extras.unpack_original(original, max_samples),
        parts=[
            decoder.open_file(file, max_samples)[0] for file in extras.unpack_parts(sections.get(Section.PARTS, b""))
        ],
    )
