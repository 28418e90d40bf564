"""Writing files so that they appear whole or not at all, and are no more open than their sources."""

import contextlib
import os
import stat
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import and_
from pathlib import Path
from typing import BinaryIO

from xcodec.errors import OutputError
from xcodec.files import access
from xcodec.files.access import Access
from xcodec.files.content import Content
from xcodec.files.segments import Finished, buffers


def is_stream(path: Path) -> bool:
    """A pipe or a device, which is written to but never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def check_free(path: Path, *, force: bool) -> None:
    if os.path.isdir(path):
        raise OutputError(f"{path} is a folder")
    if not force and os.path.lexists(path) and not is_stream(path):
        raise OutputError(f"{path} exists; use -f to overwrite it")


def write_all(files: Mapping[Path, Finished], *, force: bool, sources: Sequence[Access] = ()) -> None:
    """If one of them cannot be written, none is, and any that they were to replace are as they were."""
    for path in files:
        check_free(path, force=force)
    path = next(iter(files))
    try:
        if not any(map(is_stream, files)):
            _replace({Path(os.path.realpath(each)): output for each, output in files.items()}, force, sources)
        elif len(files) == 1:
            with path.open("wb") as stream:
                stream.writelines(blocks(files[path]))
        else:
            raise OutputError(f"{' and '.join(map(str, files))} belong together, so neither can be a pipe or a device")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def blocks(output: Finished) -> Iterator[bytes | memoryview]:
    return Content(output).blocks() if isinstance(output, Path) else buffers(output)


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


def _replace(files: Mapping[Path, Finished], force: bool, sources: Sequence[Access]) -> None:
    with contextlib.ExitStack() as cleaning, contextlib.ExitStack() as undoing:

        def temporary_beside(path: Path) -> Path:
            name = path.with_name(f".xcodec-{os.urandom(6).hex()}.tmp")
            cleaning.callback(_remove, name)
            return name

        ready = {path: temporary_beside(path) for path in files}
        for path, output in files.items():
            make_folder(path.parent)
            if isinstance(output, Path):  # This is slow, and a kill would leave behind the file that is made next.
                _sync(output)
            with _create(ready[path], access.of(path), sources) as stream:
                made = os.fstat(stream.fileno())
                movable = isinstance(output, Path) and _place(output.stat()) == _place(made)
                if not movable:
                    stream.writelines(blocks(output))
                    stream.flush()
                    os.fsync(stream.fileno())
            if movable and isinstance(output, Path):
                _move(output, ready[path], stat.S_IMODE(made.st_mode))
        *earlier, last = files
        for path in earlier:
            if force and os.path.lexists(path):
                undoing.callback(path.replace(temporary_beside(path)).replace, path)
            _publish(ready[path], path, force)
            undoing.callback(_remove, path)
        _publish(ready[last], last, force)
        undoing.pop_all()
    for folder in {path.parent for path in files}:
        _sync_folder(folder)


def _place(status: os.stat_result) -> tuple[int, int]:
    """A file can stand in for another, without a copy, if they are on one file system and belong to one group."""
    return status.st_dev, status.st_gid


def _move(private: Path, path: Path, mode: int) -> None:
    """Nobody else can have opened a file in a private folder, so it is safe to set its permissions this late."""
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        private.chmod(mode)
    private.replace(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        path.unlink()


def _create(path: Path, replaced: Access | None, sources: Sequence[Access]) -> BinaryIO:
    """A new file with the usual permissions, or those of the file that it replaces, less any that a source lacks."""

    def create(mode: int) -> BinaryIO:
        return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))

    # An empty trial file shows the group and the permissions that files get here. The real file must be created with
    # its final permissions, since a later chmod would not shut out a reader who had already opened it.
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


def _sync(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def _sync_folder(path: Path) -> None:
    """Make a new name outlast a power cut, where the system and the folder's permissions allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
