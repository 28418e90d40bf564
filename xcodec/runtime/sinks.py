"""A seekable file to encode into, whatever the caller's own is."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from xcodec.errors import OutputError


@contextmanager
def sink_for(file: "str | os.PathLike[str] | IO[bytes]") -> Iterator[IO[bytes]]:
    """The caller's file gets nothing unless the block ends without an error. Not even a kill leaves the sink behind."""
    if not (isinstance(file, str | os.PathLike) or hasattr(file, "write")):
        raise OutputError(f"save takes a path or a binary file first, not {type(file).__name__}")
    is_regular = isinstance(file, str | os.PathLike) and (os.path.isfile(file) or not os.path.exists(file))
    path = Path(os.path.realpath(file)) if is_regular and isinstance(file, str | os.PathLike) else None
    if path and not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}")
    with tempfile.TemporaryFile(dir=path and path.parent) as sink:
        yield sink
        sink.seek(0)
        if path:
            _replace(path, sink)
        elif isinstance(file, str | os.PathLike):
            with open(file, "wb") as stream:
                shutil.copyfileobj(sink, stream)
        else:
            shutil.copyfileobj(sink, file)


def _replace(path: Path, source: IO[bytes]) -> None:
    partial = path.with_name(f".xcodec-{secrets.token_hex(8)}")
    try:
        with partial.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, partial)
            shutil.copyfileobj(source, stream)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
