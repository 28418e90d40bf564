"""numpy's `.npy`. `np.load` and `np.save` would copy the samples, and the first allocates before any check."""

import io
import math
from dataclasses import replace

import numpy as np

from xcodec.errors import InputError
from xcodec.files.common import Capacity, Input, Written, counted, not_kept
from xcodec.files.segments import as_segment
from xcodec.model.limits import check_size
from xcodec.model.raster import Raster, Source, from_array

CAPACITY = Capacity()
# numpy reads no longer header.
HEADER_BYTES = 1 << 14


def read(file: Input) -> Raster:
    data, stream = file.whole, io.BytesIO(file.whole[:HEADER_BYTES])
    old = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError("the .npy file holds pickled objects, which xcodec never loads")
    check_size(shape, file.max_samples)
    end = stream.tell() + math.prod(shape) * dtype.itemsize
    if end > len(data):
        raise InputError(f"the .npy file is truncated: it has {len(data)} of its {end} bytes")
    if data[end : end + 6] == np.lib.format.MAGIC_PREFIX:
        raise InputError("it holds several .npy arrays; split them into files")
    samples = np.ndarray(shape, dtype, data, stream.tell(), order="F" if fortran else "C")
    notes = not_kept([f"{counted(len(data) - end, 'byte')} after the array"] if len(data) > end else [])
    return replace(from_array(samples), source=Source.NPY, notes=notes)


def write(raster: Raster, extension: str) -> Written:
    samples, stream = raster.array, io.BytesIO()
    header = np.lib.format.header_data_from_array_1_0(samples)
    np.lib.format.write_array_header_1_0(stream, header)
    return Written([stream.getvalue(), as_segment(samples.T if header["fortran_order"] else samples)])
