"""From an `.xca` file to a picture. Imports a method only when a file uses it."""

import enum
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from xcodec import container
from xcodec.arrays import Array
from xcodec.container import Header, Section
from xcodec.errors import DamagedError, TooLargeError
from xcodec.options import check_size
from xcodec.picture import Colour, Picture
from xcodec.runtime import Runtime, serial_blas
from xcodec.wire import Buffer


class Method(enum.IntEnum):
    EXACT = 0
    PAPER = 1
    MOSAIC = 2
    BANDS = 3
    RESIDUAL = 4  # A residual with no lossy layer under it.


def colour_shape(shape: tuple[int, ...], colour: Colour) -> tuple[int, ...]:
    """The shape without alpha, which is what a method codes."""
    return (*shape[:-1], shape[-1] - 1) if colour.alpha else shape


def image_shape(shape: tuple[int, ...], dtype: np.dtype[Any], colour: Colour) -> tuple[int, int, int] | None:
    """(height, width, channels) if this is one 8-bit image of up to four channels, as `paper` and `mosaic` need."""
    height, width, *rest = colour_shape(shape, colour)
    if dtype != np.uint8 or len(rest) > 1 or (rest and (colour == Colour.GREY or rest[0] > 4)):
        return None
    return height, width, rest[0] if rest else 1


def open_file(data: Buffer, max_samples: int) -> tuple[Header, dict[Section, memoryview]]:
    """The container, once its size and its sections are known to suit its method."""
    header, sections = container.unpack(data)
    check_size(header.shape, max_samples)
    if header.method > max(Method):
        raise DamagedError(f"the method {header.method} is unknown")
    method = Method(header.method)
    bounded = Section.RESIDUAL in sections
    expected = {
        Section.PAYLOAD: method != Method.RESIDUAL,
        Section.RESIDUAL: method == Method.RESIDUAL or (bounded and method != Method.EXACT),
        Section.NONFINITE: Section.NONFINITE in sections and header.dtype.kind == "f",
        Section.ALPHA: header.colour.alpha,
        Section.SAMPLE_CRC: bounded,
    }
    for tag, wanted in expected.items():
        if wanted != (tag in sections):
            raise DamagedError(f"the section {tag.name} is {'missing' if wanted else 'out of place'}")
    needs_image = method in (Method.PAPER, Method.MOSAIC)
    if (needs_image and not image_shape(header.shape, header.dtype, header.colour)) or (
        header.dtype.kind == "b" and method != Method.EXACT
    ):
        raise DamagedError(f"the method {method.name.lower()} cannot hold {header.dtype} of shape {header.shape}")
    return header, sections


def decode(data: Buffer, max_samples: int, runtime: Runtime) -> Picture:
    header, sections = open_file(data, max_samples)
    with arithmetic():
        samples = _colour_samples(header, sections, runtime)
        if header.colour.alpha:
            from xcodec.methods import exact

            alpha = exact.decode(sections[Section.ALPHA], header.shape[:-1], samples.dtype, runtime)
            samples = np.concatenate([samples, alpha[..., None]], axis=-1)
    if not header.dtype.isnative:
        samples = samples.byteswap(inplace=True).view(header.dtype)
    return Picture(samples, header.colour, header.metadata, header.source)


@contextmanager
def arithmetic() -> Iterator[None]:
    """The setting that all methods run in. Overflow is theirs to detect, so numpy keeps quiet."""
    try:
        with serial_blas(), np.errstate(all="ignore"):
            yield
    except MemoryError as error:
        raise TooLargeError("there is not enough memory for an image of this size") from error


def lossy_layer(header: Header, payload: Buffer, runtime: Runtime, *, rounded: bool = True) -> Array:
    """What the payload alone decodes to. `paper` and `mosaic` can leave it unrounded, for a residual."""
    shape, dtype = colour_shape(header.shape, header.colour), np.dtype(header.dtype.name)
    image = image_shape(header.shape, dtype, header.colour) or shape
    if header.method == Method.MOSAIC:
        from xcodec.methods.mosaic import rebuild as mosaic

        return mosaic.decode(payload, image, runtime, rounded=rounded).reshape(shape)
    if header.method == Method.PAPER:
        from xcodec.methods.paper import rebuild as paper

        return paper.decode(payload, image, rounded=rounded).reshape(shape)
    if header.method == Method.BANDS:
        from xcodec.methods.bands import rebuild as bands

        return bands.decode(payload, shape, dtype, runtime)
    from xcodec.methods import exact

    return exact.decode(payload, shape, dtype, runtime)


def _colour_samples(header: Header, sections: Mapping[Section, Buffer], runtime: Runtime) -> Array:
    if Section.RESIDUAL in sections:
        from xcodec.methods import residual

        payload = sections.get(Section.PAYLOAD)
        prediction = None if payload is None else lossy_layer(header, payload, runtime, rounded=False)
        shape, dtype = colour_shape(header.shape, header.colour), np.dtype(header.dtype.name)
        samples, crc = residual.decode(sections[Section.RESIDUAL], prediction, shape, dtype, runtime)
        if crc != sections[Section.SAMPLE_CRC]:
            raise DamagedError("the decoded samples fail their checksum, so the error bound may not hold")
    else:
        samples = lossy_layer(header, sections[Section.PAYLOAD], runtime)
    if Section.NONFINITE in sections:
        from xcodec.methods import nonfinite

        nonfinite.restore(sections[Section.NONFINITE], samples)
    return samples
