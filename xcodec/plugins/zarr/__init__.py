"""xcodec as a Zarr 3 codec, which Zarr finds by its entry point."""

from xcodec.plugins.zarr.codec import XcodecCodec

__all__ = ["XcodecCodec"]
