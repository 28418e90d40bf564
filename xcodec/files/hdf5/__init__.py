"""HDF5, and the formats that are built on it: NetCDF-4, HDF-EOS5, NeXus and MATLAB 7.3."""

from xcodec.files.common import Input
from xcodec.files.refill import CAPACITY, contents, write
from xcodec.model.raster import Raster

__all__ = ["CAPACITY", "contents", "read", "write"]


def read(file: Input) -> Raster:
    from xcodec.files.hdf5 import reader  # It needs h5py, which writing a file with no chunks does not.

    return reader.read(file)
