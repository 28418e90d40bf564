"""From an `.xca` file to a picture. Imports a method or a layer only when a file uses it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from xcodec import container
from xcodec.container import Header, Section
from xcodec.container.fields import Buffer
from xcodec.errors import DamagedError, TooLargeError
from xcodec.layers import source as extras
from xcodec.layers import valid_range
from xcodec.methods.table import BY_NUMBER, EXACT, PATCHWORK, RESIDUAL
from xcodec.model.arrays import Array
from xcodec.model.chunks import Blocks, ChunkGrid, Region, shape_of
from xcodec.model.options import check_size
from xcodec.model.raster import Colour, Named, Raster
from xcodec.runtime import Runtime, serial_blas

if TYPE_CHECKING:
    from xcodec.layers.masked import MaskedSamples

Sections = Mapping[Section, Buffer]
# The sections of samples that are put back bit for bit, in this order.
APART = (Section.MASKED, Section.COLLISIONS)


def image_shape(shape: tuple[int, ...], dtype: np.dtype[Any], colour: Colour) -> tuple[int, int, int] | None:
    """For colour samples: (height, width, channels) if they are one 8-bit image of up to four channels."""
    height, width, *rest = shape
    if dtype != np.uint8 or len(rest) > 1 or (rest and (colour == Colour.GREY or rest[0] > 4)):
        return None
    return height, width, rest[0] if rest else 1


def payload_shape(header: Header) -> tuple[int, ...]:
    """The shape as the file's method takes it."""
    if not BY_NUMBER[header.method].images:
        return header.coded_shape
    if shape := image_shape(header.coded_shape, header.dtype, header.colour):
        return shape
    raise _unfit(header)


def open_file(data: Buffer, max_samples: int) -> tuple[Header, dict[Section, memoryview]]:
    """The container, once its size and its sections are known to suit its method."""
    header, sections = container.unpack(data)
    check_size(header.shape, max_samples)
    if header.method not in BY_NUMBER:
        raise DamagedError(f"the method {header.method} is unknown")
    method, old = BY_NUMBER[header.method], Section.FORMAT1_RESIDUAL in sections
    bounded = method == RESIDUAL or ((old or Section.RESIDUAL in sections) and method != EXACT)
    expected = {
        Section.PAYLOAD: method != RESIDUAL,
        Section.FORMAT1_RESIDUAL: bounded and old,
        Section.RESIDUAL: bounded and not old,
        Section.NONFINITE: Section.NONFINITE in sections and header.dtype.kind == "f",
        Section.ALPHA: header.alpha is not None,
        Section.SAMPLE_CRC: old,
    }
    expected |= dict.fromkeys((Section.RANGE, Section.MASKED, Section.COLLISIONS) if method == EXACT else (), False)
    if Section.RESIDUAL in sections or method.boxed:
        expected |= dict.fromkeys((Section.FORMAT1_RESIDUAL, Section.NONFINITE), False)
    for tag, wanted in expected.items():
        if wanted != (tag in sections):
            raise DamagedError(f"the section {tag.name} is {'missing' if wanted else 'out of place'}")
    if method == PATCHWORK and len(sections) > 1:
        raise DamagedError("a patchwork has sections other than its payload")
    if header.dtype.kind == "b" and method not in (EXACT, PATCHWORK):
        raise _unfit(header)
    payload_shape(header)
    return header, sections


def decode(data: Buffer, max_samples: int, runtime: Runtime, *, with_parts: bool = True) -> Raster:
    header, sections = open_file(data, max_samples)
    files = extras.unpack_parts(sections.get(Section.PARTS, b"")) if with_parts else []
    parts = []
    total = math.prod(header.shape)
    for part in (open_file(file, max_samples) for file in files):
        total += math.prod(part[0].shape)
        check_size((total,), max_samples)
        if Section.PARTS in part[1]:
            raise DamagedError("one of its parts has parts of its own")
        parts.append(part)
    rasters = [raster_of(*each, max_samples, runtime) for each in ((header, sections), *parts)]
    return replace(rasters[0], parts=tuple(rasters[1:]))


@contextmanager
def arithmetic() -> Iterator[None]:
    """The setting that all methods run in. Overflow is theirs to detect, so numpy keeps quiet."""
    try:
        with serial_blas(), np.errstate(all="ignore"):
            yield
    except MemoryError as error:
        raise TooLargeError("there is not enough memory for an image of this size") from error


def lossy_layer(header: Header, payload: Buffer, runtime: Runtime, *, rounded: bool = True) -> Array:
    """What the payload alone decodes to. For a residual, a method that drifts leaves it unrounded."""
    method, dtype = BY_NUMBER[header.method], np.dtype(header.dtype.name)
    if method == EXACT:
        from xcodec.coding import exact

        return exact.decode(payload, header.coded_shape, dtype, runtime)
    if method == PATCHWORK:
        from xcodec.pipeline.patchwork import Patchwork

        return Patchwork.read(payload, header.shape, dtype, runtime).to_array(runtime).reshape(header.coded_shape)
    dtype = np.dtype(np.float32) if method.drifts and not rounded else dtype
    return method.decoder().decode(payload, payload_shape(header), dtype, runtime).reshape(header.coded_shape)


def prediction(header: Header, payload: Buffer, runtime: Runtime) -> tuple[ChunkGrid | None, Blocks]:
    """What a residual corrects, box by box, and the boxes that it must take if the method has its own."""
    if (method := BY_NUMBER[header.method]).boxed:
        return method.decoder().boxes(payload, header.coded_shape, np.dtype(header.dtype.name))
    return None, _parts_of(lossy_layer(header, payload, runtime, rounded=False))


def colour_blocks(header: Header, sections: Sections, runtime: Runtime) -> tuple[ChunkGrid, Blocks]:
    """The colour samples, box by box, in the coded shape and native byte order. Boxes can be decoded at once."""
    shape, dtype = header.coded_shape, np.dtype(header.dtype.name)
    apart = {tag: _holes(sections[tag], header) for tag in APART if tag in sections}
    tiling: ChunkGrid | None = None
    if Section.RESIDUAL in sections:
        tiling, blocks = _corrected(header, sections, apart.get(Section.MASKED), runtime)
    elif BY_NUMBER[header.method].boxed:
        tiling, blocks = prediction(header, sections[Section.PAYLOAD], runtime)
    else:
        blocks = _parts_of(_whole(header, sections, runtime))

    def finished(number: int, box: Region) -> Array:
        block = clipped(blocks(number, box), sections.get(Section.RANGE), dtype)
        for each in apart.values():
            each.restore(block, box)
        return block

    return tiling or ChunkGrid(shape, shape), finished


def colour_samples(header: Header, sections: Sections, runtime: Runtime) -> Array:
    """In the coded shape and native byte order."""
    tiling, blocks = colour_blocks(header, sections, runtime)
    if len(tiling) == 1:
        return np.ascontiguousarray(blocks(0, *tiling))
    samples = np.empty(header.coded_shape, header.dtype.name)
    runtime.map("rebuilding", lambda at: np.copyto(samples[at[1]], blocks(*at)), enumerate(tiling))
    return samples


def _holes(data: Buffer, header: Header) -> "MaskedSamples":
    from xcodec.layers import masked

    return masked.decode(data, header.coded_shape, np.dtype(header.dtype.name))


def _parts_of(whole: Array) -> Blocks:
    return lambda _, box: whole[box]


def _whole(header: Header, sections: Sections, runtime: Runtime) -> Array:
    if Section.FORMAT1_RESIDUAL in sections:
        from xcodec.legacy import residual

        payload, dtype = sections.get(Section.PAYLOAD), np.dtype(header.dtype.name)
        guess = None if payload is None else lossy_layer(header, payload, runtime, rounded=False)
        samples, crc = residual.decode(sections[Section.FORMAT1_RESIDUAL], guess, header.coded_shape, dtype, runtime)
        if crc != sections[Section.SAMPLE_CRC]:
            raise DamagedError("the decoded samples fail their checksum, so the error bound may not hold")
    else:
        samples = lossy_layer(header, sections[Section.PAYLOAD], runtime)
    if Section.NONFINITE in sections:
        from xcodec.legacy import nonfinite

        nonfinite.restore(sections[Section.NONFINITE], samples)
    return samples


def _corrected(
    header: Header, sections: Sections, apart: "MaskedSamples | None", runtime: Runtime
) -> tuple[ChunkGrid, Blocks]:
    from xcodec.layers.residual import Residual

    payload, dtype = sections.get(Section.PAYLOAD), np.dtype(header.dtype.name)
    residual = Residual.read(sections[Section.RESIDUAL], header.coded_shape, dtype, layered=payload is not None)
    tiling, predict = (None, None) if payload is None else prediction(header, payload, runtime)
    if tiling not in (None, residual.tiling):
        raise DamagedError("the residual's boxes are not those of the layer under it")

    def block(number: int, box: Region) -> Array:
        guess = None if predict is None else clipped(predict(number, box), sections.get(Section.RANGE), dtype)
        return residual.block(number, shape_of(box), guess, None if apart is None else apart.mask[box])

    return residual.tiling, block


def clipped(guess: Array, ends: Buffer | None, dtype: np.dtype[Any]) -> Array:
    """Within the valid range, unless it is the unrounded prediction of a method that drifts."""
    if ends is not None and guess.dtype == dtype:
        valid_range.clip(ends, guess)
    return guess


def raster_of(header: Header, sections: Sections, max_samples: int, runtime: Runtime) -> Raster:
    """From what `open_file` returns, without the file's parts."""
    with arithmetic():
        samples = colour_samples(header, sections, runtime)
        if header.alpha:
            from xcodec.layers import alpha

            samples = alpha.restore(sections[Section.ALPHA], samples, header.alpha, runtime)
    if not header.dtype.isnative:
        samples = samples.byteswap(inplace=True).view(header.dtype)
    return Raster(
        samples.reshape(header.shape),
        header.colour,
        header.metadata,
        header.source,
        nodata=header.nodata.value if header.nodata and header.nodata.named != Named.SAMPLES else None,
        mask=extras.unpack_mask(sections[Section.MASK], header.shape) if Section.MASK in sections else None,
        alpha_bands=header.alpha_bands,
        exact=header.exact,
        measured=header.measured,
        original=extras.unpack_original(sections[Section.ORIGINAL], max_samples)
        if Section.ORIGINAL in sections
        else None,
    )


def _unfit(header: Header) -> DamagedError:
    return DamagedError(
        f"the method {BY_NUMBER[header.method].name} cannot hold {header.dtype} of shape {header.shape}"
    )
