"""The interface of a format's module, and the helpers that those modules share.

A module defines `read(file: Input) -> Raster`. If its format is writable, it also has a `CAPACITY` and
`write(raster, extension) -> Written`. If it fills `Original.header`, which is untrusted when it comes back, it has
`contents(original) -> list[str]` to name what is in there, and may have these:

- `stripped(raster) -> Raster`: what `--strip` does to the header. Otherwise it stays whole.
- `shown(raster) -> Raster`: the samples as a viewer shows them, if the header affects that.
- `cut(region: Cut) -> Raster | None`: a region of one array, with a header that is true for it. Otherwise a region
  goes without the header.

**Reading a large file.** `Input.data` loads the whole file. A module that can do better gives a raster whose samples
are a `LazyArray`, and counts them with `Input.check_streamed`. It gets at the file through one of these:

- `Input.content`, which slices as bytes do. Its `stream()` is a seekable file.
- `Input.local_path`, for a library that needs a path. A pipe's content is in a temporary file.
- `plain.array_at(file.content, offset, shape, dtype, order)`, for uncompressed samples in any axis and byte order.

**Writing a large file.** If `CAPACITY.streams` is set, `write` may be given lazy samples, and must not load them whole.
`Written.segments` is then one of these:

- A list in which `segments.as_segment(samples, dtype, order)` stands for the samples.
- A builder: a function of a `Draft`. It creates the file at `draft.path`, and copies samples into anything that takes
  `target[region] = block` with `draft.fill(target, samples)`.

Either way the output is made in a private folder. The command then moves it into place, or copies it to a pipe.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import field
from pathlib import Path

import numpy as np

from xcodec.errors import InputError, TooLargeError
from xcodec.files import views
from xcodec.files.content import Content
from xcodec.files.draft import Builder, Draft
from xcodec.files.scratch import Scratch
from xcodec.files.segments import Segment, buffers
from xcodec.files.views import AnySamples
from xcodec.layers import nodata
from xcodec.model.arrays import Array
from xcodec.model.lazy import Samples
from xcodec.model.limits import MAX_SAMPLES, MOST_METADATA, check_size
from xcodec.model.raster import DTYPES, Colour
from xcodec.runtime import Runtime
from xcodec.runtime.caching import cached_property
from xcodec.runtime.immutable import immutable

COLOURS = {1: Colour.GREY, 2: Colour.GREY_ALPHA, 3: Colour.RGB, 4: Colour.RGBA}
# The fields of `Metadata` that most picture formats can hold.
TAGS = ("icc", "exif", "xmp")
# In H.273: the primaries and the transfer functions that are sRGB's, close to them, or unspecified.
SRGB_PRIMARIES, SRGB_TRANSFERS = (1, 2), (1, 2, 6, 13)
# A note names no more than this many things.
MOST_NAMED = 8
# `contents` looks at no more chunks, pages or tags than this, so that it is quick for a header of any length.
MOST_INSPECTED = 1 << 16


@immutable
class Input:
    """`limit` is `--max-samples`, if it was given. `path` is the file's name, and None for a pipe."""

    content: Content
    limit: int | None = None
    path: Path | None = None
    scratch: Scratch = field(default_factory=Scratch)
    runtime: Runtime = field(default_factory=Runtime)

    @cached_property
    def data(self) -> bytes:
        """The whole file, in memory."""
        return self.content[:]

    @cached_property
    def local_path(self) -> Path:
        """A regular file with this content, which lasts as long as this object does."""
        if found := self.content.path or (self.path if self.path and self.path.is_file() else None):
            return found
        with self.scratch.writing():
            (copy := self.scratch.new_path()).write_bytes(self.data)
        return copy

    @property
    def max_samples(self) -> int:
        """The limit on samples that are in memory at once."""
        return self.limit or MAX_SAMPLES

    def check_streamed(self, shape: tuple[int, ...]) -> None:
        """Samples that are read a chunk at a time have no limit, unless one was given."""
        if self.limit:
            check_size(shape, self.limit)


@immutable
class Capacity:
    """What a format holds. `keeps` names fields of `Metadata` and `Raster`.

    A format with no `colours` holds any array. One marked `own` can only write back what was read from that format.
    One that `streams` writes lazy samples a chunk at a time.
    """

    keeps: tuple[str, ...] = ()
    colours: tuple[Colour, ...] = ()
    dtypes: tuple[str, ...] = DTYPES
    longest_side: int = 2**31 - 1
    own: bool = False
    streams: bool = False


@immutable
class Written:
    """A file's content, and that of its `companion` if the format has two files, by the companion's extension.

    `notes` tell of what the format could not keep. `extension` is set if the raster decides it.
    """

    segments: list[Segment] | Builder
    notes: list[str] = field(default_factory=list)
    extension: str = ""
    companion: dict[str, list[Segment] | Builder] = field(default_factory=dict)

    @property
    def data(self) -> bytes:
        draft = Draft(Scratch(), Runtime(), streamed=False)
        made = draft.finished(self.segments)
        return made.read_bytes() if isinstance(made, Path) else b"".join(buffers(made))


def check_other_bytes(count: int, max_samples: int) -> None:
    """Limit the bytes of a file that are not samples, and that are kept in its header."""
    if count > (limit := max(max_samples, MOST_METADATA)):
        raise TooLargeError(f"it has over {limit:,} bytes beside its images; raise the limit with --max-samples")


def not_kept(names: Iterable[str]) -> tuple[str, ...]:
    """A note for what a file holds and its raster does not, if there is any such thing."""
    distinct = list(dict.fromkeys(names))
    return (f"xcodec does not keep {listed(distinct)}",) if distinct else ()


def listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def stretched(samples: Array, largest: int) -> Array:
    """Rescaled to the full 8 or 16 bits, so that white stays white. Distinct values stay distinct."""
    if largest > 0xFFFF or samples.max() > largest:
        raise InputError(f"its samples do not fit its declared maximum of {largest}")
    dtype = np.uint8 if largest <= 0xFF else np.uint16
    if largest == np.iinfo(dtype).max:
        return samples.astype(dtype, copy=False)
    return np.asarray(np.rint(np.arange(largest + 1) * (np.iinfo(dtype).max / largest)).astype(dtype)[samples])


def unpremultiplied(samples: Array) -> Array:
    """With the colours no longer multiplied by alpha, which is the last channel."""
    opaque = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
    result, alpha = samples.copy(), samples[..., -1:]
    colours = samples[..., :-1] * (opaque / np.where(alpha > 0, alpha, opaque))
    result[..., :-1] = colours if samples.dtype.kind == "f" else np.rint(colours).clip(0, opaque)
    return result


def cicp(primaries: int, transfer: int) -> tuple[int, ...]:
    """H.273's code points for decoded pixels, which are full-range RGB. Empty if viewers take them for sRGB."""
    return () if primaries in SRGB_PRIMARIES and transfer in SRGB_TRANSFERS else (primaries, transfer, 0, 1)


def codable(samples: AnySamples) -> AnySamples | None:
    """The same numbers in a type that the codec takes, with this machine's byte order. None if no type holds them.

    Integers of 64 bits become 32 bits if they fit, since only those can be coded with loss.
    """
    if samples.dtype.name not in DTYPES:
        return None
    dtype = np.dtype(samples.dtype.name)
    if dtype.name in ("uint64", "int64"):
        narrow = np.iinfo(f"{dtype.kind}4")
        if all(narrow.min <= block.min() and block.max() <= narrow.max for block in views.blocks(samples)):
            dtype = narrow.dtype
    return samples if samples.dtype == dtype else views.converted(samples, lambda block: block.astype(dtype), dtype)


def unique_names(names: Sequence[str], stem: str) -> list[str]:
    """A name for each of a file's arrays. A repeat becomes "SCI,2". One that has none gets `stem` and its number.

    A file's only array needs no name.
    """
    given, result = set(names), dict[str, None]()
    counts = Counter[str]()
    for number, name in enumerate(names, 1):
        chosen = base = name or (f"{stem}{number}" if len(names) > 1 else "")
        while chosen in result or (chosen != name and chosen in given):
            counts[base] += 1
            chosen = f"{base},{counts[base] + 1}"
        result[chosen] = None
    return list(result)


def uncodable(title: str, dtype: "np.dtype[np.generic]") -> InputError:
    """The refusal of samples that are not `codable`."""
    advice = "save their real and imaginary parts apart" if dtype.kind == "c" else "convert them to float64"
    return InputError(f"{title} samples of type {dtype.name} are not supported; {advice}")


def usable_scale(scale: float) -> float:
    """The size of a header's scale factor, or 1 if it is zero or not finite."""
    return abs(scale) if 0 < abs(scale) < math.inf else 1


def declared(text: str | bytes | float, samples: Samples) -> float | None:
    """A header's no-data value as the samples hold it, or None if none of them could equal it."""
    try:
        value = float(text)
    except ValueError:
        return None
    if samples.dtype.kind == "f":
        # The type's own limit is often printed with too few digits, as in -3.40282e+38.
        limit = math.copysign(np.finfo(samples.dtype).max, value)
        if abs(value / limit - 1) < 1e-5 and any((block == limit).any() for block in views.blocks(samples)):
            return limit
    return nodata.held(value, samples.dtype)
