"""Mapping a large file of plain samples into memory, so that they are read as they are needed. Needs no numpy."""

import contextlib
import mmap
import os
from pathlib import Path

from xcodec.errors import InputError
from xcodec.files import formats, pairs

# A mapped file that shrinks while it is read kills the process, so small ones are not worth it.
MAPPED_BYTES = 1 << 24


def mapped(path: Path) -> mmap.mmap | None:
    """None for a file that is better read, or cannot be mapped."""
    with contextlib.suppress(OSError, ValueError):
        if os.path.isfile(path) and os.path.getsize(path) >= MAPPED_BYTES:
            with path.open("rb") as stream:
                kind = pairs.identify(stream.read(formats.SIGNATURE_BYTES), path)
                if kind and formats.FORMATS[kind].mapped:
                    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return None


def load_beside(path: Path) -> bytes | mmap.mmap:
    """For a file that the user did not name, so that an error names it."""
    try:
        return mapped(path) or path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {(error.strerror or str(error)).lower()}") from error
