"""An image codec built on maximal-volume cross approximation."""

from xcodec.api import decode, encode
from xcodec.errors import DamagedError, NotXcaError, TooLargeError, TruncatedError, VersionError, XcodecError

__version__ = "2.0.0"
__all__ = [
    "DamagedError",
    "NotXcaError",
    "TooLargeError",
    "TruncatedError",
    "VersionError",
    "XcodecError",
    "decode",
    "encode",
]
