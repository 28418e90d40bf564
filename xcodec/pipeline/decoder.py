# Frozen: released files depend on what this module computes.
"""From an `.xca` file to a raster."""

from dataclasses import replace

from xcodec.container import Section
from xcodec.container.fields import Buffer
from xcodec.layers import source
from xcodec.methods.table import PATCHWORK
from xcodec.model.arrays import Array
from xcodec.model.limits import Budget
from xcodec.model.raster import Named, Raster
from xcodec.pipeline.arithmetic import arithmetic
from xcodec.pipeline.stored import StoredImage, open_image, open_parts
from xcodec.runtime import Runtime


def decode(data: Buffer, max_samples: int, runtime: Runtime) -> Raster:
    """The whole file, as it is needed to write the source back."""
    budget = Budget(max_samples, len(data))
    image = open_image(data, budget)
    parts = open_parts(image, budget)
    main, *others = (_described(each, _samples(each, runtime)) for each in (image, *parts))
    return replace(main, parts=tuple(others))


def decode_samples(data: Buffer, max_samples: int, runtime: Runtime) -> Array:
    """Those of the main image alone."""
    return _samples(open_image(data, Budget(max_samples, len(data))), runtime)


def _samples(image: StoredImage, runtime: Runtime) -> Array:
    header, chunk = image.header, image.chunk
    with arithmetic():
        if chunk.method == PATCHWORK:
            from xcodec.pipeline.patchwork import Patchwork

            samples = Patchwork.read(chunk.sections[Section.PAYLOAD], header.shape, chunk.dtype, runtime).to_array(
                runtime
            )
        else:
            samples = chunk.decode(runtime)
    return samples if header.dtype.isnative else samples.byteswap(inplace=True).view(header.dtype)


def _described(image: StoredImage, samples: Array) -> Raster:
    header, mask = image.header, image.sections.get(Section.MASK)
    return Raster(
        samples,
        header.colour,
        header.metadata,
        header.source,
        nodata=header.nodata.value if header.nodata and header.nodata.named != Named.SAMPLES else None,
        mask=None if mask is None else source.unpack_mask(mask, header.shape),
        alpha_bands=header.alpha_bands,
        exact=header.exact,
        measured=header.measured,
        original=image.original.unpack() if image.original else None,
    )
