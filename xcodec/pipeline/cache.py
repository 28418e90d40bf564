# Frozen: released files depend on what this module computes.
"""The chunks that were last decoded, for reading one part after another."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from xcodec.model.arrays import Array
from xcodec.model.chunks import Region, overlap, shape_of

# The latest chunk is kept whatever its size.
CACHE_BYTES = 1 << 28


class ChunkCache:
    """It holds one region of each chunk, counted from the chunk's corner. Threads may share it."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._entries: dict[int, tuple[Region, Array]] = {}  # In the order of their use.
        self._bytes = 0
        self._busy: set[int] = set()
        self._changed, self._process = threading.Condition(), os.getpid()

    def get(self, number: int, wanted: Region) -> Array | None:
        """A copy of these samples of a chunk, if they are all here."""
        with self._lock():
            if number not in self._entries:
                return None
            region, samples = self._entries[number] = self._entries.pop(number)
        inside = overlap(region, wanted)
        return samples[inside].copy() if shape_of(inside) == shape_of(wanted) else None

    def put(self, number: int, region: Region, samples: Array) -> None:
        with self._lock():
            if number in self._entries:
                self._drop(number)
            while self._entries and self._bytes + samples.nbytes > CACHE_BYTES:
                self._drop(next(iter(self._entries)))
            self._entries[number], self._bytes = (region, samples), self._bytes + samples.nbytes

    @contextmanager
    def turn(self, number: int) -> Iterator[int]:
        """Wait until no other thread is decoding this chunk. Gives the number of chunks that are being decoded."""
        with (changed := self._lock()):
            changed.wait_for(lambda: number not in self._busy)
            (busy := self._busy).add(number)
        try:
            yield len(busy)
        finally:
            with changed:
                busy.discard(number)
                changed.notify_all()

    def _drop(self, number: int) -> None:
        self._bytes -= self._entries.pop(number)[1].nbytes

    def _lock(self) -> threading.Condition:
        if self._process != os.getpid():  # The threads that held the lock or a turn do not exist after a fork.
            self.clear()
        return self._changed
