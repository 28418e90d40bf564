"""Taking a file of several chunks apart, and giving it valid checksums after any change."""

import contextlib
import io
import zlib
from dataclasses import dataclass

import numpy as np

from tests.support import repaired
from xcodec import XcodecError, container
from xcodec.container import AREA_START, CHUNKED, Section
from xcodec.container.file import File
from xcodec.container.header import Header
from xcodec.container.index import ENTRY, ChunkIndex
from xcodec.model.limits import Budget


@dataclass(frozen=True)
class Chunked:
    area: bytes
    header: Header
    sections: dict

    @classmethod
    def of(cls, data):
        found = container.read_directory(File(data), Budget())
        return cls(data[found.area.start : found.area.stop], found.header, found.sections)

    def pack(self):
        writer = container.Writer(sink := io.BytesIO())
        writer.add_chunk(self.area)
        writer.finish(self.header, self.sections)
        return sink.getvalue()


def resealed(body):
    """As `repaired`. If there is a chunk area, the checksums in the main index are made true as well."""
    data = repaired(body)
    if body[:1] != CHUNKED:
        return data
    end = int.from_bytes(data[14:AREA_START], "little")
    data = data[:-4] + zlib.crc32(data[:AREA_START] + data[end:-4]).to_bytes(4, "little")
    with contextlib.suppress(XcodecError, KeyError):
        file = Chunked.of(data)
        index = ChunkIndex.read(
            packed := bytes(file.sections[Section.INDEX]), file.header.shape, range(AREA_START, end)
        )
        entries = np.array(index.entries, ENTRY)
        entries["crc"] = [
            zlib.crc32(data[start:stop]) for start, stop in zip(index.offsets, index.offsets[1:], strict=False)
        ]
        file.sections[Section.INDEX] = packed[: -entries.nbytes] + entries.tobytes()
        return file.pack()
    return data
