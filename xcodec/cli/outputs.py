"""Where a command may write, and the writing itself."""

import os
import stat
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from xcodec.cli import console, series, signals
from xcodec.cli.tasks import STANDARD, Task
from xcodec.errors import OutputError
from xcodec.files import access, atomic, pairs
from xcodec.files.segments import Finished


class Outputs:
    """Writes files, but never over an input or another output of the same command, nor more open than an input."""

    def __init__(self, inputs: list[str], force: bool) -> None:
        self._force = force
        files: dict[str, int | str] = {source: 0 if source == STANDARD else source for source in inputs}
        self._protected = {_identity(file): "an input" for file in files.values()}
        self._access = {source: access.of(file) for source, file in files.items()}

    def check(self, path: Path | None) -> None:
        if path is None and sys.stdout.isatty():
            raise OutputError("binary data does not go to a terminal; redirect it, or use -o")
        if (key := _identity(path or 1)) and key in self._protected:
            raise OutputError(
                f"{path or 'standard output'} is {self._protected[key]} of this command, and is never overwritten"
            )
        if path:
            atomic.check_free(path, force=self._force)

    def write(self, path: Path | None, data: bytes) -> None:
        """Write an output that is made from all of the inputs, such as a drawing."""
        self.publish(path, [data], {}, list(self._access))

    def publish(
        self,
        path: Path | None,
        output: Finished,
        companion: Mapping[str, Finished],
        sources: Sequence[str],
    ) -> list[Path]:
        """Gives the paths of the files. `sources` are the inputs that they were made from."""
        signals.check()
        if path is None and companion:
            raise OutputError("an ENVI pair is two files, so it needs a name; give -o, or --format tiff")
        self.check(path)
        if path is None:
            for data in atomic.blocks(output):
                console.show_bytes(data)
            return []
        others = {pairs.beside(path, extension): content for extension, content in companion.items()}
        for other in others:
            self.check(other)
            if os.path.realpath(other) == os.path.realpath(path):
                raise OutputError(f"{path} and {other} are the same file")
        allowed = [each for source in sources if (each := self._access[source])]
        try:
            atomic.write_all({path: output, **others}, force=self._force, sources=allowed)
        except BrokenPipeError:
            raise console.PipeClosed from None
        self._protected |= {_identity(each): "another output" for each in (path, *others)}
        return [path, *others]

    def publish_folder(self, path: Path | None, made: Path, sources: Sequence[str]) -> list[Path]:
        """The files of the temporary folder `made` join any that `path` already has."""
        signals.check()
        places = series.destinations(made, path)
        for place in places:
            self.check(place)
        atomic.write_all(places, force=self._force, sources=[each for name in sources if (each := self._access[name])])
        self._protected |= {_identity(each): "another output" for each in places}
        return [path] if path else []


def _identity(file: int | str | Path) -> tuple[int, int] | None:
    """The same for all names of a regular file, and None for anything else."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def mirror_folders(task: Task) -> None:
    """Make the output's folders with their sources' permissions, so that a private folder's copy is private."""
    if task.target:
        pairs = zip(task.target.parents[: task.mirrored], Path(task.source).parents, strict=False)
        for copy, folder in reversed(list(pairs)):
            with suppress(OSError):  # Writing the file then tells what is wrong.
                atomic.make_folder(copy, access.of(folder))
