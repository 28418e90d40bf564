"""Reading a file into a raster. The format is found from the content."""

from dataclasses import replace
from pathlib import Path

from xcodec.container.header import storable
from xcodec.errors import InputError, TooLargeError, XcodecError
from xcodec.files import exif, formats, pairs
from xcodec.files.common import Input, not_kept
from xcodec.files.content import Content
from xcodec.files.scratch import Scratch
from xcodec.model.raster import Raster
from xcodec.runtime import Runtime


def read(
    data: bytes | Content,
    max_samples: int | None,
    path: Path | None = None,
    scratch: Scratch | None = None,
    runtime: Runtime | None = None,
) -> Raster:
    """`path` is where the data came from. A format of two files needs it to find the other. If it is a folder, there
    is no data, and its files are read as DICOM series.

    If `max_samples` is None, only the samples that are in memory at once are limited.
    """
    content = data if isinstance(data, Content) else Content(data)
    file = Input(content, max_samples, path, scratch or Scratch(), runtime or Runtime())
    start = file.content[: formats.SIGNATURE_BYTES]
    is_series = path is not None and not start and path.is_dir()
    kind = formats.FORMATS["dicom"] if is_series else _readable(pairs.identify(start, path), empty=not start)
    try:
        raster: Raster = kind.module.read(file)
    except XcodecError:
        raise
    except MemoryError as error:
        raise TooLargeError("there is not enough memory to read it") from error
    except Exception as error:  # The libraries raise a dozen kinds for a bad file.
        if isinstance(error, ImportError) and kind.extra:
            raise InputError(f'reading {kind.title} needs an extra: pip install "xcodec[{kind.extra}]"') from error
        raise InputError(f"the {kind.title} file is truncated or damaged ({error})") from error
    parts, beside = tuple(map(_storable, raster.parts)), pairs.sidecars(path) if path else []
    notes = raster.notes + not_kept(f"the file {name} beside it" for name in beside)
    return replace(_storable(raster), parts=parts, notes=notes)


def stripped(raster: Raster) -> Raster:
    """Without the metadata that affects neither how it looks nor what its numbers mean."""
    if raster.original and raster.original.header:
        kind = formats.FORMATS[raster.original.format]
        if hasattr(kind.module, "stripped"):
            raster = kind.module.stripped(raster)
        else:
            raster = replace(raster, notes=(*raster.notes, f"--strip removes nothing from {kind.title} files"))
    parts = tuple(replace(part, metadata=exif.stripped(part.metadata)) for part in raster.parts)
    return replace(raster, metadata=exif.stripped(raster.metadata), parts=parts)


def _readable(name: str | None, *, empty: bool) -> formats.Format:
    if empty:
        raise InputError("the file is empty")
    if name is None:
        raise InputError(f"not an image: xcodec reads {', '.join(each.title for each in formats.READABLE)}")
    if name == "xca":
        raise InputError("already an .xca file")
    kind = formats.FORMATS[name]
    if kind.advice:
        raise InputError(kind.refusal)
    return kind


def _storable(raster: Raster) -> Raster:
    return replace(raster, metadata=storable(raster.metadata, raster.frames))
