"""xcodec as a Zarr 3 codec, which Zarr finds by its entry point."""

from xcodec.plugins.zarr.codec import XcodecCodec
from xcodec.plugins.zarr.datasets import xarray_encoding

__all__ = ["XcodecCodec", "xarray_encoding"]
