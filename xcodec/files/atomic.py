"""Writing a file so that it appears whole or not at all, and is no more open than its sources."""

import contextlib
import os
import secrets
import stat
from collections.abc import Sequence
from functools import reduce
from operator import and_
from pathlib import Path
from typing import BinaryIO

from xcodec.errors import OutputError
from xcodec.files import access
from xcodec.files.access import Access


def is_stream(path: Path) -> bool:
    """A pipe or a device, which is written to but never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def check_free(path: Path, *, force: bool) -> None:
    if os.path.isdir(path):
        raise OutputError(f"{path} is a folder")
    if not force and os.path.lexists(path) and not is_stream(path):
        raise OutputError(f"{path} exists; use -f to overwrite it")


def write(path: Path, data: bytes, *, force: bool, sources: Sequence[Access] = ()) -> None:
    check_free(path, force=force)
    try:
        if is_stream(path):
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data, force, sources)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def make_folder(path: Path, source: Access | None = None) -> None:
    """Make it and its parents, where they are missing. Its owner can always fill it."""
    if os.path.lexists(path):  # If it is no folder, opening a file in it says so clearly.
        return
    if path.parent != path:
        make_folder(path.parent)
    with contextlib.suppress(FileExistsError):
        path.mkdir(source.mode | stat.S_IRWXU if source else 0o777)
        status = path.stat()
        if source and (excess := status.st_mode & 0o077 & ~source.allowed(status.st_gid)):
            with contextlib.suppress(OSError):  # Some file systems have no permissions.
                path.chmod(stat.S_IMODE(status.st_mode) & ~excess)
        _sync_folder(path.parent)


def _replace(path: Path, data: bytes, force: bool, sources: Sequence[Access]) -> None:
    make_folder(path.parent)
    temporary = path.with_name(f".xcodec-{secrets.token_hex(6)}.tmp")
    try:
        with _create(temporary, access.of(path), sources) as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        _publish(temporary, path, force)
    finally:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            temporary.unlink()
    _sync_folder(path.parent)


def _create(path: Path, replaced: Access | None, sources: Sequence[Access]) -> BinaryIO:
    """A new file with the usual permissions, or those of the file that it replaces, less any that a source lacks."""

    def create(mode: int) -> BinaryIO:
        return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))

    # An empty trial shows the group and the bits that a file gets here. Narrowing the real one afterwards would not
    # shut out a reader who had opened it by then.
    with create(0o666) as trial:
        usual = os.fstat(trial.fileno())
    path.unlink()
    wanted = replaced.allowed(usual.st_gid) if replaced else stat.S_IMODE(usual.st_mode)
    mode = reduce(and_, (source.allowed(usual.st_gid) for source in sources), wanted)
    stream = create(mode)
    if mode & ~usual.st_mode:
        with contextlib.suppress(OSError):  # Some file systems have no permissions.
            path.chmod(mode)
    return stream


def _publish(temporary: Path, path: Path, force: bool) -> None:
    if not force:
        try:
            # Unlike a rename, a link fails if another process has taken the name meanwhile.
            return os.link(temporary, path)
        except OSError:
            check_free(path, force=False)  # If it is free, this file system has no links.
    temporary.replace(path)


def _sync_folder(path: Path) -> None:
    """Make a new name outlast a power cut, where the system and the folder's permissions allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
