"""The engine "xcodec" for xarray. xarray imports this whenever it opens any file, so the rest is imported on use."""

import os
from collections.abc import Iterable
from typing import Any

from xarray import Dataset, DataTree
from xarray.backends import BackendEntrypoint

from xcodec.files import formats

__all__ = ["XcodecBackend"]


class XcodecBackend(BackendEntrypoint):
    """It opens a path, bytes or a seekable binary file. Samples are decoded when they are asked for."""

    description = "Open xcodec's .xca files"
    supports_groups = True

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        try:
            return formats.by_content(_start(filename_or_obj)) == "xca"
        except (OSError, ValueError, TypeError, AttributeError):
            return isinstance(filename_or_obj, str | os.PathLike) and str(filename_or_obj).endswith(".xca")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        mask_and_scale: Any = True,
        decode_times: Any = True,
        concat_characters: Any = True,
        decode_coords: Any = True,
        drop_variables: str | Iterable[str] | None = None,
        use_cftime: Any = None,
        decode_timedelta: Any = None,
        group: str | None = None,
        max_samples: int | None = None,
        threads: int | None = None,
    ) -> Dataset:
        """`max_samples` and `threads` are as for `xcodec.open`. xarray insists that each argument is spelled out."""
        from xcodec.plugins.xarray.stores import open_groups

        return open_groups(
            filename_or_obj,
            nested=False,
            mask_and_scale=mask_and_scale,
            decode_times=decode_times,
            concat_characters=concat_characters,
            decode_coords=decode_coords,
            drop_variables=drop_variables,
            use_cftime=use_cftime,
            decode_timedelta=decode_timedelta,
            group=group,
            max_samples=max_samples,
            threads=threads,
        )["/"]

    def open_groups_as_dict(self, filename_or_obj: Any, **options: Any) -> dict[str, Dataset]:
        from xcodec.plugins.xarray.stores import open_groups

        return open_groups(filename_or_obj, nested=True, **options)

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> DataTree:
        groups = self.open_groups_as_dict(filename_or_obj, **options)
        tree = DataTree.from_dict(groups)
        for path, dataset in groups.items():
            tree[path].set_close(dataset.close)
        return tree


def _start(source: Any) -> bytes:
    if isinstance(source, bytes | memoryview):
        return bytes(source[: formats.SIGNATURE_BYTES])
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            return file.read(formats.SIGNATURE_BYTES)
    position = source.tell()
    try:
        source.seek(0)
        return bytes(source.read(formats.SIGNATURE_BYTES))
    finally:
        source.seek(position)
