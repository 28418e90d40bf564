"""What `xcodec.open` returns."""

import io
import os
import weakref
from typing import IO, Any, Self

from xcodec.container import CRC_BYTES
from xcodec.container.file import File
from xcodec.errors import InputError, OptionError
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region
from xcodec.model.limits import Budget
from xcodec.model.raster import find_name
from xcodec.pipeline.regions import StoredArray
from xcodec.pipeline.stored import open_image, open_parts
from xcodec.runtime import Runtime, available_cores


class OpenArray(StoredArray):
    """An array in an `.xca` file. Indexing it decodes the chunks that the index touches, and gives a numpy array.

    `chunks` is the shape of a chunk, and `names` has the names of all the file's arrays.
    """

    def __init__(
        self,
        source: "str | os.PathLike[str] | IO[bytes]",
        name: str | None,
        max_samples: int | None,
        threads: int | None,
    ) -> None:
        if isinstance(source, str | os.PathLike):
            source, stream = os.path.abspath(source), io.FileIO(source)
            self._release = weakref.finalize(self, stream.close)
        elif hasattr(source, "seek") and hasattr(source, "read") and not isinstance(source, io.TextIOBase):
            # The caller's file is never closed, so this finaliser does nothing but record that `close` was called.
            stream, self._release = source, weakref.finalize(self, bool)  # type: ignore[assignment]
        else:
            advice = "; decode takes bytes" * isinstance(source, bytes | bytearray | memoryview)
            raise InputError(f"open takes a path or a seekable binary file, not {type(source).__name__}{advice}")
        try:
            file = File(stream)
            budget = Budget(max_samples, file.size)
            images = [main := open_image(file, budget), *open_parts(main, budget)]
            self.names = [image.header.name for image in images if image.header.name]
            found = 0 if name is None else _place_of(name, [image.header.name for image in images])
            checksum = bytes(file.read(file.size - CRC_BYTES, file.size))
        except BaseException:
            self._release()
            raise
        self._arguments, self._checksum = (source, name, max_samples, threads), checksum
        super().__init__(images[found], budget.max_samples, Runtime(threads or available_cores()))

    def close(self) -> None:
        """A file object that was passed in stays open."""
        self._release()
        self._cache.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<xcodec array of {self.dtype}, shape {self.shape}, chunks {self.chunks}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy opens the file again. An open file cannot be pickled, so its path stands for it."""
        source, *rest = self._arguments
        if isinstance(source, io.BufferedReader | io.BufferedRandom | io.FileIO) and isinstance(source.name, str):
            source = os.path.abspath(source.name)
        return _reopened, (self._checksum, source, *rest)

    def _read(self, region: Region) -> Array:
        if not self._release.alive:
            raise InputError("the array has been closed")
        return super()._read(region)


def _place_of(name: str, names: list[str]) -> int:
    if not isinstance(name, str) or (found := find_name(name, names)) is None:
        listed = f"the names are {', '.join(filter(None, names))}" if any(names) else "its arrays have no names"
        raise OptionError(f"the file has nothing called {name}; {listed}")
    return found


def _reopened(checksum: bytes, *arguments: Any) -> OpenArray:
    if (array := OpenArray(*arguments))._checksum != checksum:
        array.close()
        raise InputError("the file has changed since the array was opened")
    return array
