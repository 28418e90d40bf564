# Frozen: released files depend on what this module computes.
"""Opening an `.xca` file: its images, checked against the budget and their methods, but not yet decoded."""

from dataclasses import dataclass, replace

from xcodec import container
from xcodec.container import Section, Sections
from xcodec.container.fields import Buffer
from xcodec.container.header import Header
from xcodec.errors import DamagedError
from xcodec.layers import source
from xcodec.layers.chunk import CodedChunk
from xcodec.layers.source import PackedOriginal
from xcodec.methods.table import BY_NUMBER
from xcodec.model.limits import Budget

# The sections that belong to an image as a whole. The rest are its chunk's.
IMAGE_SECTIONS = (Section.MASK, Section.ORIGINAL, Section.PARTS)


@dataclass(frozen=True)
class StoredImage:
    header: Header
    chunk: CodedChunk
    sections: Sections
    original: PackedOriginal | None


def open_image(data: Buffer, budget: Budget) -> StoredImage:
    """The file's main image."""
    header, sections = container.unpack(data, budget)
    budget.charge_samples(header.shape)
    if container.version_of(data) == 1:
        from xcodec import legacy

        chunk = legacy.open_chunk(header, sections)
    elif header.method in BY_NUMBER:
        chunk = CodedChunk(header, BY_NUMBER[header.method], sections)
    else:
        raise DamagedError(f"the method {header.method} is unknown")
    chunk = replace(chunk, sections={tag: sections.pop(tag) for tag in list(sections) if tag not in IMAGE_SECTIONS})
    chunk.check()
    original = PackedOriginal.read(sections[Section.ORIGINAL]) if Section.ORIGINAL in sections else None
    budget.charge_source_header(original.length if original else 0)
    return StoredImage(header, chunk, sections, original)


def open_parts(main: StoredImage, budget: Budget) -> list[StoredImage]:
    """The file's further images."""
    parts = [open_image(file, budget) for file in source.unpack_parts(main.sections.get(Section.PARTS, b""))]
    if any(Section.PARTS in part.sections for part in parts):
        raise DamagedError("one of its parts has parts of its own")
    return parts
