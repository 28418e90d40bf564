"""From an `.xca` file to xarray's datasets."""

import os
from typing import Any

from xarray import Dataset, Variable
from xarray.backends import AbstractDataStore, CachingFileManager, StoreBackendEntrypoint
from xarray.core.indexing import LazilyIndexedArray

from xcodec.errors import InputError, OptionError
from xcodec.files import refill
from xcodec.model.lazy import LazyArray
from xcodec.model.options import whole
from xcodec.plugins.xarray.arrays import CodedArray, Opened, Request

# The name of an array that has none.
UNNAMED = "data"


def open_groups(
    source: Any,
    *,
    nested: bool,
    group: str | None = None,
    max_samples: int | None = None,
    threads: int | None = None,
    **decoders: Any,
) -> dict[str, Dataset]:
    """A group as "/" and, if `nested`, those below it by their paths from there."""
    if isinstance(source, str | os.PathLike):
        source = os.path.abspath(os.path.expanduser(source))
    max_samples, threads = (
        None if value is None else whole(name, value)
        for name, value in (("the sample limit", max_samples), ("threads", threads))
    )
    request = Request(bytes(source) if isinstance(source, memoryview) else source, max_samples, threads)
    manager = CachingFileManager(Opened, request, mode="r")
    with manager.acquire_context() as opened:  # It closes the file if this fails.
        stores: dict[str, Any] = {"/": _Images(manager)}
        if opened.raster.original and opened.raster.original.format in refill.FORMATS:
            try:
                from xcodec.plugins.xarray import netcdf

                stores = netcdf.stores(request, manager, (group or "").strip("/"), nested)
            except ImportError as error:
                raise InputError('opening it with xarray needs an extra: pip install "xcodec[xarray]"') from error
        elif (group or "").strip("/"):
            raise OptionError(f"it has no group called {group}")
        return {path: StoreBackendEntrypoint().open_dataset(store, **decoders) for path, store in stores.items()}


class _Images(AbstractDataStore):
    """A file of any other format: a variable for each array, with its stored numbers and its no-data value."""

    def __init__(self, manager: "CachingFileManager[Opened]") -> None:
        self._manager = manager

    def get_variables(self) -> dict[str, Variable]:
        found = {}
        for number, image in enumerate(self._manager.acquire().images):
            samples, name = image.samples, image.name or f"{UNNAMED}{number or ''}"
            assert isinstance(samples, LazyArray)
            if not number:
                main = samples.shape
            prefix = "" if samples.shape == main else f"{name}_"
            dimensions = [f"{prefix}dim_{axis}" for axis in range(samples.ndim)]
            attributes = {} if image.nodata is None else {"_FillValue": samples.dtype.type(image.nodata)}
            data = LazilyIndexedArray(CodedArray(self._manager, number, samples.shape, samples.dtype))
            encoding = {"preferred_chunks": dict(zip(dimensions, samples.chunks, strict=True))}
            found[name] = Variable(dimensions, data, attributes, encoding)
        return found

    def get_attrs(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        self._manager.close()
