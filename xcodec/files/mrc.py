"""MRC and CCP4 maps, zipped or not. The header comes back as it was, but for its statistics if any sample changed."""

import math
import struct
from dataclasses import replace
from functools import partial

import numpy as np

from xcodec.errors import DamagedError, InputError
from xcodec.files import plain, views
from xcodec.files.common import Capacity, Input, Written
from xcodec.files.content import Content
from xcodec.files.draft import Draft
from xcodec.files.regions.mrc import cut as cut
from xcodec.files.segments import Segment, as_segment
from xcodec.files.stored import mrc as stored
from xcodec.files.stored.mrc import HEADER_BYTES, NIBBLES, RGB, RMS, STATISTICS, Layout, layout_of
from xcodec.files.stream import Stream, zipped_if_asked
from xcodec.model.arrays import Array
from xcodec.model.chunks import Region
from xcodec.model.lazy import LazyArray, Samples
from xcodec.model.raster import Colour, Original, Raster

CAPACITY = Capacity(own=True, streams=True)


def read(file: Input) -> Raster:
    stream = Stream(file, "MRC")
    layout = layout_of(head := stream.take(HEADER_BYTES, or_less=True))
    head += stream.take(layout.offset - HEADER_BYTES)
    slot, tail = stream.slot(layout.stored_shape, layout.dtype), stream.rest()
    assert slot is not None
    file.check_streamed(layout.shape)
    extension = file.path.name.lower().removesuffix(".gz").rpartition(".")[2] if file.path else ""
    header = stored.pack(extension, stream.zipped, head, tail)
    samples, has_channels = _unpacked(slot.raster.samples, layout), layout.channels > 1
    note = f"{len(tail):,} bytes follow its samples and are kept exactly; check the header's sizes and mode"
    return Raster(
        samples,
        Colour.RGB if layout.mode == RGB else Colour.GREY if samples.ndim == 2 else Colour.NONE,
        notes=(note,) if tail else (),
        exact=layout.channels == 2,  # An error in a complex number is not the error of either part.
        measured=True,
        original=Original("mrc", header, "TZYX"[has_channels - samples.ndim :] + "S" * has_channels),
        band_axis=samples.ndim - 1 if has_channels else 0 if samples.ndim > 2 else None,
    )


def write(raster: Raster, extension: str) -> Written:
    assert raster.original is not None
    usual, zipped, head, tail = stored.unpack(raster.original.header)
    try:
        layout = layout_of(head)
    except InputError as error:
        raise DamagedError(str(error)) from error
    if (layout.shape, layout.dtype.name, layout.offset) != (raster.samples.shape, raster.samples.dtype.name, len(head)):
        raise DamagedError("its MRC header does not match its samples")
    samples = _Packed(raster.samples, layout.stored_shape) if layout.mode == NIBBLES else raster.samples
    segments = [head, as_segment(samples, layout.dtype), tail]
    written = zipped_if_asked(partial(_build, segments, layout, raster.changed), usual, extension, [zipped])
    return replace(written, extension=written.extension or usual)


def contents(original: Original) -> list[str]:
    extended = len(stored.unpack(original.header)[2]) > HEADER_BYTES
    return ["the MRC header (cell, origin and labels)", *["the extended header"] * extended]


def _unpacked(stored_samples: Samples, layout: Layout) -> Samples:
    return _Unpacked(stored_samples, layout.shape) if layout.mode == NIBBLES else stored_samples


def _build(segments: list[Segment], layout: Layout, changed: bool, draft: Draft) -> None:
    draft.append(segments)
    if changed:
        _renew_statistics(draft.content, layout)


def _renew_statistics(content: Content, layout: Layout) -> None:
    """MRC2014 marks one as undetermined by an impossible value. Those stay as they are."""
    if (found := _statistics(content, layout)) is None:
        return
    low, high, mean, deviation = found
    three, one = struct.Struct(f"{layout.order}3f"), struct.Struct(f"{layout.order}f")
    old_low, old_high, old_mean = three.unpack_from(head := content[:HEADER_BYTES], STATISTICS)
    if old_high < old_low:
        low, high = old_low, old_high
    if old_mean < min(old_low, old_high, low, high):
        mean = old_mean
    content.write(three.pack(low, high, mean), STATISTICS)
    if not one.unpack_from(head, RMS)[0] < 0:
        content.write(one.pack(deviation), RMS)


def _statistics(content: Content, layout: Layout) -> tuple[float, float, float, float] | None:
    """The least, the greatest, the mean and the standard deviation of a file's finite samples, if it has any."""
    samples = _unpacked(plain.array_at(content, layout.offset, layout.stored_shape, layout.dtype), layout)
    count, mean, squares, low, high = 0, 0.0, 0.0, math.inf, -math.inf
    for region in views.regions(samples):
        block = samples[region][..., : layout.columns - region[-1].start] if layout.mode == NIBBLES else samples[region]
        if (values := block[np.isfinite(block)].astype(np.float64)).size:
            # The sums of squares about two means are joined without cancellation.
            count, shift = count + values.size, float(values.mean()) - mean
            squares += values.size * (float(values.var()) + shift**2 * (1 - values.size / count))
            mean += shift * values.size / count
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return (low, high, mean, math.sqrt(squares / count)) if count else None


class _Unpacked(LazyArray):
    """Samples of 4 bits, from bytes that hold the first of two in their low half."""

    def __init__(self, pairs: Samples, shape: tuple[int, ...]) -> None:
        super().__init__(shape, pairs.dtype, (*[1] * (len(shape) - 1), shape[-1]))
        self._pairs = pairs

    def _read(self, region: Region) -> Array:
        *outer, span = region
        pairs = self._pairs[(*outer, slice(span.start // 2, (span.stop + 1) // 2))]
        halves = np.stack([pairs & 15, pairs >> 4], axis=-1).reshape(*pairs.shape[:-1], -1)
        return halves[..., span.start % 2 :][..., : span.stop - span.start]


class _Packed(LazyArray):
    """The bytes that hold samples of 4 bits."""

    def __init__(self, halves: Samples, shape: tuple[int, ...]) -> None:
        *outer, across = halves.chunks if isinstance(halves, LazyArray) else halves.shape
        super().__init__(shape, halves.dtype, (*outer, (across + 1) // 2))
        self._halves = halves

    def _read(self, region: Region) -> Array:
        *outer, span = region
        halves = self._halves[(*outer, slice(2 * span.start, 2 * span.stop))]
        return np.asarray(halves[..., ::2] & 15 | halves[..., 1::2] << 4)
