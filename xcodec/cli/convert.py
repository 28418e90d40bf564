"""What `encode` and `decode` do to one file."""

import math
from typing import TYPE_CHECKING, Any

from xcodec.cli.batch import Converted, Given
from xcodec.errors import TooLargeError
from xcodec.files import content, formats
from xcodec.files.scratch import Scratch
from xcodec.model.limits import MAX_SAMPLES
from xcodec.model.options import Options
from xcodec.runtime import Runtime
from xcodec.runtime.immutable import immutable

if TYPE_CHECKING:
    from xcodec.container.header import Header
    from xcodec.model.raster import Raster


@immutable
class Request:
    """What `decode` is asked for. `kind` is a format's name, and `region` is an index as numpy takes it."""

    kind: str | None
    extension: str
    name: str | None
    region: tuple[Any, ...] | None
    max_samples: int | None


def encode(options: Options, strip: bool, given: Given, runtime: Runtime) -> Converted:
    from xcodec.cli import guarantees
    from xcodec.files import reading
    from xcodec.files.draft import Draft
    from xcodec.model.lazy import LazyArray
    from xcodec.pipeline import claims, encoder, summary

    source = given.read()
    size = len(source) + given.more_bytes
    raster = reading.read(source, options.max_samples, given.path, given.scratch, runtime)
    del source
    if strip:
        raster = reading.stripped(raster)
    is_large = any(isinstance(each.samples, LazyArray) for each in (raster, *raster.parts))
    draft = Draft(given.scratch, runtime, streamed=is_large)
    with draft.stream() as sink:
        encoded = encoder.encode_to(sink, raster, options, runtime)
        stored, reached = summary.summarise(sink, options.max_samples), encoded.quality
    pixels = sum(each.samples.size // (each.colour.channels or 1) for each in (raster, *raster.parts))
    phrases = [f"{8 * encoded.size / pixels:.3f} bits/{'pixel' if raster.colour else 'sample'}"]
    if reached.psnr < math.inf:
        phrases += [f"{math.floor(100 * reached.psnr) / 100:.2f} dB", f"largest error {reached.max_error:g}"]
    elif stored.method != "exact":
        phrases.append("no loss")
    scale = raster.original.scale if raster.original else 1
    if encoded.bound and scale != 1 and raster.packing.scale == 1:
        phrases.append(f"bound {encoded.bound:g} ({encoded.bound * scale:g} in physical units)")
    has_ranks = stored.method not in ("exact", "residual")
    phrases += [stored.method, f"ranks {ranks_text(stored.ranks)}"] if has_ranks else [stored.method]
    if (record := stored.images[0].record) and record.band_axis is not None and reached.max_error:
        phrases.append(f"band axis {record.band_axis}")
    if stored.header.nodata:
        phrases.append(f"no-data {stored.header.nodata.text(stored.header.dtype)}")
    if raster.parts:
        phrases.append(f"{1 + len(raster.parts)} arrays")
    details = {
        "method": stored.method,
        "psnr": reached.psnr,
        "max_error": reached.max_error,
        "ranks": stored.ranks,
        "stored_fraction": stored.stored_fraction,
        "nodata": nodata_json(stored.header),
        "guarantees": guarantees.as_json(guarantees.claims_of(stored.images) or map(claims.claim_of, encoded.targets)),
        "arrays": guarantees.variables(stored.images),
    }
    notes = [*raster.notes, *encoded.notes]
    if encoded.size > size:
        notes.append("the output is larger than the input")
    return Converted(draft.finished(), "xca", details, ", ".join(phrases), notes, table=guarantees.table(stored.images))


def decode(request: Request, given: Given, runtime: Runtime) -> Converted:
    from xcodec.files import writing
    from xcodec.files.draft import Draft
    from xcodec.pipeline import decoder

    raster = decoder.open_raster(given.read().stream(), request.max_samples, runtime)
    if request.name is None and request.region is None:
        kind = request.kind or writing.default_format(raster)
    else:
        from xcodec.files.selecting import select

        raster, kind = select(raster, request.name, request.region or (), request.kind)
    draft = Draft(given.scratch, runtime, streamed=_is_streamed(raster, kind, request.max_samples, given.scratch))
    written, samples = writing.write(raster, kind, request.extension), raster.samples
    details = {"format": kind, "shape": samples.shape, "dtype": samples.dtype.name}
    summary = f"{shape_text(samples.shape)} {samples.dtype.name}"
    companion = {name: draft.spare().finished(each) for name, each in written.companion.items()}
    notes = [*raster.notes, *written.notes]
    return Converted(draft.finished(written.segments), written.extension, details, summary, notes, companion)


def _is_streamed(raster: "Raster", kind: str, max_samples: int | None, scratch: Scratch) -> bool:
    """Whether the output is made on disk. Before anything is decoded, this refuses one that has no room."""
    from xcodec.files import writing

    capacity, limit = formats.FORMATS[kind].module.CAPACITY, max_samples or MAX_SAMPLES
    arrays = [each.samples for each in writing.arrays_for(raster, capacity)]
    if not capacity.streams:
        if (count := sum(each.size for each in arrays)) > limit:
            cause = f"{formats.FORMATS[kind].title} is written from memory, and {count:,} samples are over the limit"
            raise TooLargeError(f"{cause}; use --format tiff or npy, or raise it with --max-samples")
        return False
    size = sum(each.nbytes for each in arrays)
    # The other formats can be smaller than their samples, so their writers check.
    if size >= content.LARGE_BYTES and not capacity.own:
        scratch.check_room(size)
    return size >= content.LARGE_BYTES


def nodata_json(header: "Header") -> float | str | None:
    """JSON has no NaN or infinity, so those are named in words."""
    if header.nodata is None:
        return None
    return header.nodata.value if math.isfinite(header.nodata.value) else str(header.nodata.value)


def ranks_text(ranks: list[float]) -> str:
    return "/".join(f"{round(rank, 1):g}" for rank in ranks)


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "one"
