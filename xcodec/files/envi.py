"""ENVI: a text header, and the bare samples in a file beside it. The header comes back as it was."""

import math
from pathlib import Path

from xcodec.errors import InputError
from xcodec.files import common, formats, pairs, plain
from xcodec.files.common import Capacity, Input, Written
from xcodec.files.content import Content
from xcodec.files.regions.envi import cut
from xcodec.files.stored.envi import fields_of, layout_of, pack, rebuild, unpack
from xcodec.model.limits import MOST_METADATA
from xcodec.model.raster import Colour, Original, Raster, Source

__all__ = ["CAPACITY", "contents", "cut", "read", "write"]

CAPACITY = Capacity(own=True, streams=True)


def read(file: Input) -> Raster:
    if file.path is None:
        raise InputError("an ENVI header needs its data file, so it cannot come from a pipe")
    named_by_header = formats.by_content(file.content[: formats.SIGNATURE_BYTES]) == "envi"
    path = _data_path(file.path) if named_by_header else file.path
    other = _beside(path if named_by_header else pairs.header_of(path) or path)
    text, data = (file.content, other) if named_by_header else (other, file.content)
    if len(text) > MOST_METADATA // 2:
        raise InputError("its ENVI header is too large to be one")
    fields = fields_of(text[:])
    layout = layout_of(fields)
    file.check_streamed(layout.shape)
    size = math.prod(layout.shape) * layout.dtype.itemsize
    if (end := layout.offset + size) > len(data):
        sizes = f"it has {len(data):,} bytes, and the header says {end:,}"
        raise InputError(f"the ENVI data file {path.name} is truncated: {sizes}")
    common.check_other_bytes(len(data) - size, file.max_samples)
    # Room for a further band or line is more likely a mistake in the header than an instrument's footer.
    suspect = len(data) - end >= size // next((side for side in layout.shape if side > 1), 1)
    note = f"{len(data) - end:,} bytes follow its samples and are kept exactly; check the header's sizes and data type"
    axes = layout.raster_axes
    samples = common.codable(plain.array_at(data, layout.offset, layout.raster_shape, layout.dtype, layout.order))
    if samples is None:
        raise common.uncodable("ENVI", layout.dtype)
    header = pack(path.suffix[1:].lower(), text[:], data[: layout.offset], data[end:])
    nodata = common.declared(_number(fields, "data ignore value"), samples) if fields.get("data ignore value") else None
    return Raster(
        samples,
        Colour.GREY if axes == "YX" else Colour.NONE,
        source={"YX": Source.IMAGE, "YXS": Source.INTERLEAVED, "SYX": Source.PLANAR}[axes],
        notes=(note,) * suspect,
        nodata=nodata,
        exact="classification" in fields.get("file type", "").lower() or "class names" in fields,
        measured=True,
        band_axis=axes.index("S") if "S" in axes else None,
        original=Original("envi", header, axes, _scale(fields)),
    )


def write(raster: Raster, extension: str) -> Written:
    usual, text, data = rebuild(raster)
    if extension == "hdr":
        return Written([text], companion={usual: data})
    return Written(data, extension=usual, companion={"hdr": [text]})


def contents(original: Original) -> list[str]:
    others = ["the data file's bytes beside its samples"] if unpack(original.header)[2] else []
    return ["the ENVI header (wavelengths, band names and map info)", *others]


def _beside(path: Path) -> Content:
    """For the file that the user did not name, so that an error names it."""
    try:
        return Content.of(path)
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {(error.strerror or str(error)).lower()}") from error


def _data_path(header: Path) -> Path:
    found = pairs.data_of(header)
    if not found:
        examples = f"{header.stem}, {header.stem}.img, {header.stem}.raw or {header.stem}.dat"
        raise InputError(f"the ENVI header has no data file beside it, such as {examples}")
    if len(found) > 1:
        names = " or ".join(each.name for each in found)
        raise InputError(f"the ENVI header could belong to {names}; name the data file")
    return found[0]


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
