"""ENVI: a text header, and the bare samples in a file beside it. The header comes back as it was."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xcodec.container import MOST_METADATA
from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError, InputError
from xcodec.files import common, formats, loading, pairs
from xcodec.files.common import Capacity, Input, Segment, Written
from xcodec.model.options import check_size
from xcodec.model.raster import Colour, Original, Raster, Source

CAPACITY = Capacity(own=True)
TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The axes in the data file: bands, lines and samples.
INTERLEAVES = {"bsq": "SYX", "bil": "YSX", "bip": "YXS"}
LAYOUT_KEYS = (
    "samples",
    "lines",
    "bands",
    "data type",
    "interleave",
    "byte order",
    "header offset",
    "data ignore value",
)


@dataclass(frozen=True)
class Layout:
    """How the data file holds its samples."""

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    offset: int

    @property
    def picture_axes(self) -> str:
        """Bands come first, unless they lie inside each pixel. A single band has no axis."""
        return "YX" if self.shape[self.axes.index("S")] == 1 else "YXS" if self.axes == "YXS" else "SYX"


def read(file: Input) -> Raster:
    if file.path is None:
        raise InputError("an ENVI header needs its data file, so it cannot come from a pipe")
    named_by_header = formats.by_content(file.data) == "envi"
    path = _data_path(file.path) if named_by_header else file.path
    other = loading.load_beside(path if named_by_header else pairs.header_of(path) or path)
    text, data = (file.whole, other) if named_by_header else (other, file.whole)
    if len(text) > MOST_METADATA // 2:
        raise InputError("its ENVI header is too large to be one")
    fields = _fields(text[:])
    layout = _layout(fields)
    check_size(layout.shape, file.max_samples)
    if (size := layout.offset + math.prod(layout.shape) * layout.dtype.itemsize) != len(data):
        cause = "is truncated" if len(data) < size else "disagrees with its header"
        raise InputError(
            f"the ENVI data file {path.name} {cause}: it has {len(data):,} bytes, and the header says {size:,}"
        )
    stored = np.ndarray(layout.shape, layout.dtype, data, layout.offset)
    axes = layout.picture_axes
    samples = common.codable(stored.transpose([layout.axes.index(each) for each in axes.rjust(3, "S")]))
    if samples is None:
        raise common.uncodable("ENVI", layout.dtype)
    extension = path.suffix[1:].lower()
    number = pairs.DATA_EXTENSIONS.index(extension) if extension and extension in pairs.DATA_EXTENSIONS else 0
    nodata = common.declared(_number(fields, "data ignore value"), samples) if fields.get("data ignore value") else None
    return Raster(
        samples[0] if axes == "YX" else samples,
        Colour.GREY if axes == "YX" else Colour.NONE,
        source={"YX": Source.IMAGE, "YXS": Source.INTERLEAVED, "SYX": Source.PLANAR}[axes],
        nodata=nodata,
        exact="classification" in fields.get("file type", "").lower() or "class names" in fields,
        measured=True,
        original=Original("envi", varint(number) + prefixed(text[:]) + data[: layout.offset], axes, _scale(fields)),
    )


def write(raster: Raster, extension: str) -> Written:
    assert raster.original is not None
    reader = Reader(raster.original.header, "the ENVI header")
    usual = pairs.DATA_EXTENSIONS[reader.varint("the data file's extension", len(pairs.DATA_EXTENSIONS) - 1)] or "img"
    text, start, samples = reader.field(), reader.rest(), raster.samples
    try:
        layout = _layout(_fields(text))
    except InputError as error:
        raise DamagedError(str(error)) from error
    axes = layout.picture_axes.rjust(3, "S")
    shape = tuple(layout.shape[layout.axes.index(each)] for each in axes)
    if shape != (1, *samples.shape)[-3:] or layout.offset != len(start) or not np.can_cast(samples.dtype, layout.dtype):
        raise DamagedError("its ENVI header does not match its samples")
    stored = samples.reshape(shape).transpose([axes.index(each) for each in layout.axes])
    data: list[Segment] = [start, common.as_segment(stored, layout.dtype)]
    if extension == "hdr":
        return Written([text], companion={usual: data})
    return Written(data, extension=usual, companion={"hdr": [text]})


def contents(original: Original) -> list[str]:
    return ["the ENVI header (wavelengths, band names and map info)"]


def _data_path(header: Path) -> Path:
    found = pairs.data_of(header)
    if not found:
        stem = header.stem
        raise InputError(
            f"the ENVI header has no data file beside it, such as {stem}, {stem}.img, {stem}.raw or {stem}.dat"
        )
    if len(found) > 1:
        raise InputError(
            f"the ENVI header could belong to {' or '.join(each.name for each in found)}; name the data file"
        )
    return found[0]


def _fields(data: bytes) -> dict[str, str]:
    fields: dict[str, str] = {}
    for key, value in _pairs(formats.plain_text(data).decode("utf-8", "replace")):
        if key in LAYOUT_KEYS and fields.get(key, value) != value:
            raise InputError(f"the ENVI header gives {key} twice: as {fields[key]!r} and as {value!r}")
        fields[key] = value
    return fields


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Each key in small letters, with its value. One in braces can run over many lines."""
    lines = iter(re.split(r"\r\n?|\n", text.replace("\x1a", "")))
    for line in lines:
        key, equals, value = line.partition("=")
        if not equals or key.lstrip().startswith(";"):
            continue
        key, parts = " ".join(key.lower().replace("_", " ").split()), [value.strip()]
        while parts[0].startswith("{") and "}" not in parts[-1]:
            if (more := next(lines, None)) is None:
                raise InputError(f"the ENVI header is truncated: the braces of {key!r} are not closed")
            parts.append(more)
        yield key, " ".join(parts).strip("{} \t") if parts[0].startswith("{") else parts[0].partition(";")[0].strip()


def _layout(fields: dict[str, str]) -> Layout:
    def whole(key: str, least: int, default: int | None = None) -> int:
        if key not in fields and default is not None:
            return default
        if key not in fields:
            raise InputError(f"the ENVI header does not give its {key!r}")
        if not re.fullmatch(r"\+?[0-9]{1,18}", fields[key]) or int(fields[key]) < least:
            raise InputError(
                f"the ENVI header's {key!r} must be a whole number of at least {least}, not {fields[key]!r}"
            )
        return int(fields[key])

    sides = {"X": whole("samples", 1), "Y": whole("lines", 1), "S": whole("bands", 1)}
    code, order, interleave = whole("data type", 1), whole("byte order", 0, 0), fields.get("interleave", "bsq").lower()
    for key, known in (
        ("data type", code in TYPES),
        ("byte order", order < 2),
        ("interleave", interleave in INTERLEAVES),
    ):
        if not known:
            raise InputError(f"the ENVI header's {key} {fields[key]!r} is unknown")
    if whole("file compression", 0, 0):
        raise InputError(
            "compressed ENVI data is not supported; unzip it, and remove 'file compression' from the header"
        )
    axes = INTERLEAVES[interleave]
    return Layout(
        axes, tuple(sides[each] for each in axes), np.dtype("<>"[order] + TYPES[code]), whole("header offset", 0, 0)
    )


def _number(fields: dict[str, str], key: str) -> float:
    try:
        return float(fields[key])
    except ValueError:
        raise InputError(f"the ENVI header's {key!r} must be a number, not {fields[key]!r}") from None


def _scale(fields: dict[str, str]) -> float:
    """The largest of the bands' gains, or else what turns the samples into reflectance."""
    try:
        gains = [abs(float(each)) for each in fields.get("data gain values", "").split(",") if each.strip()]
        scale = max(gains) if gains else 1 / float(fields.get("reflectance scale factor", 1))
    except (ValueError, ZeroDivisionError):
        return 1
    return scale if 0 < scale < math.inf else 1
