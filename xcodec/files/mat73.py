"""MATLAB's `.mat` of version 7.3, which is HDF5 after a user block."""

from xcodec.files.hdf5 import CAPACITY, contents, read, write

__all__ = ["CAPACITY", "contents", "read", "write"]
