# Frozen: released files depend on what this module computes.
"""An ENVI pair's stored header: the data file's extension, the `.hdr` text, and the bytes around the samples.

The text is parsed here, because it tells the decoder how to lay the samples out.
"""

import re
from collections.abc import Iterator

import numpy as np

from xcodec.container.fields import Reader, prefixed, varint
from xcodec.errors import DamagedError, InputError
from xcodec.files.segments import Segment, as_segment
from xcodec.files.stored.text import DATA_EXTENSIONS, plain_text
from xcodec.model.raster import Raster
from xcodec.runtime.immutable import immutable

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The axes in the data file: bands, lines and samples.
INTERLEAVES = {"bsq": "SYX", "bil": "YSX", "bip": "YXS"}

BYTE_ORDERS = {0: "<", 1: ">"}
DEFAULTS = {"byte order": "0", "interleave": "bsq", "file compression": "0", "header offset": "0"}
LAYOUT_KEY = re.compile("samples|lines|bands|data type|interleave|byte order|header offset|data ignore value")
FIELD = re.compile(r"^([^=\n]*)=(.*)", re.MULTILINE)
# A real header has a few dozen fields, whose keys have a few words.
MOST_FIELDS, MOST_WORDS = 1 << 16, 16


@immutable
class Layout:
    """How the data file holds its samples."""

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    offset: int

    @property
    def raster_axes(self) -> str:
        """Bands come first, unless they lie inside each pixel. A single band has no axis."""
        return "YX" if self.shape[self.axes.index("S")] == 1 else "YXS" if self.axes == "YXS" else "SYX"

    @property
    def raster_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[self.axes.index(each)] for each in self.raster_axes)

    @property
    def order(self) -> tuple[int, ...]:
        """The raster's axes as the data file has them, from the slowest to the fastest."""
        return tuple(self.raster_axes.index(each) for each in self.axes if each in self.raster_axes)


def pack(extension: str, text: bytes, before: bytes, after: bytes) -> bytes:
    number = DATA_EXTENSIONS.index(extension) if extension and extension in DATA_EXTENSIONS else 0
    return varint(number) + prefixed(text) + before + after


def unpack(header: bytes) -> tuple[str, memoryview, memoryview]:
    """The data file's extension, the text, and the other bytes. The text tells how many precede the samples."""
    reader = Reader(header, "the ENVI header")
    extension = DATA_EXTENSIONS[reader.varint("the data file's extension", len(DATA_EXTENSIONS) - 1)] or "img"
    return extension, reader.field_view(), reader.view(reader.remaining)


def rebuild(raster: Raster) -> tuple[str, bytes, list[Segment]]:
    """The data file's extension, the text of the `.hdr` file, and the data file's content."""
    assert raster.original is not None
    extension, view, others = unpack(raster.original.header)
    text, samples = bytes(view), raster.samples
    try:
        layout = layout_of(fields_of(text))
    except InputError as error:
        raise DamagedError(str(error)) from error
    fits = layout.raster_shape == samples.shape and np.can_cast(samples.dtype, layout.dtype)
    if not fits or layout.offset > len(others):
        raise DamagedError("its ENVI header does not match its samples")
    before, after = bytes(others[: layout.offset]), bytes(others[layout.offset :])
    return extension, text, [before, as_segment(samples, layout.dtype, layout.order), after]


def fields_of(data: bytes) -> dict[str, str]:
    fields: dict[str, str] = {}
    for key, value in _pairs(plain_text(data).decode("utf-8", "replace")):
        if LAYOUT_KEY.fullmatch(key) and fields.get(key, value) != value:
            raise InputError(f"the ENVI header gives {key} twice: as {fields[key]!r} and as {value!r}")
        fields[key] = value
    return fields


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Each key in small letters, with its value. A value in braces can run over many lines."""
    text, end = text.replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n") + "\n", 0
    for _ in range(MOST_FIELDS):
        if not (found := FIELD.search(text, end)):
            return
        key, value, end = " ".join(found[1].lower().replace("_", " ").split(None, MOST_WORDS)), found[2], found.end()
        if found[1].lstrip().startswith(";"):
            continue
        if not (value := value.strip()).startswith("{"):
            yield key, value.partition(";")[0].strip()
            continue
        if (closing := text.find("}", found.start(2))) < 0:
            raise InputError(f"the ENVI header is truncated: the braces of {key!r} are not closed")
        end = text.index("\n", closing)
        yield key, (value + text[found.end() : end].replace("\n", " ")).strip("{} \t")
    raise InputError(f"the ENVI header has {MOST_FIELDS:,} fields or more")


def layout_of(fields: dict[str, str]) -> Layout:
    fields = DEFAULTS | fields

    def whole(key: str, least: int) -> int:
        if (text := fields.get(key)) is None:
            raise InputError(f"the ENVI header does not give its {key!r}")
        if not re.fullmatch(r"\+?[0-9]{1,18}", text) or int(text) < least:
            raise InputError(f"the ENVI header's {key!r} must be a whole number of at least {least}, not {text!r}")
        return int(text)

    sides = {"X": whole("samples", 1), "Y": whole("lines", 1), "S": whole("bands", 1)}
    dtype, order = TYPES.get(whole("data type", 1), ""), BYTE_ORDERS.get(whole("byte order", 0), "")
    axes = INTERLEAVES.get(fields["interleave"].lower(), "")
    for key, known in (("data type", dtype), ("byte order", order), ("interleave", axes)):
        if not known:
            raise InputError(f"the ENVI header's {key} {fields[key]!r} is unknown")
    if whole("file compression", 0):
        advice = "unzip it, and remove 'file compression' from the header"
        raise InputError(f"compressed ENVI data is not supported; {advice}")
    return Layout(axes, tuple(sides[each] for each in axes), np.dtype(order + dtype), whole("header offset", 0))
