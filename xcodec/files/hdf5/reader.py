"""Finding an HDF5 file's datasets, what they mean, and the bytes that hold their samples."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from posixpath import dirname
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5r, h5t

from xcodec.errors import InputError, XcodecError
from xcodec.files import formats, refill, variables
from xcodec.files.common import Input, listed
from xcodec.files.hdf5 import conventions, datasets, links, writer
from xcodec.files.hdf5.samples import Chunked, Source
from xcodec.files.stored.sparse import Flag, Place
from xcodec.files.variables import Storage, Variable
from xcodec.model.chunks import ChunkGrid
from xcodec.model.lazy import Samples
from xcodec.model.raster import Raster

# A dataset with fewer than one in so many of its chunks written stays as it is, since coding it would read them all.
SPARSEST = 64
OTHER_FILES = "xcodec reads no other file, and keeps only the references to them in {}"


def read(file: Input) -> Raster:
    try:
        opened = h5py.File(file.local_path, "r")
    except BlockingIOError as error:
        raise InputError("another program has it open for writing") from error
    reader = _Reader(Source(file, opened))
    raster = variables.to_raster(file, reader.kind, reader.variables(), is_netcdf=reader.is_netcdf)
    if chunked := [each for each in refill.paired(raster, refill.unpacked(raster)) if Flag.CHUNKED in each[0].flags]:
        _rehearse(refill.outline(raster, file.scratch), chunked)
    return replace(raster, notes=raster.notes + reader.notes())


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source, self._file = source, source.opened
        # For each note, the paths that replace its "{}".
        self._noted: dict[str, list[bytes]] = defaultdict(list)
        self._attributes = {b"": _attributes(self._file.id)}
        self._datasets: dict[int, bytes] = {}
        h5o.visit(self._file.id, self._visit, info=True)
        if outside := links.in_other_files(self._file):
            self._noted[OTHER_FILES] = outside
        file = source.file
        named = formats.by_extension(file.path) if file.path else None
        marked = any(conventions.NETCDF_MARKS & each.keys() for each in self._attributes.values())
        self.is_netcdf = marked or named == "netcdf"  # The first versions of NetCDF-4 left no mark.
        self.kind = "netcdf" if self.is_netcdf and named != "hdf5" else "hdf5"
        if formats.by_content(file.content[: formats.SIGNATURE_BYTES]) == "mat73":
            self.kind = "mat73"

    def variables(self) -> dict[str, Variable]:
        found: dict[str, Variable] = {}
        exact = set() if self.is_netcdf else self._exact()
        for address, path in self._datasets.items():
            dataset, name, attributes = h5d.open(self._file.id, path), conventions.name_of(path), self._attributes[path]
            kind, storage = dataset.get_type().get_class(), self._storage(dataset, path)
            dimensions = self._dimensions(dataset, path)
            variable = Variable(
                dimensions, attributes, storage, address in exact or kind == h5t.ENUM, kind == h5t.STRING
            )
            if name not in found or found[name].storage is None:
                found[name] = variable
        return found

    def notes(self) -> tuple[str, ...]:
        names = {note: list(map(conventions.name_of, paths)) for note, paths in self._noted.items()}
        return tuple(note.replace("{}", listed(each), 1) for note, each in names.items())

    def _exact(self) -> set[int]:
        """The addresses of the datasets that must stay exact under any one of their names."""
        found = set()
        for path, address in links.addresses(self._file).items():
            if address in self._datasets:
                own, group = self._attributes[self._datasets[address]], self._attributes.get(dirname(path), {})
                if conventions.is_exact(conventions.name_of(path), own, group):
                    found.add(address)
        return found

    def _visit(self, path: bytes, info: Any) -> None:
        self._attributes[path] = _attributes(h5o.open(self._file.id, path))
        if info.type == h5o.TYPE_DATASET:
            self._datasets[info.addr] = path

    def _dimensions(self, dataset: Any, path: bytes) -> list[str]:
        """The names of the dimension scales. A scale has none of its own, and is its own first dimension."""
        if not h5a.exists(dataset, b"DIMENSION_LIST"):
            return [conventions.name_of(path)] * (str(self._attributes[path].get("CLASS")) == "DIMENSION_SCALE")
        with suppress(OSError, RuntimeError, ValueError, KeyError, TypeError):
            attribute = h5a.open(dataset, b"DIMENSION_LIST")
            if attribute.get_type().equal(h5t.vlen_create(h5t.STD_REF_OBJ)):
                attribute.read(scales := np.empty(attribute.shape, attribute.dtype))
                addresses = [
                    h5o.get_info(h5r.dereference(each[0], dataset)).addr if len(each) else 0 for each in scales
                ]
                return [conventions.name_of(self._datasets.get(each, b"")) for each in addresses]
        return []

    def _storage(self, dataset: Any, path: bytes) -> Storage | None:
        plist, form = dataset.get_create_plist(), datasets.form(dataset)
        if form is None or not dataset.get_storage_size():
            return None
        if Flag.CHUNKED in form.flags:
            storage = self._chunked(dataset, path, form)
        else:
            place = Place(form.flags, dataset.get_offset())
            storage = variables.contiguous(self._source.file, form.shape, form.dtype, place)
        if storage is None or Flag.BYTES in form.flags:
            return storage
        fill = np.zeros(1, dataset.dtype)
        if plist.fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED and dataset.get_type().get_class() != h5t.ENUM:
            plist.get_fill_value(fill)
        # A fill value of zero means nothing, unless it stands for chunks that were never written.
        has_gaps = len(storage.holes) < len(ChunkGrid(form.shape, form.chunks))
        unfilled = has_gaps and plist.get_fill_time() == h5d.FILL_TIME_NEVER
        return replace(storage, fills=(0,) if unfilled else (fill.item(),) * bool(has_gaps or fill))

    def _chunked(self, dataset: Any, path: bytes, form: datasets.Form) -> Storage | None:
        for number, name in datasets.filters(dataset):
            if number not in datasets.LOSSLESS or not datasets.is_installed(number):
                reason = 'is missing: pip install "xcodec[hdf5]"' if number in datasets.LOSSLESS else "is not supported"
                self._noted[f"the chunks of {{}} are kept as they are, since the filter {name} {reason}"].append(path)
                return None
        chunks, grid = datasets.chunks_in_file(dataset), ChunkGrid(form.shape, form.chunks)
        if len(chunks) * SPARSEST < len(grid):
            self._noted["the chunks of {} are kept as they are, since few of them were ever written"].append(path)
            return None
        holes = np.array([(each.byte_offset, each.byte_offset + each.size) for each in chunks], np.int64)
        # Some versions of the library count from the end of the user block.
        data, content = dataset.read_direct_chunk(chunks[0].chunk_offset)[1], self._source.file.content
        if content[holes[0, 0] : holes[0, 1]] != data:
            holes += self._file.userblock_size
        place = Place(form.flags, path=path)
        return Storage(Chunked(self._source, place, form), place, holes)


def _attributes(item: Any) -> dict[str, Any]:
    """Those that are numbers, as arrays, and those that are texts, with any list of them joined by spaces."""
    found: dict[str, Any] = {}
    for index in range(h5a.get_num_attrs(item)):
        attribute = h5a.open(item, index=index)
        name, kind = attribute.name.decode(errors="replace"), attribute.get_type().get_class()
        found[name] = ""
        if kind in (h5t.INTEGER, h5t.FLOAT, h5t.STRING) and attribute.shape is not None:
            with suppress(TypeError, ValueError):  # numpy has nothing like this type.
                attribute.read(values := np.zeros(attribute.shape, attribute.dtype))
                is_text = kind == h5t.STRING
                found[name] = b" ".join(map(bytes, values.flat)).decode(errors="replace") if is_text else values
    return found


def _rehearse(path: Path, chunked: list[tuple[Place, Samples]]) -> None:
    """Make sure that the library will write the chunks back, while the source is still there."""
    try:
        writer.rehearse(path, chunked)
    except (XcodecError, OSError, RuntimeError, KeyError) as error:
        raise InputError(
            f"the HDF5 library reads it but cannot write to it; copy it with h5repack ({error})"
        ) from error
    finally:
        path.unlink()
