"""A private folder for one job's temporary files. Needs no numpy."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xcodec.errors import OutputError


class Scratch:
    """It is made on first use, so a small job touches no disk. Nobody else can open what is in it.

    It lies as near to `output` as there are folders, so that a finished file can be renamed into place. With no output
    it lies among the system's temporary files. A worker process can use a copy, and the original removes the folder.
    A `swept` one is removed even after SIGKILL. That takes a further process, so only the command asks for it.
    """

    def __init__(self, output: Path | None = None, *, swept: bool = False) -> None:
        self._swept = swept
        parent = next(filter(os.path.isdir, Path(os.path.realpath(output)).parents), None) if output else None
        self._folder = (parent or _system_folder()) / f".xcodec-{os.urandom(6).hex()}.tmp"
        self._subject = output or f"a temporary file in {self._folder.parent}"
        weakref.finalize(self, _remove, self._folder)

    def new_path(self) -> Path:
        """The name for a file that is not there yet."""
        return self._made() / os.urandom(6).hex()

    def check_room(self, size: int) -> None:
        import shutil

        if size > (free := shutil.disk_usage(self._made()).free):
            raise OutputError(f"cannot write {self._subject}: it needs {size:,} bytes, and {free:,} are free")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Tell a full disk, or any other refusal of the system, as a failure to write the output."""
        try:
            yield
        except OSError as error:
            raise OutputError(f"cannot write {self._subject}: {error.strerror or error}") from error

    def remove(self) -> None:
        _remove(self._folder)

    def _made(self) -> Path:
        if self._swept and not os.path.isdir(self._folder):
            from xcodec.files import sweeper

            sweeper.remove_at_exit(self._folder)
        with self.writing():
            self._folder.mkdir(0o700, exist_ok=True)
        return self._folder


def _system_folder() -> Path:
    """`tempfile.gettempdir` writes a trial file, and is slow to import."""
    named = (os.environ.get(name, "") for name in ("TMPDIR", "TEMP", "TMP"))
    return Path(next(filter(os.path.isdir, (*named, "/tmp")), ".")).absolute()


def _remove(folder: Path) -> None:
    if os.path.lexists(folder):
        import shutil

        shutil.rmtree(folder, ignore_errors=True)
