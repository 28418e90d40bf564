"""DICOM: one file, or a folder's series as volumes. Frames are coded, and every other byte comes back as it was.

The elements are found here, since pydicom would mask unused bits, convert colours, accept a truncated file, and lay the
elements out anew.
"""

from xcodec.files.common import Input
from xcodec.files.dicom import folder, reader
from xcodec.files.dicom.writer import CAPACITY, contents, shown, write
from xcodec.files.regions.dicom import cut
from xcodec.model.raster import Raster

__all__ = ["CAPACITY", "contents", "cut", "read", "shown", "write"]


def read(file: Input) -> Raster:
    return folder.read(file.path, file) if file.path and file.path.is_dir() else reader.read(file)
