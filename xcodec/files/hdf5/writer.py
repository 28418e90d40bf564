"""Putting samples back into the chunked datasets of a sparse file. The library applies the filters.

The file comes from an `.xca` file's header, so it is not trusted: only what would have been coded is written to.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from xcodec.errors import DamagedError, OutputError, XcodecError
from xcodec.files import views
from xcodec.files.content import Content
from xcodec.files.draft import Draft
from xcodec.files.hdf5 import datasets
from xcodec.files.scratch import Scratch
from xcodec.files.stored.sparse import Place
from xcodec.model.arrays import Array
from xcodec.model.chunks import ChunkGrid, Region
from xcodec.model.lazy import LazyArray, Samples

# An array whose chunks must be cut anew passes through memory up to this size, and beyond it through a file.
IN_MEMORY_BYTES = 1 << 27
SUPERBLOCK_BYTES, SUPERBLOCK_VERSION = 256, 8
# By the superblock's version: where it has the size of an address, and its first address. The third is the file's end.
SUPERBLOCKS = ((13, 24), (13, 28), (9, 12))


def fill(draft: Draft, arrays: Sequence[tuple[Place, Samples]], most_appended: int) -> None:
    """The library cuts off what follows the end of its data. Up to `most_appended` of those bytes are put back."""
    content = draft.content
    try:
        with h5py.File(draft.path, "r") as file:
            end = _end(content, start := file.userblock_size)
        appended = content[end : end + most_appended]
        with h5py.File(draft.path, "r+") as file:
            # All are emptied first, so that any chunk can take the room of any other.
            targets = [Target(file, place, samples) for place, samples in arrays]
            for target, (_, samples) in zip(targets, arrays, strict=True):
                target.dataset.set_extent(target.extent)
                _copy(draft, target, samples)
        content.write(appended, _end(content, start))
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, OverflowError) as error:
        if isinstance(error, XcodecError) or getattr(error, "errno", None):
            raise
        raise DamagedError(f"the HDF5 library cannot write the source's file ({error})") from error


def _end(content: Content, start: int) -> int:
    """Where the HDF5 data ends, by the superblock at `start`."""
    superblock = content[start : start + SUPERBLOCK_BYTES]
    size_at, first = SUPERBLOCKS[min(superblock[SUPERBLOCK_VERSION], len(SUPERBLOCKS) - 1)]
    size = superblock[size_at]
    base, _, end = (int.from_bytes(superblock[first + size * at :][:size], "little") for at in range(3))
    return end + start - base  # The last two differ if the user block was added later.


def rehearse(path: Path, arrays: Sequence[tuple[Place, Samples]]) -> None:
    """Do all that `fill` does to the file's structure, and write no samples."""
    with h5py.File(path, "r+") as file:
        for place, samples in arrays:
            Target(file, place, samples)


class Target:
    """A dataset that has been emptied, since its chunks were holes. It is written in regions of whole chunks.

    Chunks that the source never wrote are left out again.
    """

    def __init__(self, file: Any, place: Place, samples: Samples) -> None:
        self.dataset = datasets.find(file, place.path)
        form = datasets.form(self.dataset) if self.dataset else None
        expected = (samples.shape, samples.itemsize, place.flags)
        if form is None or (form.shape, form.dtype.itemsize, form.flags) != expected:
            raise DamagedError("the source's header does not match its arrays")
        for number, name in datasets.filters(self.dataset):
            if number not in datasets.LOSSLESS:
                raise DamagedError(f"the source's header would put samples through the filter {name}")
            if not datasets.is_installed(number):
                raise OutputError(f'its HDF5 file needs the filter {name}: pip install "xcodec[hdf5]"')
        self.chunks, self.extent, self._stored = form.chunks, self.dataset.shape, place.stored(samples.dtype)
        written = {each.chunk_offset for each in datasets.chunks_in_file(self.dataset)}
        self._written = written if len(written) < len(ChunkGrid(form.shape, form.chunks)) else None
        self.dataset.set_extent((0, *self.extent[1:]))

    def __setitem__(self, region: Region, block: Array) -> None:
        for part in ChunkGrid(block.shape, block.shape if self._written is None else self.chunks):
            own = tuple(
                slice(span.start + at.start, span.start + at.stop) for span, at in zip(region, part, strict=True)
            )
            if self._written is None or tuple(span.start for span in own[: len(self.extent)]) in self._written:
                datasets.transfer(self.dataset, own, np.ascontiguousarray(block[part], self._stored), writing=True)


def _copy(draft: Draft, target: Target, samples: Samples) -> None:
    """Each of the samples' chunks is decoded once, and each of the dataset's is filtered once."""
    if not isinstance(samples, LazyArray):
        _copy_by_chunks(target, samples)
    elif all(map(_holds_whole_chunks, samples.chunks, target.chunks, samples.shape)):
        draft.fill(target, samples)
    elif samples.nbytes <= IN_MEMORY_BYTES:
        _copy_by_chunks(target, np.asarray(samples))
    else:
        spare = Draft(Scratch(draft.scratch.new_path()), draft.runtime, streamed=True)
        _copy_by_chunks(target, spare.spooled(samples, samples.shape))
        spare.scratch.remove()


def _holds_whole_chunks(span: int, chunk: int, side: int) -> bool:
    return span >= side or span % chunk == 0


def _copy_by_chunks(target: Target, samples: Samples) -> None:
    for region in views.regions(samples, target.chunks):
        target[region] = samples[region]
