# Frozen: released files depend on what this module computes.
"""The index of an image's chunks: how each is coded, and where it lies in the file."""

import zlib
from collections.abc import Sequence

import numpy as np

from xcodec.container.fields import Buffer, Reader, varint
from xcodec.container.file import File
from xcodec.container.grid import pack_grid, read_grid
from xcodec.errors import DamagedError
from xcodec.model.arrays import Array, Integers
from xcodec.model.chunks import ChunkGrid
from xcodec.runtime.immutable import immutable

ENTRY = np.dtype([("method", "u1"), ("length", "<u8"), ("crc", "<u4")])
Entry = tuple[int, int, int]


def entry_for(method: int, data: bytes) -> Entry:
    return method, len(data), zlib.crc32(data)


def pack_index(grid: ChunkGrid, start: int, entries: Sequence[Entry]) -> bytes:
    """The chunks follow one another from the offset `start`."""
    return pack_grid(grid) + varint(start) + np.array(entries, ENTRY).tobytes()


@immutable
class ChunkIndex:
    """Chunk k lies from `offsets[k]` to `offsets[k + 1]`."""

    grid: ChunkGrid
    entries: Array
    offsets: Integers

    @classmethod
    def read(cls, data: Buffer, shape: tuple[int, ...], area: range) -> "ChunkIndex":
        """`area` is the part of the file that holds chunks."""
        reader = Reader(data, "the index")
        grid, start = read_grid(reader, shape), reader.varint("the first chunk's offset", area.stop, area.start)
        entries = np.frombuffer(reader.view(len(grid) * ENTRY.itemsize), ENTRY)
        reader.finish()
        # Summed as floats, so that enormous lengths cannot wrap round.
        if not entries["length"].all() or entries["length"].sum(dtype=np.float64) > area.stop - start:
            raise DamagedError("its index places a chunk outside the file")
        return cls(grid, entries, np.cumsum([start, *entries["length"].tolist()]))

    @property
    def extent(self) -> range:
        return range(self.offsets[0], self.offsets[-1])

    def load(self, number: int, file: File) -> memoryview:
        data = file.read(*self.offsets[number : number + 2].tolist())
        if zlib.crc32(data) != self.entries["crc"][number]:
            raise DamagedError("its checksum does not match")
        return data
