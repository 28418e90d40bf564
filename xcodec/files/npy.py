"""numpy's `.npy`. `np.load` and `np.save` would copy the samples, and the first allocates before any check."""

import io
import math
from dataclasses import replace

import numpy as np

from xcodec.errors import InputError
from xcodec.files import plain, views
from xcodec.files.common import Capacity, Input, Written, counted, not_kept
from xcodec.files.segments import as_segment
from xcodec.model.raster import Raster, Source, from_array

CAPACITY = Capacity(streams=True)
# numpy reads no longer header.
HEADER_BYTES = 1 << 14


def read(file: Input) -> Raster:
    data, stream = file.content, io.BytesIO(file.content[:HEADER_BYTES])
    old = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError("the .npy file holds pickled objects, which xcodec never loads")
    file.check_streamed(shape)
    end = stream.tell() + math.prod(shape) * dtype.itemsize
    if end > len(data):
        raise InputError(f"the .npy file is truncated: it has {len(data)} of its {end} bytes")
    if data[end : end + 6] == np.lib.format.MAGIC_PREFIX:
        raise InputError("it holds several .npy arrays; split them into files")
    samples = plain.array_at(data, stream.tell(), shape, dtype, range(len(shape))[:: -1 if fortran else 1])
    if samples.dtype != dtype:  # The byte order is a part of the array's type, and comes back with it.
        samples = views.converted(samples, lambda block: block.astype(dtype), dtype)
    notes = not_kept([f"{counted(len(data) - end, 'byte')} after the array"] if len(data) > end else [])
    # Only the shape and the type decide the colour model, so a stand-in will do for lazy samples.
    raster = from_array(np.broadcast_to(np.zeros((), dtype), shape))
    return replace(raster, samples=samples, source=Source.NPY, notes=notes)


def write(raster: Raster, extension: str) -> Written:
    samples, stream = raster.samples, io.BytesIO()
    fortran = isinstance(samples, np.ndarray) and samples.flags.fnc
    header = {"descr": np.lib.format.dtype_to_descr(samples.dtype), "fortran_order": fortran, "shape": samples.shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return Written([stream.getvalue(), as_segment(samples, order=range(samples.ndim)[:: -1 if fortran else 1])])
