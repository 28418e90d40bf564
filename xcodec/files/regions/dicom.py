"""The files of a DICOM series that a region holds."""

import math
from dataclasses import replace

import numpy as np

from xcodec.files.cutting import Cut
from xcodec.files.stored import dicom as stored
from xcodec.files.stored.dicom import Fill
from xcodec.model.raster import Raster


def cut(region: Cut) -> Raster | None:
    """None unless the region is made of whole files. If there is only one, it is written without a folder."""
    assert region.file.original is not None
    unpacked = stored.unpack(region.file.original.header)
    files = [(each, frames) for each in unpacked if (frames := each.frames) and frames.image == region.number]
    if not files:
        return None
    first, shape = files[0][1], region.source.samples.shape
    outer = len(shape) - first.storage.axes - (first.count > 1)
    if math.prod(shape[:outer]) != len(files) or not region.is_whole(*range(outer, len(shape))):
        return None
    numbers = np.arange(len(files)).reshape(shape[:outer])[np.ix_(*region.picks[:outer])]
    chosen = [replace(file, frames=replace(frames, image=0)) for file, frames in map(files.__getitem__, numbers.flat)]
    dropped = region.indexed & set(range(outer))
    raster = region.raster(dropped)
    if any(each.frames and each.frames.storage.fill == Fill.PART for each in chosen):
        raster = replace(raster, parts=(replace(region, number=region.number + 1).raster(dropped),))
    return region.with_header(raster, stored.pack(chosen, folder=len(chosen) > 1))
