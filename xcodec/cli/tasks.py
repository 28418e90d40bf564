"""From the command's arguments to a list of inputs, each with the path of its output."""

import io
import os
import select
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import field, replace
from pathlib import Path

import click

from xcodec.errors import InputError
from xcodec.files import formats, pairs
from xcodec.files.content import BLOCK_BYTES, Content
from xcodec.files.scratch import Scratch
from xcodec.runtime.immutable import immutable

STANDARD = "-"
# The formats of release 1. Scripts may rely on how it named outputs, so only these formats affect those names.
FIRST_FORMATS = ("xca", "png", "jpeg", "tiff", "webp", "bmp", "gif", "pnm", "avif", "npy")


@immutable
class Task:
    """`target` is None for standard output. With `bare` it still lacks its extension.

    `mirrored` counts the target's nearest parent folders that are copies of the source's. `pair` is an ENVI header and
    its data file, if the source is one of those. If it is a `series`, they are the folder's files, and the folder.
    `folder` is where an output of many files goes, if that is not `target`.
    """

    source: str
    target: Path | None = None
    bare: bool = False
    problem: str | None = None
    mirrored: int = 0
    pair: tuple[str, ...] = ()
    series: bool = False
    folder: Path | None = None

    @property
    def files(self) -> tuple[str, ...]:
        return self.pair or (self.source,)

    def output(self, extension: str) -> Path | None:
        return Path(f"{self.target}.{extension}") if self.bare else self.target


@immutable
class Plan:
    """`skipped` counts the files in folders that are no inputs, by their format's name or else their extension."""

    tasks: list[Task]
    skipped: Counter[str] = field(default_factory=Counter)


def is_descriptor(source: str) -> bool:
    """Whether this names an open file of this process, which has no folder to put an output in."""
    return source == STANDARD or source.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/fd/"))


def path_of(source: str) -> Path | None:
    return None if is_descriptor(source) else Path(source)


def pair_of(source: str) -> tuple[str, ...]:
    """The header and the data file, if the source is one of those."""
    return tuple(map(str, (None if is_descriptor(source) else pairs.of(Path(source))) or ()))


def load(source: str, scratch: Scratch) -> Content:
    """A large file stays where it is. What comes from a pipe goes to a temporary file if it is large."""
    try:
        if is_regular(source):
            return Content.of(Path(source))
        if source == STANDARD and os.isatty(0):
            raise InputError("nothing is piped to standard input")
        with open(0 if source == STANDARD else source, "rb", buffering=0, closefd=source != STANDARD) as stream:
            return Content.spooled(_blocks(stream), scratch)
    except IsADirectoryError as error:
        raise InputError("is a folder") from error
    except OSError as error:
        raise InputError(f"cannot read it: {(error.strerror or str(error)).lower()}") from error


def is_regular(source: str) -> bool:
    """Whether any process can open it by this name, and seek in it."""
    return os.path.isfile(source) and not is_descriptor(source)


def _blocks(stream: io.RawIOBase) -> Iterator[bytes]:
    # A non-blocking pipe gives what has come so far, or None.
    while (block := stream.read(BLOCK_BYTES)) != b"":
        if block:
            yield block
        else:
            select.select([stream], [], [])


def plan(inputs: Sequence[str], output: str | None, *, recursive: bool, decoding: bool) -> Plan:
    output = STANDARD if output in ("/dev/stdout", "/dev/fd/1") else output
    several = len(inputs) > 1 or (recursive and any(map(os.path.isdir, inputs)))
    folder = _output_folder(output, several=several)

    def task(source: str, relative: Path, mirrored: int = 0) -> Task:
        made = Task(source, pair=() if decoding else pair_of(source), folder=None if several else folder)
        stem = pairs.stem(Path(made.pair[0])) if made.pair else _stem(source, relative.name)
        if folder:
            return replace(made, target=folder / relative.parent / stem, bare=True, mirrored=mirrored)
        if output == STANDARD or (output is None and is_descriptor(source)):
            return made
        if output:
            return replace(made, target=Path(output))
        return replace(made, target=Path(source).parent / (stem + ".decoded" * decoding), bare=True)

    tasks, skipped, hint = [], Counter[str](), "" if decoding else ", or --series for a DICOM series"
    for source in inputs:
        if source == STANDARD or not os.path.isdir(source):
            tasks.append(task(source, Path("stdin" if source == STANDARD else Path(source).name)))
        elif not recursive:
            tasks.append(Task(source, problem="is a folder; use -r for the files in it" + hint))
        else:
            unreadable: list[OSError] = []
            found: dict[Task, str] = {}
            for path in _walk(Path(source), folder, unreadable):
                if _is_input(kind := _kind(path), decoding):
                    relative = path.relative_to(source)
                    found[task(str(path), relative, mirrored=len(relative.parts))] = kind
                else:
                    skipped[kind] += 1
            tasks += _with_later_formats_renamed(found)
            tasks += [Task(error.filename, problem=f"cannot list it: {error.strerror}") for error in unreadable]
    return Plan(_without_clashes(tasks), skipped)


def _stem(source: str, name: str) -> str:
    """DICOM files are often named by a UID or a count, as in IM.001, whose last number is no extension."""
    stem, extension = formats.split(name)
    numbered = extension.isdecimal() and not is_descriptor(source)
    return name if numbered and formats.by_content(pairs.start_of(Path(source))) == "dicom" else stem


def _output_folder(output: str | None, *, several: bool) -> Path | None:
    if output == "":
        raise click.UsageError("-o needs a path")
    if output is None:
        return None
    if output != STANDARD and (output.endswith(("/", os.sep)) or os.path.isdir(output)):
        return Path(output)
    if several and (
        output == STANDARD or os.path.exists(output) or formats.by_extension(Path(output)) in FIRST_FORMATS
    ):
        raise click.UsageError(f"several inputs need a folder for -o, not {output}")
    return Path(output) if several else None


def _walk(root: Path, output: Path | None, unreadable: list[OSError]) -> Iterator[Path]:
    """Leaves out the output folder, so that a second run does not take the first one's results."""
    avoided = output and os.path.realpath(output)
    for parent, folders, names in os.walk(root, onerror=unreadable.append):
        folders[:] = sorted(name for name in folders if os.path.realpath(Path(parent, name)) != avoided)
        links = [name for name in folders if os.path.islink(Path(parent, name))]  # Not followed, but counted.
        yield from (Path(parent, name) for name in sorted(names + links))


def _kind(path: Path) -> str:
    """Its format, by content or failing that by name, so that a broken image is reported and a text is not.

    Otherwise words for the count of skipped files, or nothing if it cannot be read.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        return "link to a folder" if os.path.isdir(path) else "pipe or device"
    try:
        with path.open("rb") as stream:
            kind = pairs.identify(stream.read(formats.SIGNATURE_BYTES), path) or formats.by_extension(path)
    except OSError:
        return ""
    if kind is None or (kind == "envi" and pairs.describes_a_tiff(path)):
        return path.suffix.lower() or "with no extension"
    return kind


def _is_input(kind: str, decoding: bool) -> bool:
    """A file that cannot be read is one, so that it is reported."""
    known = formats.FORMATS.get(kind)
    return not kind or bool(known and not known.advice and (kind == "xca") == decoding)


def _with_later_formats_renamed(kinds: dict[Task, str]) -> Iterator[Task]:
    """Beside scan.png, which becomes scan.xca, scan.nii becomes scan.nii.xca."""
    taken = {task.target for task, kind in kinds.items() if kind in FIRST_FORMATS}
    for task, kind in kinds.items():
        if task.target and task.target in taken and kind and kind not in FIRST_FORMATS:
            yield replace(task, target=task.target.with_name(Path(task.files[0]).name))
        else:
            yield task


def _without_clashes(tasks: list[Task]) -> list[Task]:
    """Drops repeats of an input or a pair, and refuses all inputs that would share an output."""

    def destination(task: Task) -> str:
        return os.path.realpath(task.target) if task.target else STANDARD

    distinct: dict[tuple[str, str], Task] = {}
    for task in tasks:
        distinct.setdefault((os.path.realpath(task.files[-1]), destination(task)), task)
    sharing = defaultdict(list)
    for task in distinct.values():
        if not task.problem and (task.source == STANDARD or os.path.exists(task.source)):
            sharing[destination(task)].append(task)

    def checked(task: Task) -> Task:
        others = [other.source for other in sharing[destination(task)] if other is not task]
        if others and len(others) < len(sharing[destination(task)]):
            return replace(task, problem=f"would get the same output name as {others[0]}; neither was written")
        return task

    return list(map(checked, distinct.values()))
