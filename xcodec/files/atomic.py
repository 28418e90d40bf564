"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from xcodec.errors import OutputError


def is_stream(path: Path) -> bool:
    """A pipe or a device, which is written to but never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_free(path: Path, *, force: bool) -> None:
    if path.is_dir():
        raise OutputError(f"{path} is a folder")
    if not force and os.path.lexists(path) and not is_stream(path):
        raise OutputError(f"{path} exists; use -f to overwrite it")


def write(path: Path, data: bytes, *, force: bool) -> None:
    check_free(path, force=force)
    try:
        if is_stream(path):
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data, force)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def _replace(path: Path, data: bytes, force: bool) -> None:
    with contextlib.suppress(FileExistsError):  # If a file is in the way, opening says so more clearly.
        path.parent.mkdir(parents=True)
    temporary = path.with_name(f".xcodec-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as stream:
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if not force:
            try:
                # Unlike a rename, a link fails if another process has taken the name meanwhile.
                os.link(temporary, path)
            except OSError:
                check_free(path, force=False)  # If it is free, this file system has no links.
            else:
                return
        temporary.replace(path)
    finally:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            temporary.unlink()
