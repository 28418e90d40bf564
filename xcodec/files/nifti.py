"""NIfTI 1 and 2 in one file, zipped or not. nibabel parses the header, and its bytes come back as they were."""

import math
from dataclasses import replace

import numpy as np

from xcodec.errors import InputError
from xcodec.files import common
from xcodec.files.common import Capacity, Input, Written
from xcodec.files.regions.nifti import cut, header_class, parse
from xcodec.files.stored import template
from xcodec.files.stream import Stream, zipped_if_asked
from xcodec.model.raster import AlphaBands, Colour, Original, Raster

__all__ = ["CAPACITY", "contents", "cut", "read", "write"]

CAPACITY = Capacity(own=True, streams=True)
# The intents whose numbers are names: labels, NeuroNames, node indices, triangles, and CIFTI's dense labels.
NAMING_INTENTS = (1002, 1003, 2002, 1009, 3007)
# The intent of a volume whose fifth axis is red, green, blue and alpha.
RGBA_VECTOR, VECTOR_AXIS = 2004, 4
AXES, TIME_AXIS = "XYZTUVW", 3


def read(file: Input) -> Raster:
    stream = Stream(file, "NIfTI")
    start = stream.take(4)
    block = start + stream.take(header_class(start).sizeof_hdr - 4)
    header = parse(block)
    if not 1 <= header["dim"][0] <= len(AXES) or min(shape := tuple(map(int, header.get_data_shape()))) < 1:
        raise InputError(f"the NIfTI header's dimensions are impossible: {header['dim'].tolist()}")
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        raise InputError(f"the NIfTI header's data type {header['datatype']} is unknown") from None
    # An offset of 0 is common, and means that the samples follow the four bytes which announce extensions.
    block += stream.take(offset - len(block) if (offset := int(header["vox_offset"])) >= len(block) else 4)
    channels = len(dtype.names or ())
    slot = stream.slot((channels,) * bool(channels) + shape, np.dtype("u1") if channels else dtype, fortran=True)
    if slot is None:
        raise common.uncodable("NIfTI", dtype)
    slope, intent, rest = float(header["scl_slope"]), int(header["intent_code"]), stream.rest()
    # A whole slice or more is left over if the header's shape is wrong. A few bytes are only padding.
    if len(rest) >= math.prod(shape) * dtype.itemsize // max(shape) > 16:
        raise InputError(f"the NIfTI header's shape {shape} leaves {len(rest):,} bytes of the file unaccounted for")
    original = Original("nifti", axes="S" * bool(channels) + AXES[: len(shape)], scale=common.usable_scale(slope))
    # A vector's components lie along the fifth axis, and its fourth then has length 1.
    band_axis = 0 if channels else next((axis for axis in range(TIME_AXIS, len(shape)) if shape[axis] > 1), None)
    raster = replace(slot.raster, original=original, exact=intent in NAMING_INTENTS, band_axis=band_axis)
    if channels:
        raster = replace(raster, colour=Colour.NONE, alpha_bands=AlphaBands(0, (3,)) if channels == 4 else None)
    elif intent == RGBA_VECTOR and shape[VECTOR_AXIS:][:1] == (4,):
        raster = replace(raster, alpha_bands=AlphaBands(VECTOR_AXIS, (3,)))
    return template.to_raster("nifti", [block, replace(slot, raster=raster), rest], [stream.zipped])


def write(raster: Raster, extension: str) -> Written:
    segments, marks = template.fill(raster)
    return zipped_if_asked(lambda draft: draft.append(segments), "nii", extension, marks)


def contents(original: Original) -> list[str]:
    return ["the NIfTI header (voxel size, orientation, scaling and extensions)"]
