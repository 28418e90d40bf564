# Frozen: released files depend on what this module computes.
"""Opening an `.xca` file: its images, checked against the budget and their methods, but not yet decoded."""

from dataclasses import replace
from itertools import pairwise

from xcodec import container
from xcodec.container import Directory, Section, Sections
from xcodec.container.fields import Reader
from xcodec.container.file import File
from xcodec.container.header import Header
from xcodec.container.index import ChunkIndex
from xcodec.container.record import Record
from xcodec.errors import DamagedError
from xcodec.layers import source
from xcodec.layers.chunk import CodedChunk
from xcodec.layers.source import PackedOriginal
from xcodec.methods.table import BY_NUMBER, PATCHWORK
from xcodec.model.chunks import ChunkGrid, Region, shape_of
from xcodec.model.limits import Budget, check_size
from xcodec.runtime.immutable import immutable

# The sections that belong to an image as a whole. Any others are those of its only chunk.
IMAGE_SECTIONS = (Section.MASK, Section.ORIGINAL, Section.PARTS, Section.RECORD, Section.INDEX)


@immutable
class StoredImage:
    """`chunks` is the index into `file`, or else the only chunk. The image takes `size` bytes, without its parts."""

    version: int
    header: Header
    sections: Sections
    chunks: ChunkIndex | CodedChunk
    file: File
    area: range
    size: int
    original: PackedOriginal | None
    record: Record | None

    @property
    def grid(self) -> ChunkGrid:
        return self.chunks.grid if isinstance(self.chunks, ChunkIndex) else ChunkGrid(*[self.header.shape] * 2)

    def chunk(self, number: int, region: Region) -> CodedChunk:
        if isinstance(self.chunks, CodedChunk):
            return self.chunks
        header = replace(self.header, shape=shape_of(region), method=int(self.chunks.entries["method"][number]))
        chunk = _chunk(header, container.read_sections(Reader(self.chunks.load(number, self.file), "a chunk")))
        if chunk.method == PATCHWORK:
            raise DamagedError("a patchwork is never one chunk of several")
        chunk.check()
        return chunk


def open_image(file: File, budget: Budget) -> StoredImage:
    """The file's main image."""
    directory = container.read_directory(file, budget)
    return _open(directory, file, file.size - len(directory.area), budget)


def open_parts(main: StoredImage, budget: Budget) -> list[StoredImage]:
    """The file's further images. Their chunks lie in the main file's area."""
    parts = []
    for data in source.unpack_parts(main.sections.get(Section.PARTS, b"")):
        directory = container.read_directory(File(data), budget)
        if Section.PARTS in directory.sections or directory.area:
            raise DamagedError("one of its parts has parts of its own, or its own chunk area")
        parts.append(_open(replace(directory, area=main.area), main.file, len(data), budget))
    extents = [each.chunks.extent for each in (main, *parts) if isinstance(each.chunks, ChunkIndex)]
    if any(first.stop > second.start for first, second in pairwise(sorted(extents, key=lambda each: each.start))):
        raise DamagedError("the chunks of two of its images overlap")
    return parts


def _open(directory: Directory, file: File, size: int, budget: Budget) -> StoredImage:
    header = directory.header
    budget.charge_samples(header.shape)
    sections = {tag: data for tag, data in directory.sections.items() if tag in IMAGE_SECTIONS}
    chunks = _chunks(directory)
    size += len(chunks.extent) if isinstance(chunks, ChunkIndex) else 0
    original = PackedOriginal.read(sections[Section.ORIGINAL]) if Section.ORIGINAL in sections else None
    budget.charge_source_header(original.length if original else 0)
    record = Record.read(sections[Section.RECORD], len(header.shape)) if Section.RECORD in sections else None
    size -= len(sections.get(Section.PARTS, b""))
    image = StoredImage(directory.version, header, sections, chunks, file, directory.area, size, original, record)
    check_size(image.grid.sides, budget.max_samples)
    return image


def _chunks(directory: Directory) -> ChunkIndex | CodedChunk:
    header, sections = directory.header, directory.sections
    own = {tag: data for tag, data in sections.items() if tag not in IMAGE_SECTIONS}
    if directory.version == 1:
        from xcodec import legacy

        chunk = legacy.open_chunk(header, sections)
    elif Section.INDEX not in sections:
        chunk = _chunk(header, own)
    else:
        index = ChunkIndex.read(sections[Section.INDEX], header.shape, directory.area)
        if own or header.method not in BY_NUMBER or (header.alpha and index.grid.counts[header.alpha.axis] > 1):
            raise DamagedError("its index does not suit its header or its other sections")
        return index
    chunk.check()
    return chunk


def _chunk(header: Header, sections: Sections) -> CodedChunk:
    if header.method not in BY_NUMBER:
        raise DamagedError(f"the method {header.method} is unknown")
    return CodedChunk(header, BY_NUMBER[header.method], sections)
