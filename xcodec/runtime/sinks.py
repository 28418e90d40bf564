"""A seekable file to encode into, whatever the caller's own is."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from xcodec.errors import OutputError


@contextmanager
def sink_for(file: "str | os.PathLike[str] | IO[bytes]") -> Iterator[IO[bytes]]:
    """The caller's file gets nothing unless the block ends without an error."""
    is_path = isinstance(file, str | os.PathLike)
    if not (is_path or hasattr(file, "write")):
        raise OutputError(f"save takes a path or a binary file first, not {type(file).__name__}")
    if isinstance(file, str | os.PathLike) and (os.path.isfile(file) or not os.path.exists(file)):
        with _replacing(Path(os.path.realpath(file))) as sink:
            yield sink
        return
    with ExitStack() as stack:
        target = stack.enter_context(open(file, "wb")) if isinstance(file, str | os.PathLike) else file
        yield (sink := stack.enter_context(tempfile.TemporaryFile()))
        sink.seek(0)
        shutil.copyfileobj(sink, target)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}")
    partial = path.with_name(f".xcodec-{secrets.token_hex(8)}")
    try:
        with partial.open("xb") as sink:
            yield sink
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
