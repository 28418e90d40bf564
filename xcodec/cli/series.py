"""A folder as one input, for `--series`, and as one output."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from xcodec.cli import tasks
from xcodec.cli.tasks import Plan, Task
from xcodec.errors import OutputError
from xcodec.files import atomic


def plan(inputs: Sequence[str], output: str | None) -> Plan:
    """Each folder's output is named as that of a file in its place would be."""
    names = [os.path.abspath(each) if Path(each).name in ("", "..") else each for each in inputs]
    folders = {f"{Path(name)}.xca": source for name, source in zip(names, inputs, strict=True)}
    planned = tasks.plan(list(folders), output, recursive=False, decoding=False).tasks
    return Plan([_for_folder(each, folders[each.source]) for each in planned])


def _for_folder(task: Task, folder: str) -> Task:
    if not os.path.isdir(folder):
        return Task(folder, problem="is no folder; --series takes a folder of DICOM files")
    inside = [str(each) for each in files_in(Path(folder)) if each.suffix != ".xca"]
    return replace(task, source=folder, pair=(*inside, folder), series=True)


def files_in(folder: Path) -> list[Path]:
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return sorted(filter(os.path.isfile, paths))


def destinations(made: Path, folder: Path | None) -> dict[Path, Path]:
    """For each file of the temporary folder `made`, by its place in `folder`. No link there may lead it elsewhere."""
    if folder is None:
        raise OutputError("it holds a folder of files, so it needs a name; give -o FOLDER/, or --format npy")
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise OutputError(f"it holds a folder of files, and {folder} is no folder")
    places, root = {}, os.path.realpath(folder)
    for file in files_in(made):
        place = folder / (name := file.relative_to(made))
        if Path(os.path.realpath(place)) != root / name or atomic.is_stream(place):
            raise OutputError(f"{place} is a link, a pipe or a device, or lies behind a link")
        places[place] = file
    return places
