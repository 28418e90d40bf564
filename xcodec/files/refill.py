"""Writing a NetCDF or HDF5 file: the sparse file that its header holds, with the holes filled again."""

from functools import partial
from pathlib import Path

from xcodec.errors import OutputError
from xcodec.files import formats
from xcodec.files.common import Capacity, Written
from xcodec.files.draft import Draft
from xcodec.files.plain import FileArray
from xcodec.files.scratch import Scratch
from xcodec.files.stored.sparse import Flag, Place, SparseFile
from xcodec.model.lazy import Samples
from xcodec.model.raster import Original, Raster
from xcodec.runtime import Runtime

CAPACITY = Capacity(own=True, streams=True)
FORMATS = ("netcdf", "hdf5", "mat73")


def write(raster: Raster, extension: str) -> Written:
    sparse, kind = unpacked(raster), _format(raster)
    extension = sparse.extension if sparse.extension in kind.extensions.split() else kind.extension
    return Written(partial(_build, sparse, paired(raster, sparse), kind), extension=extension)


def contents(original: Original) -> list[str]:
    return [f"the {formats.FORMATS[original.format].title} file's structure and attributes (with any scale and offset)"]


def unpacked(raster: Raster) -> SparseFile:
    assert raster.original is not None
    return SparseFile.unpack(raster.original.header, [each.samples for each in (raster, *raster.parts)])


def outline(raster: Raster, scratch: Scratch, *, with_bytes: bool = False) -> Path:
    """A temporary file that lacks the coded arrays, or `with_bytes` only those that are plain numbers.

    On most file systems its holes take no room.
    """
    sparse, draft = unpacked(raster), Draft(scratch, Runtime(), streamed=True)
    arrays = [(place, each) for place, each in paired(raster, sparse) if with_bytes and Flag.BYTES in place.flags]
    draft.finished(partial(_build, sparse, arrays, _format(raster), whole=False))
    return draft.path


def paired(raster: Raster, sparse: SparseFile) -> list[tuple[Place, Samples]]:
    return list(zip(sparse.places, (each.samples for each in (raster, *raster.parts)), strict=True))


def _format(raster: Raster) -> formats.Format:
    assert raster.original is not None
    return formats.FORMATS[raster.original.format]


def _build(
    sparse: SparseFile, arrays: list[tuple[Place, Samples]], kind: formats.Format, draft: Draft, whole: bool = True
) -> None:
    chunked = [(place, samples) for place, samples in arrays if Flag.CHUNKED in place.flags]
    if chunked:
        try:
            from xcodec.files.hdf5 import writer
        except ImportError as error:
            raise OutputError(f'writing {kind.title} needs an extra: pip install "xcodec[{kind.extra}]"') from error
    # The HDF5 library needs a file on disk, and the header can claim any length.
    draft.streamed = True
    draft.scratch.check_room(sparse.length if whole else sum(samples.nbytes for _, samples in arrays))
    draft.content.extend(sparse.length)
    for offset, data in sparse.runs():
        draft.content.write(data, offset)
    for place, samples in arrays:
        if Flag.CHUNKED not in place.flags:
            stored = place.stored(samples.dtype)
            draft.fill(FileArray(draft.content, place.offset, samples.shape, stored, stride=place.stride), samples)
    if chunked:
        writer.fill(draft, chunked, len(sparse.data))
