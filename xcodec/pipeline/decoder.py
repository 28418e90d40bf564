# Frozen: released files depend on what this module computes.
"""From an `.xca` file to a raster. `layers/chunk.py` has the stages of one chunk."""

import math
from dataclasses import replace
from typing import IO

import numpy as np

from xcodec.container import Section
from xcodec.container.fields import Buffer
from xcodec.container.file import File
from xcodec.layers import source
from xcodec.methods.table import EXACT
from xcodec.model.arrays import Array
from xcodec.model.limits import Budget
from xcodec.model.raster import Named, Raster
from xcodec.pipeline.regions import StoredArray
from xcodec.pipeline.stored import StoredImage, open_image, open_parts
from xcodec.runtime import Runtime


def open_raster(data: Buffer | IO[bytes], max_samples: int | None, runtime: Runtime) -> Raster:
    """All that is needed to write the source back, with lazy samples. A file must stay open while they are read.

    With no `max_samples`, the default limit holds only for what is in memory at once.
    """
    file = File(data)
    budget = Budget(max_samples, file.size)
    image = open_image(file, budget)
    parts = open_parts(image, budget)
    main, *others = (_raster(each, budget, runtime) for each in (image, *parts))
    return replace(main, parts=tuple(others))


def decode(data: Buffer, max_samples: int, runtime: Runtime) -> Raster:
    """As `open_raster`, with all the samples in memory."""
    raster = open_raster(data, max_samples, runtime)
    main, *others = (replace(each, samples=each.array) for each in (raster, *raster.parts))
    return replace(main, parts=tuple(others))


def decode_samples(data: Buffer, max_samples: int, runtime: Runtime) -> Array:
    """Those of the main image alone."""
    return np.asarray(StoredArray(open_image(File(data), Budget(max_samples, len(data))), max_samples, runtime))


def _raster(image: StoredImage, budget: Budget, runtime: Runtime) -> Raster:
    header, record, mask = image.header, image.record, image.sections.get(Section.MASK)
    return Raster(
        StoredArray(image, budget.max_samples, runtime),
        header.colour,
        header.metadata,
        header.source,
        nodata=header.nodata.value if header.nodata and header.nodata.named != Named.SAMPLES else None,
        more_nodata=header.more_nodata,
        mask=None if mask is None else source.unpack_mask(mask, header.shape, budget.max_samples),
        alpha_bands=header.alpha_bands,
        exact=header.exact,
        measured=header.measured,
        original=image.original.unpack() if image.original else None,
        name=header.name,
        unit=header.unit,
        band_axis=record.band_axis if record else None,
        changed=record.max_error > 0 if record else header.method != EXACT.number,
        ratio=math.prod(header.shape)
        * header.dtype.itemsize
        / (image.size - len(image.sections.get(Section.ORIGINAL, b""))),
    )
