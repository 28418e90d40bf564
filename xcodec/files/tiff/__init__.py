"""TIFF, with GeoTIFF, OME and ImageJ.

tifffile decodes the pixels and knows the dialects' axes. The tags travel as they are stored, and the file is written
here, since tifffile would change their types and cannot write EXIF's directories.
"""

from xcodec.files.common import Input
from xcodec.files.tiff.header import contents, stripped
from xcodec.files.tiff.region import cut
from xcodec.files.tiff.values import shown
from xcodec.files.tiff.writer import CAPACITY, write
from xcodec.model.raster import Raster

__all__ = ["CAPACITY", "contents", "cut", "read", "shown", "stripped", "write"]


def read(file: Input) -> Raster:
    from xcodec.files.tiff import reader  # Writing needs no tifffile.

    return reader.read(file)
