"""A folder of DICOM files, with its subfolders. Any other file in it is kept exactly."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from xcodec.errors import InputError, XcodecError
from xcodec.files import common, formats, pairs
from xcodec.files.common import Input
from xcodec.files.content import Content
from xcodec.files.dicom import instance, reader
from xcodec.files.dicom.elements import DataSet
from xcodec.files.dicom.instance import UncodableError
from xcodec.files.stored.dicom import MOST_STEPS, File, is_within_a_folder
from xcodec.model.raster import Raster

STRAY = "no DICOM signature"


def read(folder: Path, job: Input) -> Raster:
    """`job` has the limit and the scratch folder."""
    lost: list[str] = []
    images, others, reasons, spent = [], list[File](), defaultdict(list), 0
    shared: dict[bytes, bytes] = {}
    for path, kind in _files(folder, lost):
        name = path.relative_to(folder).as_posix()
        with _naming(name):
            if not is_within_a_folder(name):
                raise InputError(f"it lies over {MOST_STEPS} folders deep, or has a name that cannot be written back")
            try:
                if kind != "dicom":
                    raise UncodableError(STRAY)
                image = reader.image_of(name, _opened(path, job), partial(_content, path, job), job.max_samples)
            except UncodableError as error:
                reasons[str(error)].append(name)
                common.check_other_bytes(spent := spent + path.stat().st_size, job.max_samples)
                others.append(File(name, [path.read_bytes()]))
            else:
                # Elements that the files have in common are in memory once.
                pieces = [shared.setdefault(piece, piece) for piece in image.file.pieces]
                images.append(replace(image, file=File(name, pieces)))
    if not images and len(others) == len(reasons.get(STRAY, ())):
        raise InputError("it holds no DICOM file; use -r for other images")
    whole = None
    if not images:
        others.remove(largest := max(others, key=lambda each: len(each.pieces[0])))
        whole = largest.name, Content(largest.pieces[0])
    notes = [f"files with {reason} are stored exactly: {common.listed(names)}" for reason, names in reasons.items()]
    return replace(reader.assembled(images, others, job, whole), notes=(*notes, *common.not_kept(lost)))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Tell which of the folder's files is at fault."""
    try:
        yield
    except XcodecError as error:
        raise type(error)(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {name}: {(error.strerror or str(error)).lower()}") from error


def _opened(path: Path, job: Input) -> DataSet:
    return instance.opened(replace(job, content=Content.of(path)))


def _content(path: Path, job: Input) -> Content:
    return reader.content_of(_opened(path, job))


def _files(folder: Path, lost: list[str]) -> Iterator[tuple[Path, str | None]]:
    """Each file and its format. What is left out is added to `lost`.

    A link is followed only to a DICOM file, so that no private file from elsewhere gets into the output.
    """

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {(error.strerror or str(error)).lower()}") from error

    for parent, folders, names in os.walk(folder, onerror=refuse):
        # xcodec's temporary folder lies here if the output does.
        folders[:] = sorted(each for each in folders if not (each.startswith(".xcodec-") and each.endswith(".tmp")))
        if not folders and not names and Path(parent) != folder:
            lost.append(f"the empty folder {Path(parent).relative_to(folder).as_posix()}")
        for path in (Path(parent, each) for each in sorted(names + folders)):
            kind, name = formats.by_content(pairs.start_of(path)), path.relative_to(folder).as_posix()
            if path.is_symlink() and kind != "dicom":
                lost.append(f"the link {name}")
            elif kind == "xca" or not (path.is_file() or path.is_dir()):
                lost.append(name)
            elif path.is_file():
                yield path, kind
