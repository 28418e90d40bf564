"""Compression of scientific arrays and photographs, with a guaranteed error bound or PSNR."""

from xcodec.api import decode, encode, save
from xcodec.api import open as open  # Not in __all__, since a star import would then hide the builtin.
from xcodec.errors import DamagedError, NotXcaError, TooLargeError, TruncatedError, VersionError, XcodecError

__version__ = "3.0.0"
__all__ = [
    "DamagedError",
    "NotXcaError",
    "TooLargeError",
    "TruncatedError",
    "VersionError",
    "XcodecError",
    "decode",
    "encode",
    "save",
]
