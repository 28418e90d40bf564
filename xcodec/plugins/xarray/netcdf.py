"""What came as NetCDF or HDF5, read by xarray's own code for netCDF4.

That code opens a temporary copy of the source which lacks the coded arrays, and those are then put in as lazy arrays.
"""

import posixpath
from collections.abc import Iterator, Mapping
from typing import Any

import netCDF4
from xarray import Variable
from xarray.backends import CachingFileManager, NetCDF4DataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core.indexing import LazilyIndexedArray

from xcodec.errors import DamagedError, InputError, OptionError
from xcodec.files import formats, pairs, refill
from xcodec.files.scratch import Scratch
from xcodec.files.stored.sparse import Flag
from xcodec.model.lazy import LazyArray
from xcodec.model.raster import Raster
from xcodec.plugins.xarray.arrays import CodedArray, Opened, Request


def stores(request: Request, images: "CachingFileManager[Opened]", group: str, nested: bool) -> dict[str, "Store"]:
    """As `open_groups`."""
    numbers = _numbers(images.acquire().raster)
    outline = CachingFileManager(_open_outline, request, mode="r", lock=NETCDF4_PYTHON_LOCK)
    with outline.acquire_context() as root:
        paths = list(_groups(root))
        if (top := f"/{group}") not in paths:
            raise OptionError(f"it has no group called {group}; the groups are {', '.join(paths)}")
        below = [path for path in paths if path == top or (nested and path.startswith(f"{top.rstrip('/')}/"))]
        return {"/" + path.removeprefix(top).lstrip("/"): Store(outline, path, images, numbers) for path in below}


class Store(NetCDF4DataStore):
    """One group. `numbers` has the number of each coded variable's image, by its path."""

    def __init__(
        self, outline: Any, group: str, images: "CachingFileManager[Opened]", numbers: Mapping[str, int]
    ) -> None:
        super().__init__(outline, group, mode="r")  # type: ignore[no-untyped-call]
        self._path, self._images, self._numbers = group, images, numbers

    def open_store_variable(self, name: str, var: Any) -> Variable:
        variable: Variable = super().open_store_variable(name, var)
        variable.encoding.pop("source", None)
        if (number := self._numbers.get(posixpath.join(self._path, name).lstrip("/"))) is None:
            return variable
        samples, dtype = self._images.acquire().images[number].samples, variable.dtype
        assert isinstance(samples, LazyArray)
        if dtype.kind not in "iuf" or samples.ndim != variable.ndim:
            raise DamagedError("the source's header does not match its arrays")
        fill = variable.attrs.get("_FillValue", netCDF4.default_fillvals[dtype.str[1:]])
        data = LazilyIndexedArray(CodedArray(self._images, number, variable.shape, dtype, fill))
        chunks = dict(zip(variable.dims, samples.chunks, strict=True))
        return Variable(variable.dims, data, variable.attrs, variable.encoding | {"preferred_chunks": chunks})

    def close(self, **options: Any) -> None:
        super().close(**options)  # type: ignore[no-untyped-call]
        self._images.close()


def _numbers(raster: Raster) -> dict[str, int]:
    sparse, scratch = refill.unpacked(raster), Scratch()
    images = enumerate(zip((raster, *raster.parts), sparse.places, strict=True))
    numbers = {image.name: number for number, (image, place) in images if Flag.BYTES not in place.flags}
    try:
        path = refill.outline(raster, scratch, with_bytes=True)
        if formats.by_content(pairs.start_of(path)) == "netcdf":  # The classic formats have no links.
            return numbers
        from xcodec.files.hdf5 import links

        return {name: numbers[own] for name, own in links.coded_names(path).items() if own in numbers}
    finally:
        scratch.remove()


def _open_outline(request: Request, mode: str) -> Any:
    """The file is removed as soon as it is open, so that none is left if the process is killed."""
    opened, scratch = Opened(request), Scratch()
    try:
        path = refill.outline(opened.raster, scratch, with_bytes=True)
        try:
            return netCDF4.Dataset(path)
        except OSError as error:
            raise InputError(f"the netCDF library cannot read the file that it came from ({error.strerror})") from error
    finally:
        opened.close()
        scratch.remove()


def _groups(group: Any) -> Iterator[str]:
    yield group.path
    for each in group.groups.values():
        yield from _groups(each)
