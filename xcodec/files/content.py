"""A file's bytes, in memory if they are few and otherwise on disk, where they are read by position. Needs no numpy.

Nothing is mapped into memory: mapped pages count as the process's own, and a full disk or a file that shrinks would
kill it.
"""

import io
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from xcodec.errors import InputError
from xcodec.files.scratch import Scratch

# From this size on, a file stays on disk and its samples are handled a chunk at a time.
LARGE_BYTES = 1 << 24
# What is copied from one file to another at a time.
BLOCK_BYTES = 1 << 22


class Content:
    """It slices as `bytes` does, from any thread. `path` is None if it is in memory."""

    def __init__(self, source: bytes | Path = b"", mode: str = "rb") -> None:
        self.path = source if isinstance(source, Path) else None
        self._file = cast(BinaryIO, source.open(mode, buffering=0) if isinstance(source, Path) else io.BytesIO(source))
        self._lock = threading.RLock()
        self.close: Callable[[], object] = weakref.finalize(self, self._file.close)

    @classmethod
    def of(cls, path: Path) -> "Content":
        """For a regular file."""
        return cls(path if os.path.getsize(path) >= LARGE_BYTES else path.read_bytes())

    @classmethod
    def spooled(cls, blocks: Iterable[bytes], scratch: Scratch) -> "Content":
        """For what can only be read in order. It moves to a temporary file if it turns out to be large."""
        content = cls()
        for block in blocks:
            content = content.with_room(len(block), scratch)
            with scratch.writing():
                content.append(block)
        return content

    def with_room(self, more: int, scratch: Scratch) -> "Content":
        """Itself, or a copy in a temporary file if so many more bytes would make it large."""
        if self.path or len(self) + more < LARGE_BYTES:
            return self
        with scratch.writing():
            moved = Content(scratch.new_path(), "xb+")
            moved.append(self[:])
        return moved

    def __reduce__(self) -> tuple[Any, ...]:
        return Content, (self.path or self[:],)

    def __len__(self) -> int:
        with self._lock:
            return self._file.seek(0, os.SEEK_END)

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(len(self))
        if self.path is None:
            with self._lock:
                self._file.seek(start)
                return self._file.read(max(0, stop - start))
        buffer = io.BytesIO(bytes(max(0, stop - start)))  # It gives up its bytes without a copy.
        with buffer.getbuffer() as view:
            self.read_into(view, start)
        return buffer.getvalue()

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        stop = len(self) if stop is None else stop
        return (self[at : min(at + BLOCK_BYTES, stop)] for at in range(start, stop, BLOCK_BYTES))

    def read_into(self, buffer: memoryview, offset: int) -> None:
        with self._lock:
            try:
                self._file.seek(offset)
                while buffer and (count := cast(io.RawIOBase, self._file).readinto(buffer)):
                    buffer = buffer[count:]
            except OSError as error:
                raise InputError(f"cannot read it: {(error.strerror or str(error)).lower()}") from error
        if buffer:
            raise InputError("the file became shorter while it was read")

    def write(self, data: bytes | memoryview, offset: int) -> None:
        rest = memoryview(data)
        with self._lock:
            self._file.seek(offset)
            while rest:
                rest = rest[self._file.write(rest) :]

    def append(self, data: bytes | memoryview) -> None:
        with self._lock:
            self.write(data, len(self))

    def extend(self, count: int) -> None:
        """By so many zeros."""
        with self._lock:
            if count:
                self.write(b"\0", len(self) + count - 1)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other threads out for several reads and writes."""
        with self._lock:
            yield

    def stream(self) -> BinaryIO:
        """A seekable file for a library to read, with a position of its own. It need not be closed."""
        return cast(BinaryIO, io.BufferedReader(_Cursor(self))) if self.path else io.BytesIO(self[:])


class _Cursor(io.RawIOBase):
    def __init__(self, content: Content) -> None:
        self._content, self._length, self._position = content, len(content), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._length)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(0, self._length - self._position)]
        if view:
            self._content.read_into(view, self._position)
        self._position += len(view)
        return len(view)
