"""From the command's arguments to a list of inputs, each with the place of its output."""

import os
import select
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click

from xcodec.errors import InputError
from xcodec.files import formats

STANDARD = "-"


@dataclass(frozen=True)
class Task:
    """`target` is None for standard output. With `bare` it still lacks its extension.

    The `mirrored` folders nearest to the target stand for as many of the source's.
    """

    source: str
    target: Path | None = None
    bare: bool = False
    problem: str | None = None
    mirrored: int = 0

    def output(self, extension: str) -> Path | None:
        return Path(f"{self.target}.{extension}") if self.bare else self.target


@dataclass(frozen=True)
class Plan:
    tasks: list[Task]
    skipped: int = 0


def is_descriptor(source: str) -> bool:
    """Whether this names an open file of this process, which has no folder to put an output in."""
    return source == STANDARD or source.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/fd/"))


def read(source: str) -> bytes:
    try:
        if source == STANDARD and os.isatty(0):
            raise InputError("nothing is piped to standard input")
        with open(0 if source == STANDARD else source, "rb", buffering=0, closefd=source != STANDARD) as stream:
            pieces = []
            # A non-blocking pipe gives what has come so far, or None.
            while (piece := stream.readall()) != b"":
                if piece:
                    pieces.append(piece)
                else:
                    select.select([stream], [], [])
            return b"".join(pieces)
    except IsADirectoryError as error:
        raise InputError("is a folder") from error
    except OSError as error:
        raise InputError(f"cannot read it: {(error.strerror or str(error)).lower()}") from error


def plan(inputs: Sequence[str], output: str | None, *, recursive: bool, decoding: bool) -> Plan:
    output = STANDARD if output in ("/dev/stdout", "/dev/fd/1") else output
    folder = _output_folder(output, several=len(inputs) > 1 or (recursive and any(map(os.path.isdir, inputs))))

    def task(source: str, relative: Path, mirrored: int = 0) -> Task:
        if folder:
            return Task(source, folder / relative.parent / relative.stem, bare=True, mirrored=mirrored)
        if output == STANDARD or (output is None and is_descriptor(source)):
            return Task(source)
        if output:
            return Task(source, Path(output))
        return Task(source, Path(source).parent / (relative.stem + ".decoded" * decoding), bare=True)

    tasks, skipped = [], 0
    for source in inputs:
        if source == STANDARD or not os.path.isdir(source):
            tasks.append(task(source, Path("stdin" if source == STANDARD else Path(source).name)))
        elif not recursive:
            tasks.append(Task(source, problem="is a folder; use -r for the files in it"))
        else:
            unreadable: list[OSError] = []
            for path in _walk(Path(source), folder, unreadable):
                if _is_input(path, decoding):
                    relative = path.relative_to(source)
                    tasks.append(task(str(path), relative, mirrored=len(relative.parts)))
                else:
                    skipped += 1
            tasks += [Task(error.filename, problem=f"cannot list it: {error.strerror}") for error in unreadable]
    return Plan(_without_clashes(tasks), skipped)


def _output_folder(output: str | None, *, several: bool) -> Path | None:
    if output == "":
        raise click.UsageError("-o needs a path")
    if output is None:
        return None
    if output != STANDARD and (output.endswith(("/", os.sep)) or os.path.isdir(output)):
        return Path(output)
    if several and (output == STANDARD or os.path.exists(output) or formats.by_extension(Path(output))):
        raise click.UsageError(f"several inputs need a folder for -o, not {output}")
    return Path(output) if several else None


def _walk(root: Path, output: Path | None, unreadable: list[OSError]) -> Iterator[Path]:
    """Leaves out the output folder, so that a second run does not take the first one's results."""
    avoided = output and os.path.realpath(output)
    for parent, folders, names in os.walk(root, onerror=unreadable.append):
        folders[:] = sorted(name for name in folders if os.path.realpath(Path(parent, name)) != avoided)
        links = [name for name in folders if os.path.islink(Path(parent, name))]  # Not followed, but counted.
        yield from (Path(parent, name) for name in sorted(names + links))


def _is_input(path: Path, decoding: bool) -> bool:
    """By content, or failing that by name, so that a broken image is reported and a text file is not."""
    if os.path.exists(path) and not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as stream:
            kind = formats.by_content(stream.read(formats.SIGNATURE_BYTES))
    except OSError:
        return True
    kind = kind or formats.by_extension(path)
    return kind is not None and (kind == "xca") == decoding


def _without_clashes(tasks: list[Task]) -> list[Task]:
    """Drops repeats of an input, and refuses all inputs that would share an output."""

    def place(task: Task) -> str:
        return os.path.realpath(task.target) if task.target else STANDARD

    distinct: dict[tuple[str, str], Task] = {}
    for task in tasks:
        distinct.setdefault((os.path.realpath(task.source), place(task)), task)
    sharing = defaultdict(list)
    for task in distinct.values():
        if not task.problem and (task.source == STANDARD or os.path.exists(task.source)):
            sharing[place(task)].append(task)

    def checked(task: Task) -> Task:
        others = [other.source for other in sharing[place(task)] if other is not task]
        if others and len(others) < len(sharing[place(task)]):
            return replace(task, problem=f"would get the same output name as {others[0]}; neither was written")
        return task

    return list(map(checked, distinct.values()))
