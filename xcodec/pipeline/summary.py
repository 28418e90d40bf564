"""What an `.xca` file holds, without decoding its samples."""

from dataclasses import dataclass

from xcodec.container import Section
from xcodec.container.fields import Buffer
from xcodec.container.header import Header
from xcodec.methods.contents import Contents
from xcodec.model.limits import Budget
from xcodec.model.raster import Original
from xcodec.pipeline.stored import open_image, open_parts


@dataclass(frozen=True, kw_only=True)
class Summary(Contents):
    """Of the file's main image. `parts` has the headers of the others.

    A source's header that is too large to unpack just for this is left out of `original`, and `unread` is its length.
    """

    header: Header
    method: str
    has_mask: bool
    original: Original | None
    unread: int
    parts: list[Header]


def summarise(data: Buffer, max_samples: int) -> Summary:
    budget = Budget(max_samples, len(data))
    image = open_image(data, budget)
    parts, packed = open_parts(image, budget), image.original
    unread = packed.length if packed and packed.length > budget.metadata else 0
    return Summary(
        **vars(image.chunk.describe()),
        header=image.header,
        method=image.chunk.method.name,
        has_mask=Section.MASK in image.sections,
        original=(packed.described if unread else packed.unpack()) if packed else None,
        unread=unread,
        parts=[part.header for part in parts],
    )
