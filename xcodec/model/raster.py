# Frozen: released files depend on what this module computes.
"""Samples together with what they mean."""

import enum
import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from xcodec.errors import InputError
from xcodec.model.arrays import Array, Mask
from xcodec.model.lazy import LazyArray, Samples
from xcodec.runtime.immutable import immutable

# In the order of their codes in the container.
DTYPES = (
    *("bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"),
    *("float16", "uint64", "int64"),
)
# No method codes these with loss.
EXACT_DTYPES = ("bool", "uint64", "int64")
MOST_AXES = 16


class Colour(enum.IntEnum):
    """What the axes mean. Any before the image's own are frames or pages."""

    NONE = 0  # A bare array or a stack of bands.
    GREY = 1  # (..., height, width)
    GREY_ALPHA = 2  # This and the rest: (..., height, width, channels)
    RGB = 3
    RGBA = 4
    CMYK = 5

    @property
    def channels(self) -> int:
        """The length of the channel axis, or 0 if there is none."""
        return (0, 0, 2, 3, 4, 4)[self]

    @property
    def alpha(self) -> bool:
        return self in (Colour.GREY_ALPHA, Colour.RGBA)

    @property
    def axes(self) -> int:
        return 3 if self.channels else 2

    def fits(self, shape: tuple[int, ...]) -> bool:
        return self == Colour.NONE or (len(shape) >= self.axes and self.channels in (0, shape[-1]))


class Source(enum.IntEnum):
    """How the samples were held, so that they can be written back the same way."""

    IMAGE = 0
    NPY = 1
    INTERLEAVED = 2  # A TIFF page with the bands inside each pixel.
    PLANAR = 3  # A TIFF page with one band after another.
    INTERLEAVED_RGB = 4  # As the last two, for red, green and blue followed by further bands.
    PLANAR_RGB = 5

    @property
    def planar(self) -> bool:
        return self in (Source.PLANAR, Source.PLANAR_RGB)


@immutable
class Metadata:
    """Numbers are held as tuples, empty when the source had none."""

    icc: bytes = b""
    exif: bytes = b""  # From the TIFF header on, without JPEG's "Exif" prefix.
    xmp: bytes = b""
    dpi: tuple[float, ...] = ()
    aspect: tuple[float, ...] = ()  # Pixels across and down in one length, if they differ and there is no DPI.
    gamma: tuple[float, ...] = ()
    chromaticity: tuple[float, ...] = ()  # As in PNG's cHRM: x and y of white, red, green and blue.
    srgb: tuple[float, ...] = ()  # PNG's rendering intent.
    cicp: tuple[float, ...] = ()  # PNG's four code points.
    durations: tuple[float, ...] = ()  # Milliseconds for each frame of an animation.
    plays: tuple[float, ...] = ()  # How often an animation runs, with 0 for ever.


@immutable
class AlphaBands:
    """Bands that are stored apart, such as alpha: ascending `indices` along `axis`. Some band is not among them."""

    axis: int
    indices: tuple[int, ...]

    @classmethod
    def of(cls, colour: Colour, shape: tuple[int, ...]) -> "AlphaBands | None":
        return cls(len(shape) - 1, (shape[-1] - 1,)) if colour.alpha else None

    def shape_without(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(side - len(self.indices) * (axis == self.axis) for axis, side in enumerate(shape))

    def without(self, samples: Array) -> Array:
        """The other bands: a view, if alpha comes last."""
        if self.indices[0] + len(self.indices) == samples.shape[self.axis]:
            return np.split(samples, self.indices[:1], self.axis)[0]
        return np.delete(samples, self.indices, self.axis)


class Named(enum.IntEnum):
    """What named a no-data value."""

    CALLER = 1
    SOURCE = 2
    SAMPLES = 3


@immutable
class Nodata:
    value: float  # An int, for integer samples.
    named: Named

    def text(self, dtype: np.dtype[Any]) -> str:
        """In the fewest digits that name the sample."""
        return str(dtype.type(self.value))


@immutable
class Original:
    """The file that the samples came from. Only the module of its `format` understands the `header`."""

    format: str
    header: bytes = b""
    axes: str = ""  # A letter for each axis, if the format names them.
    scale: float = 1  # One stored unit, in physical units.


class Loss(enum.Enum):
    """When a raster that is not `exact` may be coded with loss."""

    BY_DEFAULT = enum.auto()
    WITH_A_TARGET = enum.auto()  # The caller gives one, for the file or for this raster.
    IF_NAMED = enum.auto()  # The caller gives one under this raster's name.


@immutable
class Packing:
    """A physical value is `scale` times the stored sample, plus `offset`."""

    scale: float = 1
    offset: float = 0


@immutable
class Raster:
    """`notes` tell of what the source held and the raster does not."""

    samples: Samples
    colour: Colour = Colour.NONE
    metadata: Metadata = field(default_factory=Metadata)
    source: Source = Source.IMAGE
    notes: tuple[str, ...] = ()
    nodata: float | None = None  # The value that the source declares to mean no data.
    mask: Mask | None = None  # True where the source's mask says no data. It broadcasts to the samples.
    alpha_bands: AlphaBands | None = None  # For alpha that the colour model does not tell of.
    exact: bool = False  # The numbers are names, such as a palette's indices, and must not change.
    measured: bool = False  # Data, even if it has the shape of a picture.
    original: Original | None = None
    parts: tuple["Raster", ...] = ()  # The file's further images, which have no parts of their own.
    name: str = ""  # Of the variable, dataset or extension. No two images of a file share one.
    unit: str = ""
    band_axis: int | None = None  # If the source names one.
    more_nodata: tuple[float, ...] = ()  # Further values that the source declares to mean no data.
    # The next five guide the encoder, and a decoded raster does not have them.
    valid_range: tuple[float, float] | None = None  # The source declares samples outside it to be no data.
    packing: Packing = Packing()  # Targets are given in physical units.
    loss: Loss = Loss.BY_DEFAULT
    one_of_many: bool = False  # It is a part of a larger array, whose parts are encoded apart.
    is_table: bool = False  # The last axis runs over the bytes of a row, which have little in common.
    changed: bool = False  # For a decoded raster: some sample may differ from the source's.
    ratio: float = 1  # For a decoded raster: the compression ratio of its samples.

    @property
    def array(self) -> Array:
        """All the samples, in memory."""
        return np.asarray(self.samples)

    @property
    def frames(self) -> int:
        return math.prod(self.samples.shape[: -self.colour.axes])

    @property
    def alpha(self) -> AlphaBands | None:
        return AlphaBands.of(self.colour, self.samples.shape) or self.alpha_bands

    @property
    def is_8_bit_picture(self) -> bool:
        """Whether it is an 8-bit image or animation that is meant to be looked at, and not measured."""
        return self.samples.dtype == np.uint8 and self.colour != Colour.NONE and not self.measured

    @property
    def is_picture(self) -> bool:
        """As `is_8_bit_picture`, or a bitmap, or 16-bit RGB from a picture format. All else is a measurement."""
        deep_colour = self.samples.dtype.name == "uint16" and self.colour.channels > 2 and self.source == Source.IMAGE
        return self.is_8_bit_picture or self.samples.dtype == bool or (deep_colour and not self.measured)

    @property
    def is_for_viewing(self) -> bool:
        """A picture with a colour model, unlike a bare array of bool. Only these may need JPEG XL, WebP or LZMA."""
        return self.is_picture and self.colour != Colour.NONE and not self.measured

    @property
    def only_exact(self) -> bool:
        """Whether its type is never coded with loss."""
        return self.samples.dtype.name in EXACT_DTYPES

    @property
    def colour_samples(self) -> Array:
        """All but alpha: the samples that PSNR is taken over."""
        return self.alpha.without(self.array) if self.alpha else self.array


def from_array(array: object) -> Raster:
    """Takes the usual shapes of 8- and 16-bit images for images, and anything else for plain numbers."""
    if type(array) is not np.ndarray and isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        filled, mask = array.filled(), np.ma.getmaskarray(array)
        check_samples(filled)
        return replace(from_array(filled), nodata=filled.flat[mask.argmax()].item(), mask=mask)
    try:
        samples = array if isinstance(array, LazyArray) else np.asarray(array)
    except ValueError as error:
        raise InputError("the input is not a rectangular array") from error
    if samples.ndim == 2:
        return Raster(samples, Colour.GREY)
    if samples.ndim in (3, 4) and samples.dtype.name in ("uint8", "uint16"):
        models = {3: Colour.RGB, 4: Colour.RGBA} | ({2: Colour.GREY_ALPHA} if samples.ndim == 3 else {})
        return Raster(samples, models.get(samples.shape[-1], Colour.NONE))
    return Raster(samples)


def find_name(name: str, names: Sequence[str]) -> int | None:
    """The place of an image's name. A leading slash and the case do not matter, unless they tell two names apart."""
    if name in names:
        return names.index(name)
    alike = [at for at, each in enumerate(names) if each and each.strip("/").casefold() == name.strip("/").casefold()]
    return alike[0] if len(alike) == 1 else None


def image_shape(shape: tuple[int, ...], dtype: np.dtype[Any], colour: Colour) -> tuple[int, int, int] | None:
    """For colour samples: (height, width, channels) if they are one 8-bit image of up to four channels."""
    height, width, *rest = shape
    if dtype != np.uint8 or len(rest) > 1 or (rest and (colour == Colour.GREY or rest[0] > 4)):
        return None
    return height, width, rest[0] if rest else 1


def widened(raster: Raster) -> Raster:
    """With 1-bit samples as 0 and 255, for what needs numbers."""
    return replace(raster, samples=raster.array * np.uint8(255)) if raster.samples.dtype == bool else raster


def check_samples(samples: Samples) -> None:
    if samples.dtype.name not in DTYPES:
        raise InputError(
            f"samples of type {samples.dtype} are not supported; convert them to one of {', '.join(DTYPES)}"
        )
    if not 1 <= samples.ndim <= MOST_AXES or samples.size == 0:
        raise InputError(
            f"an array needs 1 to {MOST_AXES} axes, none of them empty; this has the shape {samples.shape}"
        )
