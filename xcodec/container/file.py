# Frozen: released files depend on what this module computes.
"""The bytes of an `.xca` file, which are read a range at a time."""

import io
import os
import threading
from typing import IO

from xcodec.container.fields import Buffer
from xcodec.errors import TruncatedError


class File:
    """Over bytes in memory, or over a binary file that needs only `seek` and `read`. Threads may share it."""

    def __init__(self, source: Buffer | IO[bytes]) -> None:
        self._source = memoryview(source) if isinstance(source, bytes | memoryview) else source
        self._lock = threading.Lock()
        if isinstance(self._source, memoryview):
            self.size = len(self._source)
        else:
            self.size = self._source.seek(0, os.SEEK_END) or self._source.tell()

    def read(self, start: int, stop: int) -> memoryview:
        if isinstance(self._source, memoryview):
            return self._source[start:stop]
        parts: list[bytes] = []
        while start < stop:
            parts.append(self._read_some(self._source, start, stop - start))
            if not parts[-1]:
                raise TruncatedError(f"truncated file: it has shrunk to {start} bytes since it was opened")
            start += len(parts[-1])
        return memoryview(b"".join(parts))

    def _read_some(self, source: IO[bytes], start: int, length: int) -> bytes:
        if type(source) is io.FileIO and hasattr(os, "pread"):  # Forked processes share a file's position.
            return os.pread(source.fileno(), length, start)
        with self._lock:
            source.seek(start)
            return source.read(length)
