"""What an `.xca` file holds, without decoding its samples."""

from dataclasses import KW_ONLY
from itertools import islice
from typing import IO

import numpy as np

from xcodec.container import Section
from xcodec.container.fields import Buffer
from xcodec.container.file import File
from xcodec.container.header import Header
from xcodec.container.index import ChunkIndex
from xcodec.layers.chunk import CodedChunk
from xcodec.methods.contents import Contents
from xcodec.model.limits import Budget
from xcodec.model.raster import Original
from xcodec.pipeline.stored import StoredImage, open_image, open_parts
from xcodec.runtime.immutable import immutable


@immutable
class Summary(Contents):
    """The contents are those of one typical chunk of the main image, which is the first of `images`.

    A source's header that is too large to unpack just for this is left out of `original`, and `unread` is its length.
    """

    _: KW_ONLY
    images: list[StoredImage]
    method: str
    original: Original | None
    unread: int

    @property
    def header(self) -> Header:
        return self.images[0].header

    @property
    def parts(self) -> list[Header]:
        return [image.header for image in self.images[1:]]

    @property
    def has_mask(self) -> bool:
        return Section.MASK in self.images[0].sections


def summarise(data: Buffer | IO[bytes], max_samples: int | None) -> Summary:
    file = File(data)
    budget = Budget(max_samples, file.size)
    image = open_image(file, budget)
    parts, packed, chunk = open_parts(image, budget), image.original, _typical_chunk(image)
    unread = packed.length if packed and packed.length > budget.metadata else 0
    return Summary(
        **vars(chunk.describe()),
        images=[image, *parts],
        method=chunk.method.name,
        original=(packed.described if unread else packed.unpack()) if packed else None,
        unread=unread,
    )


def _typical_chunk(image: StoredImage) -> CodedChunk:
    """The largest that has the header's method."""
    if not isinstance(image.chunks, ChunkIndex):
        return image.chunks
    entries = image.chunks.entries
    number = int(np.argmax(entries["length"] * (entries["method"] == image.header.method)))
    return image.chunk(number, next(islice(image.grid, number, None)))
