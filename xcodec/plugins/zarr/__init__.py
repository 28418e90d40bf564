"""xcodec as a Zarr 3 codec, which Zarr finds by its entry point."""

try:
    from xcodec.plugins.zarr.codec import XcodecCodec
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] != "zarr":
        raise
    raise ModuleNotFoundError('the Zarr codec needs Zarr 3: pip install "xcodec[zarr]"', name=error.name) from error
from xcodec.plugins.zarr.datasets import xarray_encoding

__all__ = ["XcodecCodec", "xarray_encoding"]
