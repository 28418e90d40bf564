"""Writing a NetCDF or HDF5 file: the sparse file that its header holds, with the holes filled again."""

from functools import partial
from pathlib import Path

from xcodec.errors import OutputError
from xcodec.files import formats
from xcodec.files.common import Capacity, Written
from xcodec.files.draft import Draft
from xcodec.files.plain import FileArray
from xcodec.files.scratch import Scratch
from xcodec.files.stored.sparse import Flag, SparseFile
from xcodec.model.raster import Original, Raster
from xcodec.runtime import Runtime

CAPACITY = Capacity(own=True, streams=True)


def write(raster: Raster, extension: str) -> Written:
    sparse = unpacked(raster)
    assert raster.original is not None
    kind = formats.FORMATS[raster.original.format]
    known = sparse.extension in kind.extensions.split()
    return Written(partial(_build, raster, sparse, kind), extension=sparse.extension if known else kind.extension)


def contents(original: Original) -> list[str]:
    return [f"the {formats.FORMATS[original.format].title} file's structure and attributes (with any scale and offset)"]


def unpacked(raster: Raster) -> SparseFile:
    assert raster.original is not None
    return SparseFile.unpack(raster.original.header, [each.samples for each in (raster, *raster.parts)])


def with_holes(sparse: SparseFile, scratch: Scratch) -> Path:
    """A temporary file that has all but the coded arrays. On most file systems its holes take no room."""
    draft = Draft(scratch, Runtime(), streamed=True)
    draft.finished(partial(_lay_out, sparse))
    return draft.path


def _lay_out(sparse: SparseFile, draft: Draft) -> None:
    draft.content.extend(sparse.length)
    for offset, data in sparse.runs():
        draft.content.write(data, offset)


def _build(raster: Raster, sparse: SparseFile, kind: formats.Format, draft: Draft) -> None:
    arrays = list(zip(sparse.places, (each.samples for each in (raster, *raster.parts)), strict=True))
    chunked = [(place, samples) for place, samples in arrays if Flag.CHUNKED in place.flags]
    if chunked:
        try:
            from xcodec.files.hdf5 import writer
        except ImportError as error:
            raise OutputError(f'writing {kind.title} needs an extra: pip install "xcodec[{kind.extra}]"') from error
    # The HDF5 library needs a file on disk, and the header can claim any length.
    draft.streamed = True
    draft.scratch.check_room(sparse.length)
    _lay_out(sparse, draft)
    for place, samples in arrays:
        if Flag.CHUNKED not in place.flags:
            stored = place.stored(samples.dtype)
            draft.fill(FileArray(draft.content, place.offset, samples.shape, stored, stride=place.stride), samples)
    if chunked:
        draft.content.close()
        writer.fill(draft, chunked)
